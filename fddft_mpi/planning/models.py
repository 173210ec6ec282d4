"""From the keys of a case to its model."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from fddft_mpi.case import dynamics
from fddft_mpi.case.case import grid_of
from fddft_mpi.case.fields import evaluate, parse_potential, require_present, values_of
from fddft_mpi.case.schema import Reservoir, Settings
from fddft_mpi.case.start_and_end import require_room_for
from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box, Side
from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.bulk import Bulk
from fddft_mpi.energy.functionals.functional import Functional
from fddft_mpi.energy.functionals.user import Function, UserFunctional
from fddft_mpi.energy.functionals.weighted import WeightedDensities
from fddft_mpi.energy.model import Model, Potential, finite_potential, floor_for
from fddft_mpi.energy.terms import TERMS
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import Expression
from fddft_mpi.keys import AXES, FieldData
from fddft_mpi.planning.conditions import diffusion_of, force_of, heating_of, require_heatable, temperature_of
from fddft_mpi.planning.mobilities import mobility_of, require_mobile


def _reservoir_density(reservoir: Reservoir, bulk: Bulk, key: str) -> float:
    if reservoir.density is not None:
        assert not isinstance(reservoir.density, dict)
        if reservoir.density >= bulk.ceiling:
            raise InputError(f"{key}: the density must be below close packing, {bulk.ceiling:.4g}.")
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
    settings: Settings, grid: Grid, ceiling: float, reservoirs: dict[Side, float], solid: np.ndarray
) -> np.ndarray:
    key, given = "initial.density", settings.initial.density
    if states := settings.initial.loaded_states:
        key, given = "initial.states", FieldData(values=states.typical)
        require_room_for(states, values_of(given, grid.centres, key), solid, grid.centres, ceiling)
    if given == "reservoir":
        if len(set(reservoirs.values())) != 1:
            raise InputError(
                f'{key} = "reservoir" needs reservoirs, all alike. Give a number or an expression.'
            )
        given = next(iter(reservoirs.values()))
    require_present(given, solid, grid.centres, key)
    density = np.where(solid, 0.0, values_of(given, grid.centres, key))
    fields.require_finite(density, grid.centres, key)
    if not dynamics.is_signed(settings):
        remedy = "" if settings.fluid.ideal else ' For an order parameter, set scheme.positivity = "signed".'
        fields.refuse_cells(density < 0, density, grid.centres, key, f". It cannot be negative.{remedy}")
    packed = f". It must be below close packing, {ceiling:.4g}."
    fields.refuse_cells(density >= ceiling, density, grid.centres, key, packed)
    if not density.max() * grid.cell_volume < 1e18:
        raise InputError(
            f"{key} puts over 1e18 particles in a cell. Check the units, or lower grid.cross_section."
        )
    return density + 0.0  # no negative zeros


def _external_potential(
    settings: Settings, grid: Grid, temperature: Expression, function: fields.FieldFunction | None
) -> Potential:
    given = settings.fluid.potential
    potential = Potential(grid, evaluate(settings.grid.solid, grid.centres, "grid.solid") != 0)
    if not isinstance(given, FieldData):
        potential.expression = parse_potential(given, grid.axes, temperature)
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
            else values_of(given, grid.centres, "fluid.potential")
        )
        solid = potential.solid | (values == np.inf)
        require_present(given, solid, grid.centres, "fluid.potential")
        potential = Potential(grid, solid, fixed=finite_potential(values, solid, grid))
    if potential.solid.all():
        raise InputError(
            "Every cell is solid. grid.solid must be 0, and fluid.potential finite, in the fluid."
        )
    if potential.solid.any() and settings.scheme.noise == "parabolic":
        raise InputError(
            'scheme.noise = "parabolic" reaches into solid cells. Use "face", or remove the solid.'
        )
    return potential


def functionals_of(terms: Iterable[Any]) -> list[Functional]:
    """Among the terms of a fluid or a mixture."""
    return [term.functional for term in terms if hasattr(term, "functional")]


def user_functionals(terms: Iterable[Any]) -> list[UserFunctional]:
    return [one for one in functionals_of(terms) if isinstance(one, UserFunctional)]


def resolved_cores(terms: Iterable[Any]) -> WeightedDensities | None:
    return next((one for one in functionals_of(terms) if isinstance(one, WeightedDensities)), None)


def _require_finite(model: Model) -> None:
    box = model.box
    for term in (term for now in model.extremes for term in now.terms):
        term.require_finite(model.initial.clip(box.least), box)
    with np.errstate(all="ignore"):
        for (axis, end), density in box.reservoirs.items():
            if not np.isfinite(model.bulk.potential(max(density, box.least))):
                raise InputError(
                    f"boundary.{AXES[axis]}_{('low', 'high')[end]}: the fluid has no finite chemical potential at the "
                    f"density {density:g}. Move that a little into the range of its free energy."
                )


def build_model(
    settings: Settings,
    potential_function: fields.FieldFunction | None = None,
    functional: Function | None = None,
) -> Model:
    grid, temperature = grid_of(settings), temperature_of(settings)
    at_start = float(temperature(t=0.0))
    section = msgspec.structs.replace(settings.fluid, temperature=at_start)
    if not all(1e-100 < size < 1e100 for size in (*grid.spacing, grid.cell_volume)):
        raise InputError(
            "grid.length and grid.cross_section give cells too small or too large. Rescale the units."
        )
    sides = {
        (axis, end): settings.boundary.sides(AXES[axis])[end] for axis in range(grid.axes) for end in (0, 1)
    }
    walled = all(side == "no-flux" for side in sides.values())
    terms = [term.of(section, grid, walled) for term in TERMS]
    bulk = Bulk(tuple(term for term in terms if term), at_start * section.ideal)
    for own in user_functionals(bulk.terms):
        own.function = functional
    if temperature.uses("t"):
        require_heatable(settings, bulk.terms, grid.axes)
    reservoirs = {
        (axis, end): _reservoir_density(side, bulk, f"boundary.{AXES[axis]}_{('low', 'high')[end]}")
        for (axis, end), side in sides.items()
        if isinstance(side, Reservoir)
    }
    potential = _external_potential(settings, grid, temperature, potential_function)
    initial = _initial_density(settings, grid, bulk.cell_ceiling, reservoirs, potential.solid)
    floor = floor_for(max([float(np.abs(initial).max()), *map(abs, reservoirs.values())]), grid)
    box = Box(grid, potential.solid, reservoirs, floor, bulk.cell_ceiling, dynamics.is_signed(settings))
    diffusion, shares = diffusion_of(section.diffusion, at_start, grid, potential.solid)
    model = Model(
        box=box,
        bulk=bulk,
        temperature=at_start,
        diffusion=diffusion,
        diffusion_shares=shares,
        heating=heating_of(settings, temperature, diffusion, box),
        force=force_of(settings, temperature, box),
        potential=potential,
        initial=initial,
        reservoirs_at_sides=settings.scheme.reservoir_at == "side",
        mobility=mobility_of(settings, 0, [box], [0.0]),
        mass=section.mass,
    )
    _require_finite(model)
    require_mobile(settings, [model])
    return model
