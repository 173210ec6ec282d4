"""Hard spheres as a local term, by Carnahan and Starling (doi:10.1063/1.1672048).

f_ex = Tρ(4η − 3η²)/(1 − η)², where η = πρσ³/6
"""

import math
from typing import Any, Literal, Self

import numpy as np

from fddft_mpi.domain.box import Box
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.term import LocalTerm, Workshop
from fddft_mpi.expressions.parsing import parse
from fddft_mpi.keys import Positive, Section
from fddft_mpi.simd.structs import BoundPass, Doubles, Struct, lazy_module

kit = lazy_module("fddft_mpi.domain.kit")


USUAL_CORES = {"lennard-jones": "local", "hard-spheres": "white-bear"}  # by model


def core_of(fluid: Any) -> str | None:
    return (fluid.hard_core or USUAL_CORES[fluid.model]) if fluid.model in USUAL_CORES else None


class Spheres(Struct):
    grid: Geometry
    temperature: Doubles  # [1]
    volume: float


def energy_pass(s: Spheres, density: Doubles, out: Doubles, h: float, t: float) -> int:
    temperature = s.temperature[0]
    for i in kit.cell_range(s.grid):
        rho = kit.load(density, i)
        eta = rho * s.volume
        free = 1.0 - eta
        kit.store(out, i, temperature * rho * eta * (4.0 - 3.0 * eta) / (free * free))
    return 0


def potential_pass(s: Spheres, density: Doubles, out: Doubles, h: float, t: float) -> int:
    """T(8η − 9η² + 3η³)/(1 − η)³, and NaN beyond close packing, which fails the step."""
    temperature = s.temperature[0]
    for i in kit.cell_range(s.grid):
        eta = kit.load(density, i) * s.volume
        free = 1.0 - eta
        value = temperature * eta * kit.fma(kit.fma(eta, 3.0, -9.0), eta, 8.0) / (free * free * free)
        kit.store(out, i, kit.where(free > 0.0, value, np.nan))
    return 0


class HardSpheres(LocalTerm):
    class Keys(Section, frozen=True):
        sigma: Positive = 1.0
        hard_core: Literal["local", "rosenfeld", "white-bear"] | None = None

    key, models = "fluid.model", tuple(USUAL_CORES)
    owners = {"hard_core": "the models lennard-jones and hard-spheres"}  # noqa: RUF012
    examples = ({"model": "lennard-jones", "sigma": 0.9, "epsilon": 0.0},)

    def __init__(self, temperature: float, sigma: float) -> None:
        self.temperature, self.volume = temperature, math.pi * sigma**3 / 6
        text = "T*rho*(4*v*rho - 3*(v*rho)^2)/(1 - v*rho)^2"
        super().__init__(parse(text, "", ["rho", "T"], v=self.volume), temperature)

    @classmethod
    def of(cls, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        return cls(fluid.temperature, fluid.sigma) if core_of(fluid) == "local" else None

    @property
    def ceiling(self) -> float:
        return 1 / self.volume

    @property
    def why_no_particles(self) -> str:
        return "fluid.model has a hard core, which Brownian steps cannot resolve"

    def energy(self, density: np.ndarray, box: Box) -> np.ndarray:
        """It needs no floor."""
        return self.formulas[0](rho=density)

    def cell_passes(self, workshop: Workshop) -> tuple[BoundPass, BoundPass]:
        now = [self.temperature] if workshop.temperature is None else workshop.temperature
        spheres = Spheres(grid=workshop.layout.geometry, temperature=now, volume=self.volume)
        return BoundPass(energy_pass, spheres), BoundPass(potential_pass, spheres)
