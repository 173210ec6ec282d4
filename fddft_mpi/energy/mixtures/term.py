"""What a term of a mixture provides. Densities are [species][x]..., and in the kernels fields end to end."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fddft_mpi.domain.box import Side
from fddft_mpi.domain.grid import Waves
from fddft_mpi.expressions.parsing import Expression
from fddft_mpi.simd.structs import BoundPass

if TYPE_CHECKING:
    from fddft_mpi.domain.layout import Layout


class MixturePasses(NamedTuple):
    """Each takes the densities."""

    potential: BoundPass  # writes a field for each species: its part of φ
    energy: BoundPass | None  # writes E for each volume, if there is one
    # Writes two for each species: what E gains as a particle enters, and loses as one leaves, both less φ.
    hop: BoundPass | None = None


class SelfEnergy(NamedTuple):
    """What one particle owes to itself, which φ counts though it should not."""

    own: np.ndarray | float  # in each cell: half of what it adds to its own φ there
    shared: Sequence[np.ndarray | float]  # at the faces of each axis: what it adds to φ across the face


@dataclass(frozen=True)
class MixtureWorkshop:
    """What a term makes its passes with."""

    layout: "Layout"  # of one species
    with_hops: bool
    faults: list[BaseException]  # for `python_pass`
    held_potentials: np.ndarray  # [species][ghost]: φ in the reservoirs, which a term that is driven keeps up
    held_sides: list[Side]  # [ghost]


class MixtureTerm(ABC):
    key: str  # for messages
    has_energy = True  # a pair that acts one way has none
    is_driven = False  # it depends on time
    uses_temperature = False  # so that the temperature may not change
    is_uneven = False  # a state may be stiffer than any uniform mixture of its compositions

    @property
    def doubts(self) -> list[str]:
        """Warnings."""
        return []

    @property
    def drives(self) -> dict[str, Expression]:
        """By key: the energies, as expressions of t alone, through which it depends on time."""
        return {}

    def require_finite(self, densities: np.ndarray) -> None:  # noqa: B027
        """Refuse a start at which it has no value."""

    def smoothed(self, densities: np.ndarray) -> np.ndarray:
        """As `Term.smoothed`, of densities [species][...][x]..."""
        return densities

    @abstractmethod
    def energy(self, densities: np.ndarray, t: float) -> np.ndarray:
        """For each volume, in each cell."""

    @abstractmethod
    def potential(self, densities: np.ndarray, t: float) -> np.ndarray:
        """For each species. Where there is an energy, the gradient of its sum."""

    @abstractmethod
    def in_reservoir(self, side: Side, densities: np.ndarray, t: float) -> np.ndarray:
        """φ of each species beyond that side, where they have these densities."""

    @abstractmethod
    def response(self, densities: np.ndarray, waves: Waves) -> np.ndarray:
        """∂φ_a/∂ρ_b of the uniform mixture, as [wave]...[a][b] or anything that broadcasts to that."""

    def self_energy(self, species: int) -> SelfEnergy | None:
        return None

    @abstractmethod
    def passes(self, workshop: MixtureWorkshop) -> MixturePasses: ...
