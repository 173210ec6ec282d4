"""What such a free energy provides. Densities are [species][x]..., and each species has a box of its own.

`energy.terms.of_functional` makes it a term of one fluid, and `energy.mixtures.functional` of a mixture.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from fddft_mpi.domain.box import Box
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.mixtures.term import SelfEnergy
from fddft_mpi.simd.structs import BoundPass

if TYPE_CHECKING:
    from fddft_mpi.domain.layout import Layout


@dataclass(frozen=True)
class Bench:
    """What a functional makes its passes with."""

    layout: "Layout"  # of one species
    boxes: Sequence[Box]
    faults: list[BaseException]  # for `python_pass`
    temperature: np.ndarray | None = None  # if T changes during the run, its first entry is T now


def fluid_cells(boxes: Sequence[Box]) -> int:
    """How many are open to any species."""
    return int((~np.all([box.solid for box in boxes], axis=0)).sum())


class Functional(ABC):
    key: str  # for messages
    grid: Grid
    smooths = False  # as `Term` has these two
    is_opaque = False
    uses_temperature = False

    @property
    def has_energy(self) -> bool:
        return True

    def heated(self, temperature: float) -> Self:
        return self

    def require_finite(self, densities: np.ndarray, boxes: Sequence[Box]) -> None:  # noqa: B027
        """Refuse a start at which it has no value."""

    def smoothed(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        """As `Term.smoothed`. The densities are [species][...][x]..."""
        return densities

    @abstractmethod
    def energy(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        """For each volume, in each cell. Only its sum over the cells that are not solid has a meaning."""

    @abstractmethod
    def potential(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray: ...

    @abstractmethod
    def bulk_energy(self, densities: np.ndarray) -> np.ndarray:
        """Of uniform fluids [species][...]."""

    @abstractmethod
    def bulk_potential(self, densities: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def response(self, densities: np.ndarray, waves: Waves | None) -> np.ndarray:
        """∂φ_a/∂ρ_b: of one uniform fluid as [wave]...[a][b], or without waves of many as [...][a][b]."""

    def self_energy(self, species: int, boxes: Sequence[Box], typical: np.ndarray) -> SelfEnergy:
        """As in the uniform fluid with the `typical` densities."""
        grid = self.grid
        phases = [2 * np.pi * np.fft.fftfreq(cells) for cells in grid.shape]
        felt = (
            np.fft.ifftn(self.response(typical, Waves(phases))[..., species, species]).real / grid.cell_volume
        )
        return SelfEnergy(felt.flat[0] / 2, [np.roll(felt, -1, axis).flat[0] for axis in range(grid.axes)])

    @abstractmethod
    def passes(self, bench: Bench) -> tuple[BoundPass, BoundPass]:
        """From the densities end to end: to φ of each species, and to `energy`."""
