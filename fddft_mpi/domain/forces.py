"""A force on each particle that need not come from a potential. The grid feels it at its faces."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box, along
from fddft_mpi.expressions.parsing import Expression
from fddft_mpi.keys import AXES

Component = float | Expression | np.ndarray  # an array holds the values on the faces across its axis


@dataclass(frozen=True, eq=False)
class Force:
    box: Box
    components: tuple[Component, ...]
    reservoirs_at_sides: bool = False

    def places(self, axis: int) -> list[np.ndarray]:
        """Where it is taken for the faces across an axis: half way between the two densities that it joins."""
        grid, dx = self.box.grid, self.box.grid.spacing[axis]
        faces = np.r_[grid.centres[axis] - dx / 2, grid.centres[axis][-1] + dx / 2]
        for end in (0, 1):
            if self.reservoirs_at_sides and (axis, end) in self.box.reservoirs:
                faces[-end] += -dx / 4 if end else dx / 4
        return [*grid.centres[:axis], faces, *grid.centres[axis + 1 :]]

    @functools.cached_property
    def moving(self) -> dict[int, Expression]:
        """The components that depend on time, by axis."""
        given = enumerate(self.components)
        return {axis: one for axis, one in given if isinstance(one, Expression) and one.uses("t")}

    @property
    def uniform(self) -> tuple[float, ...] | None:
        """Its components, if they are the same everywhere and always."""
        numbers = tuple(one for one in self.components if isinstance(one, float))
        return numbers if len(numbers) == len(self.components) else None

    @property
    def acts(self) -> bool:
        return self.uniform is None or any(self.uniform)

    def on_faces(self, axis: int, t: float = 0.0) -> np.ndarray | float:
        """The two ends of a periodic axis are one face, which has the mean of their values."""
        given, grid = self.components[axis], self.box.grid
        if not isinstance(given, Expression):
            return given
        centres = self.places(axis)
        values = np.where(self.box.open_faces(axis), given(t=t, **fields.coordinates(centres)), 0.0)
        fields.require_finite(values, centres, "fluid.force", f", t = {t:g}" if axis in self.moving else "")
        if not any(map(given.uses, AXES)):
            return float(np.nan_to_num(given(t=t), posinf=0.0, neginf=0.0))
        if grid.periodic[axis]:
            first, last = along(axis, 0), along(axis, -1)
            values[first] = values[last] = (values[first] + values[last]) / 2
        return values

    def at(self, t: float) -> "Force":
        """Held as it is at that time."""
        return replace(self, components=tuple(self.on_faces(axis, t) for axis in range(len(self.components))))
