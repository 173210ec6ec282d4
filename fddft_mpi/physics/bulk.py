"""Thermodynamics of the uniform fluid."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fddft_mpi.physics.fluids import Fluid


def _root(function: Callable[[float], Any], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=500))


@dataclass(frozen=True, eq=False)
class Bulk:
    fluid: Fluid
    ideal_weight: float  # T, or 0 without the ideal term
    kernel_total: float

    def _excess(self, order: int, rho: Any) -> Any:
        return self.fluid.excess[order](rho=rho) if self.fluid.excess else 0.0 * rho

    def coupling(self, order: int, s: Any) -> Any:
        """g or one of its derivatives."""
        return self.fluid.coupling[order](s=s) if self.fluid.coupling else (s, 1.0 + 0 * s, 0 * s)[order]

    def free_energy(self, rho: Any) -> Any:
        """Per volume."""
        paired = 0.5 * rho * self.coupling(0, self.kernel_total * rho)
        return self.ideal_weight * rho * (np.log(rho) - 1) + self._excess(0, rho) + paired

    def potential(self, rho: Any) -> Any:
        """φ = μ − T ln ρ."""
        s = self.kernel_total * rho
        return self._excess(1, rho) + 0.5 * (self.coupling(0, s) + s * self.coupling(1, s))

    def chemical_potential(self, rho: Any) -> Any:
        return self.ideal_weight * np.log(rho) + self.potential(rho)

    def pressure(self, rho: Any) -> Any:
        return rho * self.chemical_potential(rho) - self.free_energy(rho)

    def diffusivity(self, rho: Any, spectrum: Any = None) -> Any:
        """ρ ∂μ/∂ρ for a wave on which the kernel acts as `spectrum`; by default the longest. S = Tρ over this."""
        kernel, s = self.kernel_total if spectrum is None else spectrum, self.kernel_total * rho
        paired = self.coupling(1, s) * kernel + 0.5 * rho * self.coupling(2, s) * kernel**2
        return self.ideal_weight + rho * (self._excess(2, rho) + paired)

    @functools.cached_property
    def _ladder(self) -> np.ndarray:
        """Densities close enough to bracket every root."""
        if math.isinf(self.fluid.ceiling):
            return np.geomspace(1e-300, 1e40, 30_000)
        shares = np.r_[np.geomspace(1e-300, 1e-3, 2000, endpoint=False), np.linspace(1e-3, 1 - 1e-4, 4000)]
        return self.fluid.ceiling * shares

    def _roots(self, function: Callable[[Any], Any]) -> list[float]:
        with np.errstate(all="ignore"):
            values = function(self._ladder)
        finite = np.isfinite(values)
        crossings = np.flatnonzero(((values[:-1] < 0) != (values[1:] < 0)) & finite[:-1] & finite[1:])
        return [_root(function, *self._ladder[index : index + 2]) for index in crossings]

    @functools.cached_property
    def spinodals(self) -> tuple[float, float] | None:
        roots = self._roots(self.diffusivity)
        return (roots[0], roots[1]) if len(roots) > 1 else None

    def density_at(self, mu: float, dense: bool) -> float | None:
        """The stable density with this chemical potential on the vapour or the liquid branch, if there is one."""
        roots = self._roots(lambda rho: self.chemical_potential(rho) - mu)
        roots = [rho for rho in roots if self.diffusivity(rho) > 0]
        if self.spinodals:
            roots = [rho for rho in roots if (rho > self.spinodals[0]) == dense]
        return roots[0] if roots else None

    @functools.cached_property
    def coexistence(self) -> tuple[float, float] | None:
        """The vapour and the liquid with equal chemical potential and pressure."""
        if not self.spinodals or not self.ideal_weight:
            return None
        vapour_limit, liquid_limit = self.spinodals
        highest = float(self.chemical_potential(vapour_limit))
        lowest = max(self.chemical_potential(liquid_limit), self.chemical_potential(1e-250))
        densest = self.density_at(highest, dense=True)
        if densest is None:
            return None

        def phases(mu: float) -> tuple[float, float]:
            log_vapour = _root(
                lambda x: self.chemical_potential(np.exp(x)) - mu, -600, math.log(vapour_limit)
            )
            return math.exp(log_vapour), _root(
                lambda rho: self.chemical_potential(rho) - mu, liquid_limit, densest
            )

        margin = 1e-6 * (highest - lowest)
        try:
            mu = _root(
                lambda mu: np.subtract(*map(self.pressure, phases(mu))), lowest + margin, highest - margin
            )
        except ValueError:  # no sign change: a free energy without a common tangent
            return None
        return phases(mu)
