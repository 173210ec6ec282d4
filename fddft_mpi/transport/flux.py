"""What a deterministic flux provides. `transport.fluxes` lists them. Its pass writes the transfers hF/Δx."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.keys import Section
from fddft_mpi.simd.structs import BoundPass, Doubles, Pass, Struct


class FaceRates(Struct):
    """The tables of `transport.faces`, and φ."""

    grid: Geometry
    temperature: float  # these two are those of the start
    diffusion: float
    coldness: Doubles  # [1]: see `energy.heating`. φ and the pushes are multiplied by it, and V is not
    push: Doubles  # [axis]: force × Δx
    is_weighted: int  # or else every open face has the weight 1, and the push of its axis
    pushes: Doubles  # [axis] tables
    weights: Doubles  # [upward, downward][axis] tables
    bare_weights: Doubles  # [axis] tables: the same before V has had its say
    fixed_rates: (
        Doubles  # [upward, downward][axis] tables: B(±d)/2 with its weight, for V and the force alone
    )
    has_uniform_rates: int
    external: Doubles  # table: V
    move_potential: Pass  # if V, the force or the temperature changes
    interacts: int
    update_potential: Pass  # density -> φ, unless that never changes
    potential: Doubles  # φ
    rates: Doubles  # work space for B(±d): two face fields
    has_mobility: int  # then it `is_weighted`, and these two face fields multiply the weights
    upward_mobility: Doubles
    downward_mobility: Doubles


class Drift(Struct):
    grid: Geometry
    faces: FaceRates
    ideal_weight: float  # T, or 0 without the ideal term
    speed_per_force: float  # D/T
    floor: float  # under the logarithm
    second_order: int
    chemical_potential: Doubles
    upwinded: Doubles  # face field: positive where a switch has chosen the upwind value


@dataclass(frozen=True)
class Ring:
    """A periodic line of cells, on which a flux states its formula for D = T. Face j lies above cell j."""

    density: np.ndarray
    potential: np.ndarray  # φ
    spacing: float
    temperature: float

    @staticmethod
    def above(values: np.ndarray) -> np.ndarray:
        return np.roll(values, -1)

    @property
    def velocity(self) -> np.ndarray:
        mu = self.temperature * np.log(self.density) + self.potential
        return np.asarray((mu - self.above(mu)) / self.spacing)


class Flux(ABC):
    """`scheme` is the section [scheme], which has the `Keys` of every flux."""

    Keys: ClassVar[type[Section]] = Section
    needs_ideal_term: ClassVar[bool] = False
    reconstructs: ClassVar[bool] = False  # so `scheme.reconstruction` matters

    def __init__(self, scheme: Any) -> None:
        self.scheme = scheme

    @property
    def ghosts(self) -> int:
        """How many cells its pass reads on either side of a face."""
        return 1

    @abstractmethod
    def formula(self, ring: Ring) -> np.ndarray:
        """F in NumPy, to which a test holds the pass."""

    @abstractmethod
    def drift_pass(self, drift: Drift) -> BoundPass: ...

    def switch_pass(self, drift: Drift) -> BoundPass | None:
        """One that writes `upwinded` at the start of each step."""
        return None
