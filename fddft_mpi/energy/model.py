"""A case's physics on its grid, in NumPy: what the solver is built from and checked against."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fddft_mpi.case import fields
from fddft_mpi.case.schema import AXES, FieldData, Reservoir, Settings
from fddft_mpi.case.validation import per_axis
from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.bulk import Bulk
from fddft_mpi.energy.fluids import FLUIDS, Fluid
from fddft_mpi.energy.pair_kernel import PairKernel, discretise
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import Expression

Side = tuple[int, int]  # axis, and 0 for its low end or 1 for its high end
_FLOOR_SHARE = 1e-10


_POTENTIAL = "fluid.potential"


def _finite_potential(values: np.ndarray, solid: np.ndarray, grid: Grid, when: str = "") -> np.ndarray:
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
        remedy = f"{when}, but inf must stay in one place from t = 0 on. Write a wall that moves as 1e6."
        fields.refuse_cells(moved & (self.walls | ~self.solid), values, self.grid.centres, _POTENTIAL, remedy)
        return _finite_potential(values, self.solid, self.grid, when)

    @functools.cached_property
    def walls(self) -> np.ndarray:
        return self.as_given(0.0) == np.inf

    def snapshots(self, end: float) -> Iterator[np.ndarray]:
        return map(self.at, np.linspace(0, end, 33) if self.moves else [0.0])


@dataclass(frozen=True, eq=False)
class Model:
    grid: Grid
    fluid: Fluid
    bulk: Bulk
    kernel: PairKernel | None
    temperature: float
    force: tuple[float, ...]
    potential: Potential
    reservoirs: dict[Side, float]  # their densities
    initial: np.ndarray
    reservoirs_at_sides: bool = False  # or at the centres of the ghost cells

    @property
    def solid(self) -> np.ndarray:
        return self.potential.solid

    def sides_with_reservoirs(self, axis: int) -> list[int]:
        """The ends of an axis whose reservoirs act at the side itself."""
        return [end for end in (0, 1) if self.reservoirs_at_sides and (axis, end) in self.reservoirs]

    @property
    def interacts(self) -> bool:
        return bool(self.fluid.excess or self.kernel)

    @property
    def densest_start(self) -> float:
        return max([float(self.initial.max()), *self.reservoirs.values()])

    @property
    def floor(self) -> float:
        """Stands in for smaller densities under a logarithm."""
        return _FLOOR_SHARE * (self.densest_start or 1 / self.grid.cell_volume)

    @functools.cached_property
    def reservoir_fields(self) -> tuple[np.ndarray, np.ndarray]:
        """What the reservoirs add to K∗ρ and to K∗(g′ρ), with their g′ at its bulk value."""
        if self.kernel is None:
            return np.zeros(self.grid.shape), np.zeros(self.grid.shape)
        total = self.kernel.total
        weighted = {side: rho * self.bulk.coupling(1, total * rho) for side, rho in self.reservoirs.items()}
        return self.kernel.from_outside(self.reservoirs), self.kernel.from_outside(weighted)

    def pair_potential(self, density: np.ndarray) -> np.ndarray:
        """The part of μ that comes from K."""
        if self.kernel is None:
            return np.zeros(self.grid.shape)
        field, coupling = self.reservoir_fields
        smoothed = self.kernel.convolve(density) + field
        spread = self.kernel.convolve(self.bulk.coupling(1, smoothed) * density) + coupling
        return 0.5 * (self.bulk.coupling(0, smoothed) + spread)

    def excess_potential(self, density: np.ndarray) -> np.ndarray:
        """φ − V."""
        local = self.fluid.excess[1](rho=density.clip(self.floor)) if self.fluid.excess else 0.0
        return local + self.pair_potential(density)

    def free_energy(self, density: np.ndarray, t: float) -> float:
        """The discrete E. The ideal term counts as zero in an empty or negative cell."""
        entropy = np.maximum(density, 0) * (np.log(np.maximum(density, 1e-300)) - 1)
        energy = self.bulk.ideal_weight * entropy + density * self.potential.at(t)
        if self.fluid.excess:
            energy += self.fluid.excess[0](
                rho=density if self.fluid.sphere_volume else density.clip(self.floor)
            )
        if self.kernel:
            field, coupling = self.reservoir_fields
            energy += (
                0.5 * density * (self.bulk.coupling(0, self.kernel.convolve(density) + field) + coupling)
            )
        return float(np.where(self.solid, 0.0, energy).sum() * self.grid.cell_volume)


def _reservoir_density(reservoir: Reservoir, bulk: Bulk, key: str) -> float:
    if reservoir.density is not None:
        if reservoir.density >= bulk.fluid.ceiling:
            raise InputError(f"{key}: the density must be below close packing, {bulk.fluid.ceiling:.4g}.")
        return reservoir.density
    mu = reservoir.chemical_potential
    if reservoir.supersaturation is not None:
        if bulk.coexistence is None or bulk.spinodals is None:
            raise InputError(
                f"{key}: supersaturation needs a vapour and a liquid that coexist, and this fluid has none at "
                "this temperature. Lower fluid.temperature, or give a density."
            )
        vapour, most = (
            reservoir.supersaturation * bulk.coexistence[0],
            bulk.spinodals[0] / bulk.coexistence[0],
        )
        if reservoir.supersaturation >= most:
            raise InputError(
                f"{key}: the vapour is unstable at a supersaturation of {most:.4g} or more. Lower it."
            )
        if reservoir.phase == "dilute":
            return vapour
        mu = bulk.chemical_potential(vapour)
    assert mu is not None
    density = bulk.density_at(mu, reservoir.phase == "dense")
    if density is None:
        raise InputError(
            f"{key}: no {reservoir.phase} fluid has the chemical potential {mu:g}. Change it, or the phase "
            '("dilute" or "dense").'
        )
    return density


def _initial_density(
    settings: Settings, grid: Grid, fluid: Fluid, reservoirs: dict[Side, float], solid: np.ndarray
) -> np.ndarray:
    key, given = "initial.density", settings.initial.density
    if given == "reservoir":
        if len(set(reservoirs.values())) != 1:
            raise InputError(
                f'{key} = "reservoir" needs reservoirs, all alike. Give a number or an expression.'
            )
        given = next(iter(reservoirs.values()))
    density = np.where(solid, 0.0, fields.values_of(given, grid.centres, key))
    fields.require_finite(density, grid.centres, key)
    fields.refuse_cells(density < 0, density, grid.centres, key, ". It cannot be negative.")
    packed = f". It must be below close packing, {fluid.ceiling:.4g}."
    fields.refuse_cells(density >= fluid.ceiling, density, grid.centres, key, packed)
    if not density.max() * grid.cell_volume < 1e18:
        raise InputError(
            f"{key} puts over 1e18 particles in a cell. Check the units, or lower grid.cross_section."
        )
    return density + 0.0  # no negative zeros


def _external_potential(settings: Settings, grid: Grid, function: fields.FieldFunction | None) -> Potential:
    given = settings.fluid.potential
    potential = Potential(grid, fields.evaluate(settings.grid.solid, grid.centres, "grid.solid") != 0)
    if not isinstance(given, FieldData):
        potential.expression = fields.parse_potential(given, grid.axes)
    elif given.function:
        potential.function = function
    if potential.function or (potential.expression and potential.expression.uses("t")):
        potential.solid = potential.solid | potential.walls
    elif isinstance(given, FieldData) and given.function:
        pass  # a stored case, whose function is gone
    else:
        values = (
            potential.as_given(0.0)
            if potential.expression
            else fields.values_of(given, grid.centres, _POTENTIAL)
        )
        solid = potential.solid | (values == np.inf)
        potential = Potential(grid, solid, fixed=_finite_potential(values, solid, grid))
    if potential.solid.all():
        raise InputError(
            "Every cell is solid. grid.solid must be 0, and fluid.potential finite, in the fluid."
        )
    if potential.solid.any() and settings.scheme.noise == "parabolic":
        raise InputError(
            'scheme.noise = "parabolic" reaches into solid cells. Use "face", or remove the solid.'
        )
    return potential


def _require_finite_energy(model: Model) -> None:
    density = model.initial.clip(model.floor)
    remedy = " (its value or slope at the initial density). It must be finite in every cell."
    for part in model.fluid.excess or ():
        values = part(rho=density)
        fields.refuse_cells(~np.isfinite(values), values, model.grid.centres, "fluid.excess", remedy)
    if model.fluid.coupling:
        values = model.pair_potential(density)
        fields.refuse_cells(~np.isfinite(values), values, model.grid.centres, "fluid.g", remedy)


def build_model(settings: Settings, potential_function: fields.FieldFunction | None = None) -> Model:
    grid, section = Grid.of(settings), settings.fluid
    if not all(1e-100 < size < 1e100 for size in (*grid.spacing, grid.cell_volume)):
        raise InputError(
            "grid.length and grid.cross_section give cells too small or too large. Rescale the units."
        )
    fluid = FLUIDS[section.model](section, grid.axes)
    sides = {
        (axis, end): settings.boundary.sides(AXES[axis])[end] for axis in range(grid.axes) for end in (0, 1)
    }
    walled = all(side == "no-flux" for side in sides.values())
    kernel = discretise(fluid.kernel, section, grid, walled) if fluid.kernel else None
    bulk = Bulk(fluid, section.temperature * section.ideal, kernel.total if kernel else 0.0)
    reservoirs = {
        (axis, end): _reservoir_density(side, bulk, f"boundary.{AXES[axis]}_{('low', 'high')[end]}")
        for (axis, end), side in sides.items()
        if isinstance(side, Reservoir)
    }
    potential = _external_potential(settings, grid, potential_function)
    model = Model(
        grid=grid,
        fluid=fluid,
        bulk=bulk,
        kernel=kernel,
        temperature=section.temperature,
        force=per_axis(section.force, grid.axes),
        potential=potential,
        reservoirs=reservoirs,
        initial=_initial_density(settings, grid, fluid, reservoirs, potential.solid),
        reservoirs_at_sides=settings.scheme.reservoir_at == "side",
    )
    _require_finite_energy(model)
    return model
