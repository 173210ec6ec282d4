"""The section [electrostatics]."""

from collections.abc import Iterator
from typing import Any

import msgspec

from fddft_mpi.keys import AXES, Field, Positive, Section

SIDES = {
    f"{name}_{end}": (axis, is_high)
    for axis, name in enumerate(AXES)
    for is_high, end in enumerate(("low", "high"))
}


class ChargedSide(Section, frozen=True, kw_only=True):
    potential: float | str | None = None
    surface_charge: float | None = None


class ElectrostaticsSection(Section, frozen=True, kw_only=True):
    bjerrum_length: Positive
    field: float | str | tuple[float | str, ...] = 0.0
    fixed_charge: Field = 0.0
    x_low: ChargedSide | None = None
    x_high: ChargedSide | None = None
    y_low: ChargedSide | None = None
    y_high: ChargedSide | None = None
    z_low: ChargedSide | None = None
    z_high: ChargedSide | None = None

    def sides(self) -> dict[str, ChargedSide]:
        """Those that are given."""
        return {name: side for name in SIDES if (side := getattr(self, name))}


def _side_faults(settings: Any, axes: int) -> Iterator[str]:
    for name, side in settings.electrostatics.sides().items():
        key, (axis, end) = f"electrostatics.{name}", SIDES[name]
        boundary = settings.boundary.sides(AXES[axis])[end]
        if axis >= axes:
            yield f"{key} is set, but the grid has no {AXES[axis]} axis. Remove it."
        if (side.potential is None) == (side.surface_charge is None):
            yield f"{key} needs exactly one of potential and surface_charge."
        if boundary == "periodic":
            yield f'{key} is set, but that axis is periodic. Set boundary.{AXES[axis]} = "no-flux", or remove it.'
        if boundary != "no-flux" and side.potential is None:
            yield f"{key} is a reservoir, which cannot have a surface_charge. Give its potential."


def faults(settings: Any) -> Iterator[str]:
    charged = [name for name, keys in settings.species.items() if keys.charge]
    if settings.electrostatics is None:
        for name in charged:
            yield f"species.{name}.charge needs the section [electrostatics]. Add it, with a bjerrum_length."
        return
    if not charged:
        yield "[electrostatics] has no effect, as no species has a charge. Give one a charge, or remove it."
    axes = max(len(one) if isinstance(one, tuple) else 1 for one in msgspec.structs.astuple(settings.grid))
    field = settings.electrostatics.field
    if len(field) != axes if isinstance(field, tuple) else field and axes > 1:
        yield f"electrostatics.field needs one entry for each axis, as in {[0.1, 0.0, 0.0][:axes]}."
    yield from _side_faults(settings, axes)
