"""From [electrostatics] to its term, and to the force of the applied field."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fddft_mpi.case import fields
from fddft_mpi.case.mixtures.charges import SIDES
from fddft_mpi.case.mixtures.reactions import network_of
from fddft_mpi.case.schema import Settings
from fddft_mpi.case.validation import axis_count, has_whole_counts, per_axis
from fddft_mpi.domain.box import along
from fddft_mpi.energy.mixtures.charges import Charges
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.intervals import extremes
from fddft_mpi.expressions.parsing import Expression, number, parse
from fddft_mpi.keys import AXES, Field, FieldData
from fddft_mpi.limits import LARGEST
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.rounding import is_thin
from fddft_mpi.readers.packing import pack, unpack

_FIELD = "electrostatics.field"
_NEUTRAL = 1e-9  # of all the charge of either sign
_NO_ELECTRODE = "A box with no electrode or reservoir must be neutral"


def _range_of(expression: Expression, end: float) -> dict[float, float]:
    """Its values at the start, and where it is lowest and highest."""
    times = (0.0, *extremes(expression, "t", 0.0, end)) if expression.uses("t") else (0.0,)
    return {t: float(expression(t=t)) for t in times}


def _of_time(given: float | str, key: str, settings: Settings) -> Expression:
    expression = parse(given, key, ["t"], T=fields.parse_temperature(settings.fluid.temperature))
    for t, value in _range_of(expression, settings.time.end).items():
        if not abs(value) <= LARGEST:
            raise InputError(
                f"{key} is {value:g} at t = {t:g}. Keep its size below {LARGEST:g} until time.end."
            )
    return expression


def _with_field(force: Field, charge: float, field: float | str, settings: Settings) -> Field:
    expression = _of_time(field, _FIELD, settings)
    if expression.uses("t"):
        if isinstance(force, FieldData):
            raise InputError(
                f"{_FIELD} depends on t, and cannot be added to a force from a file or an array. Write that force "
                "as an expression."
            )
        return f"({force}) + ({charge!r})*({field})"
    push = charge * expression.value
    if not push:
        return force
    if isinstance(force, FieldData):
        return FieldData(values=pack(unpack(force.values or "", "fluid.force") + push))
    return f"({force}) + ({push!r})" if isinstance(force, str) else force + push


def force_with_field(
    settings: Settings, name: str, force: Field | tuple[Field, ...]
) -> Field | tuple[Field, ...]:
    """That on a species, whose own is `force`."""
    keys, charge, axes = settings.electrostatics, settings.species[name].charge, axis_count(settings)
    if not (keys and keys.field and charge):
        return force
    each = zip(per_axis(force, axes), per_axis(keys.field, axes), strict=True)
    return tuple(_with_field(own, charge, field, settings) for own, field in each)


def _starting_totals(settings: Settings, bare: Mixture, charged: np.ndarray) -> np.ndarray:
    """The number of each species. Refuses a start that would leave it to chance."""
    counts = bare.initial.reshape(len(charged), -1) * bare.grid.cell_volume
    sample, totals = "none" if settings.initial.states else settings.initial.sample, counts.sum(axis=1)
    if sample == "poisson":
        raise InputError(
            f'{_NO_ELECTRODE}, and initial.sample = "poisson" draws the number of each ion. Use "multinomial".'
        )
    if sample == "multinomial":
        return np.asarray(totals.round())
    if settings.initial.states and settings.reactions:
        return np.asarray(totals)  # their mean, which need not be whole
    is_rounded = (settings.scheme.noise != "none") & (
        is_thin(counts).all(axis=1) | has_whole_counts(settings.scheme)
    )
    for one in np.flatnonzero(charged & is_rounded & (abs(totals - totals.round()) > 1e-7 + 1e-12 * totals)):
        raise InputError(
            f"{_NO_ELECTRODE}, but species.{bare.species[one]}.density gives {totals[one]:.9g} particles, which "
            'would be rounded at random. Make that a whole number, or set initial.sample = "multinomial".'
        )
    return np.asarray(totals)


def _require_neutral(settings: Settings, bare: Mixture, term: Charges) -> None:
    ions = term.valences * _starting_totals(settings, bare, term.valences != 0)
    fixed = term.fixed * bare.grid.cell_volume
    if abs(net := ions.sum() + fixed.sum()) > _NEUTRAL * (abs(ions).sum() + abs(fixed).sum()):
        start = "initial.states" if settings.initial.states else "the densities of the species"
        raise InputError(
            f"{_NO_ELECTRODE}, but this one holds the charge {net:.6g}: {ions.sum():.9g} in its ions, and "
            f"{fixed.sum():.9g} fixed. Change {start} or electrostatics.fixed_charge, or give a side a potential."
        )
    network = network_of(settings)
    for reaction, change in zip(settings.reactions, network.changes if network else (), strict=False):
        if abs(made := change @ term.valences) > _NEUTRAL * (abs(change) @ abs(term.valences)):
            raise InputError(
                f"{_NO_ELECTRODE}, but the reaction {reaction.equation!r} changes the charge by {made:g}. Balance "
                "it, or give a side a potential."
            )


def _wall_charges(
    settings: Settings, bare: Mixture, term: Charges, screening: float
) -> Iterator[tuple[str, float]]:
    """The size of each wall's surface charge. That of an electrode is Grahame's, if there are ions enough."""
    assert settings.electrostatics
    grid, valence, temperature = bare.grid, abs(term.valences).max(), bare.temperature
    held = {side: _range_of(one, settings.time.end).values() for side, one in term.electrodes.items()}
    in_bulk = [value for side in bare.reservoirs or held for value in held[side]]
    for name, keys in settings.electrostatics.sides().items():
        if keys.surface_charge is not None:
            yield name, abs(keys.surface_charge)
        elif (side := SIDES[name]) not in bare.reservoirs and len(held) > 1:
            drop = max(abs(own - other) for own in held[side] for other in in_bulk) / (
                1 if bare.reservoirs else 2
            )
            charge = math.sinh(min(valence * drop / (2 * temperature), 100.0))
            charge *= 2 * screening * temperature / (term.strength * valence)
            depth = grid.shape[side[0]] * grid.spacing[side[0]]
            ions = depth * abs(term.valences) @ bare.initial.reshape(len(bare.species), -1).mean(axis=1)
            yield name, charge if bare.reservoirs else min(charge, ions / 2)


def _grid_doubts(settings: Settings, bare: Mixture, term: Charges) -> Iterator[str]:
    grid, squares, coupling = bare.grid, term.valences**2, term.strength / bare.temperature
    beyond = [squares @ bare.reservoir_densities(side) for side in bare.reservoirs]
    screening = math.sqrt(coupling * max([np.tensordot(squares, bare.initial, 1).max(), *beyond]))
    widest = max((dx for dx, cells in zip(grid.spacing, grid.shape, strict=True) if cells > 1), default=0.0)
    if screening * widest > 1 + 1e-9:
        yield (
            f"The Debye length is {1 / screening:.3g}, and cells are {widest:.3g} wide, so the grid does not resolve "
            "double layers or screening. Raise grid.cells until a cell is under half of that length."
        )
        return
    for name, charge in _wall_charges(settings, bare, term, screening):
        steepness, dx = coupling * abs(term.valences).max() * charge / 2, grid.spacing[SIDES[name][0]]
        if steepness * dx > 1:
            yield (
                f"At electrostatics.{name}, ions gather within about {1 / steepness:.3g} (the Gouy–Chapman length), "
                f"and cells are {dx:.3g} wide. Raise grid.cells along {AXES[SIDES[name][0]]}, or charge it less."
            )


def _lost_to_own_field(bare: Mixture, term: Charges) -> float:
    """The share by which the salt is thinner than in a reservoir, by Debye and Hückel's theory on the grid."""
    densities = max(map(bare.reservoir_densities, bare.reservoirs), key=(term.valences**2).dot)
    screening = math.sqrt(term.strength / bare.temperature * term.valences**2 @ densities)
    ions = densities[term.valences != 0].sum() * bare.grid.cell_volume
    return -math.expm1(-(screening**2) * term.poisson.screened(screening) / (2 * ions)) if ions else 0.0


