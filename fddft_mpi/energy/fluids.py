"""The fluids: an excess free energy f_ex(ρ), a pair kernel K(r) and a coupling g(s)."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fddft_mpi.case.schema import FluidSection
from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.expressions.parsing import Expression, parse

RadialFunction = Callable[[np.ndarray], np.ndarray]
# A function and its first two derivatives.
Derivatives = tuple[Expression, Expression, Expression]


@dataclass(frozen=True, eq=False)
class Fluid:
    excess: Derivatives | None = None
    kernel: RadialFunction | None = None
    coupling: Derivatives | None = None  # None for g(s) = s
    sphere_volume: float = 0.0  # of the hard core, whose Carnahan–Starling energy is then the excess

    @property
    def ceiling(self) -> float:
        """The density at η = 1."""
        return 1 / self.sphere_volume if self.sphere_volume else math.inf


def _with_derivatives(expression: Expression, variable: str) -> Derivatives:
    first = derivative(expression, variable)
    return expression, first, derivative(first, variable)


def _lennard_jones_tail(epsilon: float, sigma: float, axes: int, r: np.ndarray) -> np.ndarray:
    """4ε((σ/r)¹² − (σ/r)⁶) outside the core, integrated over the directions that the grid leaves out."""
    inverse = 1 / np.maximum(r / sigma, 1.0)
    if axes == 3:
        sixth = (inverse * inverse * inverse) ** 2
        return 4 * epsilon * sixth * (sixth - 1)
    if axes == 1:
        return np.pi * epsilon * sigma**2 * (0.8 * inverse**10 - 2 * inverse**4)
    from scipy.special import betainc

    scaled = np.maximum(r / sigma, 1e-9)
    repulsive, attractive = 63 * np.pi / 256 * scaled**-11, 3 * np.pi / 8 * scaled**-5
    core = scaled < 1
    repulsive[core] *= betainc(5.5, 0.5, scaled[core] ** 2)
    attractive[core] *= betainc(2.5, 0.5, scaled[core] ** 2)
    return 4 * epsilon * sigma * (repulsive - attractive)


def _gaussian(epsilon: float, sigma: float, axes: int, r: np.ndarray) -> np.ndarray:
    return epsilon * (np.pi * sigma**2) ** ((3 - axes) / 2) * np.exp(-((r / sigma) ** 2))


def _of_r(expression: Expression, r: np.ndarray) -> np.ndarray:
    return expression(r=r)


def _lennard_jones(section: FluidSection, axes: int) -> Fluid:
    volume = math.pi * section.sigma**3 / 6
    text = "T*rho*(4*v*rho - 3*(v*rho)^2)/(1 - v*rho)^2"
    excess = _with_derivatives(parse(text, "", ["rho"], T=section.temperature, v=volume), "rho")
    kernel = functools.partial(_lennard_jones_tail, section.epsilon, section.sigma, axes)
    return Fluid(excess, kernel, sphere_volume=volume)


def _gaussian_core(section: FluidSection, axes: int) -> Fluid:
    return Fluid(kernel=functools.partial(_gaussian, section.epsilon, section.sigma, axes))


def _custom(section: FluidSection, axes: int) -> Fluid:
    def read(name: str, variable: str) -> Expression:
        return parse(getattr(section, name), f"fluid.{name}", [variable], T=section.temperature)

    coupling = read("g", "s")
    return Fluid(
        excess=None if section.excess is None else _with_derivatives(read("excess", "rho"), "rho"),
        kernel=None if section.kernel is None else functools.partial(_of_r, read("kernel", "r")),
        coupling=None if coupling.operation == "s" else _with_derivatives(coupling, "s"),
    )


FLUIDS: dict[str, Callable[[FluidSection, int], Fluid]] = {
    "ideal-gas": lambda section, axes: Fluid(),
    "lennard-jones": _lennard_jones,
    "gaussian-core": _gaussian_core,
    "custom": _custom,
}
