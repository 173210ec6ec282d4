"""The temperature, the diffusion coefficient and the force of a case."""

import re
from typing import Any

import numpy as np

from fddft_mpi.case.fields import parse_temperature, require_present, values_of
from fddft_mpi.case.schema import Reservoir, Settings
from fddft_mpi.case.validation import per_axis
from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box, beside_faces
from fddft_mpi.domain.forces import Component, Force
from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.model import Heating
from fddft_mpi.energy.term import LocalTerm, Term
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.intervals import extremes
from fddft_mpi.expressions.parsing import Expression, parse, substitute
from fddft_mpi.keys import AXES, Field, FieldData
from fddft_mpi.limits import LARGEST, SMALLEST

_DIFFUSION, _FORCE = "fluid.diffusion", "fluid.force"
_WHILE = "while fluid.temperature depends on t"


def _checked_extremes(expression: Expression, key: str, end: float) -> tuple[float, ...]:
    times = extremes(expression, "t", 0.0, end)
    for t in (0.0, *times):
        if not SMALLEST <= (value := float(expression(t=t))) <= LARGEST:
            raise InputError(
                f"{key} is {value:g} at t = {t:g}. Keep it between {SMALLEST:g} and {LARGEST:g} until time.end."
            )
    return times


def temperature_of(settings: Settings) -> Expression:
    """A number, or an expression of t."""
    temperature = parse_temperature(settings.fluid.temperature)
    if temperature.uses("t"):
        _checked_extremes(temperature, "fluid.temperature", settings.time.end)
    return temperature


def diffusion_of(
    given: Field | None, temperature: float, grid: Grid, solid: np.ndarray
) -> tuple[float, np.ndarray | None]:
    """The highest D, and each cell's share of it."""
    if given is None:
        return temperature, None
    require_present(given, solid, grid.centres, _DIFFUSION)
    values = values_of(given, grid.centres, _DIFFUSION, T=temperature)
    values = np.where(solid, values[~solid][0], values)
    fields.require_finite(values, grid.centres, _DIFFUSION)
    remedy = f". It must be above {SMALLEST:g}. For cells that nothing crosses, use grid.solid."
    fields.refuse_cells(values < SMALLEST, values, grid.centres, _DIFFUSION, remedy)
    highest = float(values.max())
    return highest, values / highest if np.ptp(values) else None


def _component(given: Field, axis: int, temperature: Expression, box: Box) -> Component:
    grid = box.grid
    if not isinstance(given, FieldData):
        expression = parse(given, _FORCE, [*AXES[: grid.axes], "t"], T=temperature)
        is_number = expression.operation == "number" and abs(expression.value) <= LARGEST
        return expression.value if is_number else expression
    require_present(given, box.solid, grid.centres, _FORCE)
    values = np.where(box.solid, 0.0, values_of(given, grid.centres, _FORCE))
    fields.require_finite(values, grid.centres, _FORCE)
    return np.add(*beside_faces(grid, values, axis)) / 2 * box.open_faces(axis)


def force_of(settings: Settings, temperature: Expression, box: Box) -> Force:
    along = enumerate(per_axis(settings.fluid.force, box.grid.axes))
    components = tuple(_component(one, axis, temperature, box) for axis, one in along)
    force = Force(box, components, settings.scheme.reservoir_at == "side")
    force.at(0.0)  # which refuses what is not finite
    return force


def require_heatable(settings: Settings, terms: tuple[Term, ...], axes: int) -> None:
    for term in terms:
        for key in () if isinstance(term, LocalTerm) else term.Keys.__struct_fields__:
            if isinstance(text := getattr(settings.fluid, key), str) and re.search(r"\bT\b", text):
                raise InputError(f"fluid.{key} cannot use T {_WHILE}. Write a number in its place.")
    has_cores = any(term.smooths for term in terms)
    for axis in AXES[:axes]:
        for end, side in zip(("low", "high"), settings.boundary.sides(axis), strict=True):
            if isinstance(side, Reservoir) and has_cores:
                raise InputError(
                    f"boundary.{axis}_{end}: a reservoir cannot hold resolved hard cores {_WHILE}. Close the box, or "
                    'use fluid.hard_core = "local".'
                )
            if isinstance(side, Reservoir) and side.density is None:
                key = "supersaturation" if side.chemical_potential is None else "chemical_potential"
                raise InputError(
                    f"boundary.{axis}_{end}: a reservoir cannot be given by its {key} {_WHILE}, as its density "
                    "would have to change. Give its density."
                )


def _diffusion_in_time(
    given: Any, temperature: Expression, highest: float, box: Box, end: float
) -> Expression:
    """Where it is highest. All cells must keep their shares of that."""
    if not isinstance(given, str):
        return temperature if given is None else parse(highest, _DIFFUSION, [])
    places = {name: along[~box.solid] for name, along in fields.coordinates(box.grid.centres).items()}
    everywhere = parse(given, _DIFFUSION, list(places), T=temperature)
    start = everywhere(t=0.0, **places)
    in_time = substitute(everywhere, **{name: float(along[start.argmax()]) for name, along in places.items()})
    for t in (
        *_checked_extremes(in_time, _DIFFUSION, end),
        *extremes(temperature, "t", 0.0, end),
        0.618 * end,
    ):
        if not np.allclose(everywhere(t=t, **places) / in_time(t=t), start / highest, rtol=1e-9, atol=0):
            raise InputError(
                f"{_DIFFUSION} must be a function of T times a function of the place {_WHILE}, as in T*(2 + sin(x))."
            )
    return in_time


def heating_of(settings: Settings, temperature: Expression, diffusion: float, box: Box) -> Heating | None:
    if not temperature.uses("t"):
        return None
    end = settings.time.end
    in_time = _diffusion_in_time(settings.fluid.diffusion, temperature, diffusion, box, end)
    return Heating(temperature, in_time, end)
