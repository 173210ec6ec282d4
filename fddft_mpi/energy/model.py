"""A case's physics on its grid, in NumPy: what the solver is built from and checked against."""

import functools
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box, Side
from fddft_mpi.domain.forces import Force
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.bulk import Bulk
from fddft_mpi.energy.mobility import Mobility
from fddft_mpi.energy.pair_kernel import PairKernel
from fddft_mpi.energy.term import Term
from fddft_mpi.energy.terms.pairs import Pairs
from fddft_mpi.expressions.intervals import extremes
from fddft_mpi.expressions.parsing import Expression

_FLOOR_SHARE = 1e-10
_POTENTIAL = "fluid.potential"


def floor_for(densest: float, grid: Grid) -> float:
    return _FLOOR_SHARE * (densest or 1 / grid.cell_volume)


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


@dataclass(frozen=True, eq=False)
class Heating:
    """A temperature that changes."""

    temperature: Expression  # of t
    diffusion: Expression  # of t, where it is highest
    end: float

    @functools.cached_property
    def extremes(self) -> tuple[float, ...]:
        """The start, and the times at which each of the two is lowest and highest."""
        times = [t for one in (self.temperature, self.diffusion) for t in extremes(one, "t", 0.0, self.end)]
        distinct = {(float(self.temperature(t=t)), float(self.diffusion(t=t))): t for t in (*times, 0.0)}
        return tuple(sorted(distinct.values()))


@dataclass(frozen=True, eq=False)
class Model:
    """The temperature, the diffusion coefficient and the bulk fluid are those of the start. `at` gives later ones."""

    box: Box
    bulk: Bulk
    temperature: float
    diffusion: float  # D, where it is highest
    force: Force
    potential: Potential
    initial: np.ndarray
    reservoirs_at_sides: bool = False  # or at the centres of the ghost cells
    diffusion_shares: np.ndarray | None = None  # each cell's D over `diffusion`, unless they are all alike
    heating: Heating | None = None
    is_coupled: bool = False  # to other species, whose terms the mixture holds
    mobility: Mobility | None = None  # unless it is the density
    mass: float = 0.0  # of a particle, if the fluid has inertia
    species: ClassVar[tuple[str, ...]] = ()  # these five are for what takes a mixture too
    reactions: ClassVar[None] = None

    @property
    def models(self) -> tuple["Model", ...]:
        return (self,)

    @property
    def has_energy(self) -> bool:
        return all(term.has_energy for term in self.terms)

    def response(self, densities: np.ndarray, waves: Waves) -> np.ndarray:
        """∂φ/∂ρ of the uniform fluid, as [wave]...[1][1]."""
        values = self.bulk.response(float(densities[0]), waves)
        return np.broadcast_to(values, tuple(map(len, waves.phases)))[..., None, None]

    @property
    def grid(self) -> Grid:
        return self.box.grid

    @property
    def reservoirs(self) -> dict[Side, float]:
        """Their densities."""
        return self.box.reservoirs

    @property
    def changes_conditions(self) -> bool:
        """Whether the temperature or the force depends on time."""
        return bool(self.heating or self.force.moving)

    @property
    def is_driven(self) -> bool:
        """Whether anything does."""
        return self.potential.moves or self.changes_conditions

    def at(self, t: float) -> "Model":
        """With the temperature and the force held as they are at that time. V still takes its own."""
        if not self.changes_conditions:
            return self
        return replace(self._heated(t), force=self.force.at(t))

    def until(self, end: float) -> "Model":
        """That of a run with an earlier end."""
        return replace(self, heating=replace(self.heating, end=end)) if self.heating else self

    def _heated(self, t: float) -> "Model":
        if not self.heating:
            return self
        temperature, diffusion = float(self.heating.temperature(t=t)), float(self.heating.diffusion(t=t))
        bulk = self.bulk.heated(temperature)
        return replace(self, temperature=temperature, diffusion=diffusion, bulk=bulk, heating=None)

    @functools.cached_property
    def extremes(self) -> list["Model"]:
        """At its coldest and hottest, and where it diffuses most slowly and quickly."""
        return [self._heated(t) for t in (self.heating.extremes if self.heating else [0.0])]

    @property
    def coldest(self) -> float:
        return min(now.temperature for now in self.extremes)

    @property
    def fastest_diffusion(self) -> float:
        return max(now.diffusion for now in self.extremes)

    def moments(self, end: float) -> list[float]:
        """Times that stand for the whole run."""
        times = list(np.linspace(0, end, 33)) if self.is_driven else [0.0]
        if self.changes_conditions:  # and some that no period fits
            times += list(end * (np.arange(1, 17) * (5**0.5 - 1) / 2 % 1))
        return [*map(float, times), *(self.heating.extremes if self.heating else ())]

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
        if not self.mobility:
            return self.bulk.diffusivity(density, waves) / self.friction
        return self.mobility(density) * self.curvature(density, waves) / self.friction

    def curvature(self, density: Any, waves: Waves | None = None) -> Any:
        """∂μ/∂ρ of the uniform fluid. S is T over this."""
        ideal = self.bulk.ideal_weight / density if self.bulk.ideal_weight else 0.0
        return ideal + self.bulk.response(density, waves)

    def pace_at(self, density: float) -> float:
        """m/ρ, which multiplies the rates of hops."""
        return float(self.mobility.weight_at(density)) if self.mobility else 1.0

    def mobility_at(self, density: float) -> float:
        return float(self.mobility(density)) if self.mobility else density

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.bulk.terms

    @property
    def pairs(self) -> Pairs | None:
        return next((term for term in self.terms if isinstance(term, Pairs)), None)

    @property
    def doubts(self) -> list[str]:
        """Warnings about its terms."""
        return [self.pairs.doubt] if self.pairs and self.pairs.doubt else []

    @property
    def kernel(self) -> PairKernel | None:
        return self.pairs.kernel if self.pairs else None

    @property
    def solid(self) -> np.ndarray:
        return self.potential.solid

    def sides_with_reservoirs(self, axis: int) -> list[int]:
        """The ends of an axis whose reservoirs act at the side itself."""
        return [end for end in (0, 1) if self.reservoirs_at_sides and (axis, end) in self.reservoirs]

    @property
    def interacts(self) -> bool:
        """Whether a particle's motion depends on the others."""
        return bool(self.terms or self.mobility) or self.is_coupled

    @property
    def is_uneven(self) -> bool:
        """Whether a state may be stiffer than any uniform fluid of its densities."""
        return bool(self.mobility) or any(term.smooths or term.is_opaque for term in self.terms)

    def smoothed(self, density: np.ndarray) -> np.ndarray:
        """Hard cores pile up in layers that are far denser than any uniform fluid, and no stiffer for that."""
        return functools.reduce(lambda rho, term: term.smoothed(rho, self.box), self.terms, density)

    @property
    def typical_density(self) -> float:
        return max([float(self.initial[~self.solid].mean()), *self.reservoirs.values()])

    @functools.cached_property
    def densest_start(self) -> float:
        return max([float(self.smoothed(self.initial).max()), *self.reservoirs.values()])

    @property
    def floor(self) -> float:
        """Stands in for smaller densities under a logarithm."""
        return self.box.floor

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
        bulk = self._heated(t).bulk
        energy = bulk.ideal_weight * entropy + density * self.potential.at(t)
        for term in bulk.terms:
            energy += term.energy(density, self.box)
        return float(np.where(self.solid, 0.0, energy).sum() * self.grid.cell_volume)
