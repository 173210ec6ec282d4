"""A `Functional` as a term of a mixture."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain.box import Box, Side
from fddft_mpi.domain.grid import Waves
from fddft_mpi.energy.functionals.functional import Bench, Functional
from fddft_mpi.energy.mixtures.term import MixturePasses, MixtureTerm, MixtureWorkshop, SelfEnergy


class MixedFunctional(MixtureTerm):
    def __init__(self, functional: Functional, boxes: Sequence[Box], typical: np.ndarray) -> None:
        self.functional, self._boxes, self._typical = functional, boxes, typical
        self.key, self.uses_temperature = functional.key, functional.uses_temperature
        self.is_uneven = functional.smooths or functional.is_opaque

    def require_finite(self, densities: np.ndarray) -> None:
        self.functional.require_finite(densities, self._boxes)
        self.has_energy = self.functional.has_energy

    def smoothed(self, densities: np.ndarray) -> np.ndarray:
        return self.functional.smoothed(densities, self._boxes)

    def energy(self, densities: np.ndarray, t: float) -> np.ndarray:
        return self.functional.energy(densities, self._boxes)

    def potential(self, densities: np.ndarray, t: float) -> np.ndarray:
        return self.functional.potential(densities, self._boxes)

    def in_reservoir(self, side: Side, densities: np.ndarray, t: float) -> np.ndarray:
        return self.functional.bulk_potential(np.maximum(densities, [box.least for box in self._boxes]))

    def response(self, densities: np.ndarray, waves: Waves) -> np.ndarray:
        return self.functional.response(densities, waves)

    def self_energy(self, species: int) -> SelfEnergy:
        return self.functional.self_energy(species, self._boxes, self._typical)

    def passes(self, workshop: MixtureWorkshop) -> MixturePasses:
        return MixturePasses(*self.functional.passes(Bench(workshop.layout, self._boxes, workshop.faults)))
