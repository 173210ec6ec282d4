"""Hard rods and spheres that the grid resolves, so that they form layers."""

from collections.abc import Sequence
from typing import Any, Self

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.functionals.hard_cores import hard_rods, hard_spheres
from fddft_mpi.energy.functionals.weighted import WeightedDensities
from fddft_mpi.energy.terms.hard_spheres import HardSpheres, core_of
from fddft_mpi.energy.terms.of_functional import OfFunctional


def cores_of(
    fluid: Any, diameters: Sequence[float], temperature: float, grid: Grid
) -> WeightedDensities | None:
    if fluid.model == "hard-rods":
        return hard_rods(diameters, temperature, grid)
    theory = core_of(fluid)
    return hard_spheres(diameters, theory, temperature, grid) if theory and theory != "local" else None


class HardCores(OfFunctional):
    Keys = HardSpheres.Keys
    functional: WeightedDensities
    models, smooths, has_exact_hops = ("hard-spheres", "hard-rods"), True, False
    examples = (
        {"model": "hard-rods", "sigma": 1.3},
        {"model": "hard-spheres", "sigma": 1.25, "hard_core": "rosenfeld"},
        {"model": "lennard-jones", "sigma": 1.3, "hard_core": "white-bear"},
    )

    @classmethod
    def keys_in_use(cls, fluid: Any) -> set[str]:
        return {"sigma"} if fluid.model in cls.models else set()

    @classmethod
    def of(cls, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        cores = cores_of(fluid, [fluid.sigma], fluid.temperature, grid)
        return cls(cores) if cores else None

    @property
    def ceiling(self) -> float:
        return self.functional.ceiling

    @property
    def why_no_particles(self) -> str:
        return "fluid.model has a hard core, which Brownian steps cannot resolve"
