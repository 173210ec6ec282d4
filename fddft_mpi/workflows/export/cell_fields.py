"""The variables that lie on the grid, as fields at the cell centres. Those on faces join into vectors."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.workflows.export.contents import Array, Contents

_FACES = {f"{axis}_face": axis for axis in AXES}


def _across(array: Array) -> str | None:
    """The axis whose faces it lies on."""
    return next((_FACES[axis] for axis in array.axes if axis in _FACES), None)


@dataclass
class CellField:
    name: str
    space: tuple[str, ...]
    other_axes: tuple[str, ...]  # such as time and trajectory
    parts: list[Array] = field(default_factory=list)  # the variable, or the components of the vector

    @property
    def components(self) -> tuple[int, ...]:
        """VTK's vectors have three in any dimension."""
        return (len(AXES),) if _across(self.parts[0]) else ()

    def _centred(self, part: Array, where: Mapping[str, int | slice]) -> np.ndarray:
        values = part.read(where)
        axes = [_FACES.get(axis, axis) for axis in part.axes if not isinstance(where.get(axis), int)]
        if across := _across(part):
            place = axes.index(across)
            values = 0.5 * (np.delete(values, 0, place) + np.delete(values, -1, place))
        order = [*(axis for axis in axes if axis not in self.space), *reversed(self.space)]
        return values.transpose([axes.index(axis) for axis in order])

    def read(self, where: Mapping[str, int | slice]) -> np.ndarray:
        """In VTK's order: the sliced axis if there is one, then z, y, x, and last the component."""
        first, *rest = self.parts
        values = self._centred(first, where)
        if not self.components:
            return values
        vector = np.zeros((*values.shape, *self.components))
        vector[..., AXES.index(_across(first))] = values
        for part in rest:
            vector[..., AXES.index(_across(part))] = self._centred(part, where)
        return vector

    def count(self, contents: Contents, stepping: str | None) -> int:
        """Of its `members`."""
        return math.prod(contents.shape(axis for axis in self.other_axes if axis != stepping))

    def members(self, contents: Contents, stepping: str | None) -> Iterator[tuple[str, dict[str, int]]]:
        """A name and an index for each trajectory, say. VTK has room for no axis but that of its steps."""
        return contents.members(self.name, [axis for axis in self.other_axes if axis != stepping])


def cell_fields(contents: Contents, space: tuple[str, ...]) -> dict[str, CellField]:
    """By name. `current_x_mean` and `current_y_mean` are the components of `current_mean`."""
    fields: dict[str, CellField] = {}
    for array in contents.variables.values():
        axes = [_FACES.get(axis, axis) for axis in array.axes]
        if set(space) <= set(axes):
            name, other_axes = array.name, tuple(axis for axis in axes if axis not in space)
            if across := _across(array):
                name = "_".join(word for word in name.split("_") if word != across)
                name += "_vector" * (name in contents.variables)  # a user's observable may have the name
            fields.setdefault(name, CellField(name, space, other_axes)).parts.append(array)
    return fields
