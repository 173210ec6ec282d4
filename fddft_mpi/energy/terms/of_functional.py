"""A `Functional` as a term of a single fluid."""

from typing import Any, Self

import numpy as np

from fddft_mpi.domain.box import Box
from fddft_mpi.domain.grid import Waves
from fddft_mpi.energy.functionals.functional import Bench, Functional
from fddft_mpi.energy.term import Term, TermPasses, Workshop


class OfFunctional(Term):
    def __init__(self, functional: Functional) -> None:
        self.functional = functional

    def heated(self, temperature: float) -> Self:
        return type(self)(self.functional.heated(temperature))

    def at_temperature(self, fluid: Any, grid: Any, is_walled: bool) -> Self:
        return self.heated(fluid.temperature)

    @property
    def has_energy(self) -> bool:
        return self.functional.has_energy

    @property
    def why_no_particles(self) -> str:
        return f"{self.functional.key} is a free energy of the density, and gives no force between particles"

    def require_finite(self, density: np.ndarray, box: Box) -> None:
        self.functional.require_finite(density[None], [box])

    def smoothed(self, density: np.ndarray, box: Box) -> np.ndarray:
        return np.asarray(self.functional.smoothed(density[None], [box])[0])

    def energy(self, density: np.ndarray, box: Box) -> np.ndarray:
        return self.functional.energy(density[None], [box])

    def potential(self, density: np.ndarray, box: Box) -> np.ndarray:
        return np.asarray(self.functional.potential(density[None], [box])[0])

    def bulk_energy(self, rho: Any) -> Any:
        return self.functional.bulk_energy(np.array([rho], float))

    def bulk_potential(self, rho: Any) -> Any:
        return self.functional.bulk_potential(np.array([rho], float))[0]

    def response(self, rho: Any, waves: Waves | None) -> Any:
        return self.functional.response(np.array([rho], float), waves)[..., 0, 0]

    def passes(self, workshop: Workshop) -> TermPasses:
        from fddft_mpi.energy.self_hops import self_hop_pass

        layout, boxes = workshop.layout, [workshop.layout.box]
        potential, energy = self.functional.passes(
            Bench(layout, boxes, workshop.faults, workshop.temperature)
        )
        if not workshop.with_hops:
            return TermPasses(potential, energy, None)
        owed = self.functional.self_energy(0, boxes, np.array([workshop.typical_density]))
        return TermPasses(potential, energy, self_hop_pass(workshop.potential, owed, layout))