def _reservoir_doubts(settings: Settings, bare: Mixture, term: Charges) -> Iterator[str]:
    if (
        bare.reservoirs
        and settings.scheme.noise != "none"
        and (lost := _lost_to_own_field(bare, term)) > 0.02
    ):
        yield (
            f"Ions will be about {lost:.0%} less dense than in the reservoir, because in cells this small each has "
            "an energy in its own field, and in a reservoir it has none. Use larger cells, or a closed box."
        )


def charges_of(settings: Settings, bare: Mixture) -> Charges | None:
    if (keys := settings.electrostatics) is None:
        return None
    grid, electrodes = bare.grid, dict.fromkeys(bare.reservoirs, number(0.0))
    fixed = fields.evaluate(keys.fixed_charge, grid.centres, "electrostatics.fixed_charge").copy()
    for name, side in keys.sides().items():
        axis, end = SIDES[name]
        if side.potential is not None:
            electrodes[axis, end] = _of_time(side.potential, f"electrostatics.{name}.potential", settings)
        elif side.surface_charge:
            fixed[along(axis, -end)] += side.surface_charge / grid.spacing[axis]
    valences = np.array([one.charge for one in settings.species.values()])
    term = Charges(grid, valences, 4 * math.pi * keys.bjerrum_length * bare.temperature, fixed, electrodes)
    if not electrodes:
        _require_neutral(settings, bare, term)
    return replace(
        term, warnings=(*_grid_doubts(settings, bare, term), *_reservoir_doubts(settings, bare, term))
    )
