"""A case's physics on its grid, in NumPy: what the solver is built from and checked against."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box, Side
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.bulk import Bulk
from fddft_mpi.energy.pair_kernel import PairKernel
from fddft_mpi.energy.term import Term
from fddft_mpi.energy.terms.pairs import Pairs
from fddft_mpi.expressions.parsing import Expression

_FLOOR_SHARE = 1e-10
_POTENTIAL = "fluid.potential"


def finite_potential(values: np.ndarray, solid: np.ndarray, grid: Grid, when: str = "") -> np.ndarray:
    values = np.where(solid, 0.0, values)
    remedy = f"{when}. It must be finite in every cell, or inf in a solid one, as in where(x > 5, inf, 0)."
    fields.refuse_cells(~np.isfinite(values), values, grid.centres, _POTENTIAL, remedy)
    fields.require_finite(values, grid.centres, _POTENTIAL, when)
    return values


@dataclass(eq=False)
class Potential:
    """The external potential V. It counts as zero in solid cells."""

    grid: Grid
    solid: np.ndarray
    fixed: np.ndarray | None = None
    expression: Expression | None = None
    function: fields.FieldFunction | None = None

    def __getstate__(self) -> dict[str, object]:
        """A Python function may not pickle, so each rank supplies its own."""
        return vars(self) | {"function": None}

    @property
    def moves(self) -> bool:
        return self.fixed is None

    def as_given(self, t: float) -> np.ndarray:
        """Of a potential that moves, with its infinities."""
        if self.expression is not None:
            return self.expression(t=t, **fields.coordinates(self.grid.centres))
        assert self.function is not None
        return fields.call(self.function, self.grid.centres, "fluid.potential", t=t)

    def at(self, t: float) -> np.ndarray:
        if self.fixed is not None:
            return self.fixed
        values, when = self.as_given(t), f", t = {t:g}"
        moved = (values == np.inf) != self.walls
        remedy = f"{when}, but inf must stay in one place from t = 0 on. Write a wall that moves as 1e6*T."
        fields.refuse_cells(moved & (self.walls | ~self.solid), values, self.grid.centres, _POTENTIAL, remedy)
        return finite_potential(values, self.solid, self.grid, when)

    @functools.cached_property
    def walls(self) -> np.ndarray:
        return self.as_given(0.0) == np.inf

    def snapshots(self, end: float) -> Iterator[np.ndarray]:
        return map(self.at, np.linspace(0, end, 33) if self.moves else [0.0])


@dataclass(frozen=True, eq=False)
class Model:
    grid: Grid
    bulk: Bulk
    temperature: float
    diffusion: float  # D, where it is highest
    force: tuple[float, ...]
    potential: Potential
    reservoirs: dict[Side, float]  # their densities
    initial: np.ndarray
    reservoirs_at_sides: bool = False  # or at the centres of the ghost cells
    diffusion_shares: np.ndarray | None = None  # each cell's D over `diffusion`, unless they are all alike

    @property
    def friction(self) -> float:
        """T/D: the force that drags a particle at unit speed."""
        return self.temperature / self.diffusion

    @property
    def slowest_share(self) -> float:
        """The lowest D over the highest."""
        return 1.0 if self.diffusion_shares is None else float(self.diffusion_shares.min())

    def diffusivity(self, density: Any, waves: Waves | None = None) -> Any:
        """The collective diffusion coefficient of the uniform fluid, for these waves or for the longest."""
        return self.bulk.diffusivity(density, waves) / self.friction

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.bulk.terms

    @property
    def pairs(self) -> Pairs | None:
        return next((term for term in self.terms if isinstance(term, Pairs)), None)

    @property
    def kernel(self) -> PairKernel | None:
        return self.pairs.kernel if self.pairs else None

    @functools.cached_property
    def box(self) -> Box:
        return Box(self.grid, self.solid, self.reservoirs, self.floor, self.bulk.ceiling)

    @property
    def solid(self) -> np.ndarray:
        return self.potential.solid

    def sides_with_reservoirs(self, axis: int) -> list[int]:
        """The ends of an axis whose reservoirs act at the side itself."""
        return [end for end in (0, 1) if self.reservoirs_at_sides and (axis, end) in self.reservoirs]

    @property
    def interacts(self) -> bool:
        return bool(self.terms)

    @property
    def densest_start(self) -> float:
        return max([float(self.initial.max()), *self.reservoirs.values()])

    @property
    def floor(self) -> float:
        """Stands in for smaller densities under a logarithm."""
        return _FLOOR_SHARE * (self.densest_start or 1 / self.grid.cell_volume)

    def nonlocal_potential(self, density: np.ndarray) -> np.ndarray:
        """The part of φ from the terms that reach beyond a cell."""
        reaching = (term for term in self.terms if not term.is_local)
        return sum((term.potential(density, self.box) for term in reaching), np.zeros(self.grid.shape))

    def excess_potential(self, density: np.ndarray) -> np.ndarray:
        """φ − V."""
        return sum((term.potential(density, self.box) for term in self.terms), np.zeros(self.grid.shape))

    def free_energy(self, density: np.ndarray, t: float) -> float:
        """The discrete E. The ideal term counts as zero in an empty or negative cell."""
        entropy = np.maximum(density, 0) * (np.log(np.maximum(density, 1e-300)) - 1)
        energy = self.bulk.ideal_weight * entropy + density * self.potential.at(t)
        for term in self.terms:
            energy += term.energy(density, self.box)
        return float(np.where(self.solid, 0.0, energy).sum() * self.grid.cell_volume)
