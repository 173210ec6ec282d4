"""A case's own observables, in NumPy. `stepping.observing` has their kernels."""

import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.box import Box
from fddft_mpi.domain.fields import coordinates
from fddft_mpi.domain.grid import Grid
from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.expressions.parsing import Expression
from fddft_mpi.expressions.species import uses_density, variable_of


def face_shapes(grid: Grid) -> list[tuple[int, ...]]:
    """For each axis, of the faces across it: one more than there are cells along it."""
    return [tuple(cells + (one == axis) for one, cells in enumerate(grid.shape)) for axis in range(grid.axes)]


def face_count(grid: Grid) -> int:
    return sum(map(math.prod, face_shapes(grid)))


def face_numbers(grid: Grid) -> list[np.ndarray]:
    """All the faces of the grid in one sequence, axis by axis."""
    shapes = face_shapes(grid)
    starts = np.cumsum([0, *map(math.prod, shapes)])
    return [np.arange(starts[axis], starts[axis + 1]).reshape(shape) for axis, shape in enumerate(shapes)]


@dataclass(frozen=True, eq=False)
class OfCells:
    """The integral, the maximum or the minimum of an expression over the cells that are not solid."""

    name: str
    kind: str
    expression: Expression
    species: int = 0  # how many there are in a mixture

    @property
    def is_continuous(self) -> bool:
        """In the density."""
        steps = (node for node in self.expression.nodes() if node.operation in ("<", "<=", "==", "floor"))
        return not any(map(uses_density, steps))

    @property
    def is_total_count(self) -> bool:
        """Whether it weighs each particle of a species alike, wherever that is."""
        slopes = (derivative(self.expression, variable_of(index)) for index in range(self.species))
        return (
            self.kind == "integral"
            and self.is_continuous
            and all(one.operation == "number" for one in slopes)
        )

    def values(self, densities: np.ndarray, box: Box, t: float | np.ndarray) -> np.ndarray:
        """Of densities [...][species and cell], at a time or at the times [...]."""
        grid, lead = box.grid, densities.shape[:-1]
        times = np.reshape(t, np.shape(t) + (1,) * grid.axes)
        fields = np.moveaxis(densities.reshape(*lead, max(self.species, 1), *grid.shape), len(lead), 0)
        named = {variable_of(index) if self.species else "rho": field for index, field in enumerate(fields)}
        each = self.expression(**named, t=times, **coordinates(grid.centres))
        each = np.ascontiguousarray(each.reshape(*lead, grid.cells)[..., ~box.solid.ravel()])
        if self.kind == "integral":
            with np.errstate(all="ignore"):
                return np.asarray(each.sum(axis=-1) * grid.cell_volume)
        return np.asarray(each.max(axis=-1) if self.kind == "maximum" else each.min(axis=-1))


@dataclass(frozen=True)
class Through:
    """The particles that have crossed a plane of faces upwards, less those that have come back."""

    name: str
    axis: int
    index: int  # from 0 at the low side
    species: tuple[int, ...] = (0,)  # those that are counted

    def faces(self, grid: Grid) -> np.ndarray:
        """By their `face_numbers`. Those of one species follow all those of the one before."""
        own = face_numbers(grid)[self.axis].take(self.index, self.axis).ravel()
        return np.add.outer(face_count(grid) * np.array(self.species), own).ravel()
