"""The grid with what lies in it and around it."""

import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.grid import Grid

Side = tuple[int, int]  # axis, and 0 for its low end or 1 for its high end


@dataclass(frozen=True, eq=False)
class Box:
    grid: Grid
    solid: np.ndarray
    reservoirs: dict[Side, float]  # their densities
    floor: float  # stands in for smaller densities under a logarithm
    ceiling: float  # the density of close packing
    is_signed: bool = False  # the field is an order parameter, and may be negative

    @property
    def least(self) -> float:
        """The lowest density at which a formula is taken."""
        return -math.inf if self.is_signed else self.floor

    def beyond(self, axis: int) -> tuple[float, float]:
        """The densities of the reservoirs at its two ends, or 0."""
        return self.reservoirs.get((axis, 0), 0.0), self.reservoirs.get((axis, 1), 0.0)

    def padded(self, density: np.ndarray, axis: int) -> np.ndarray:
        """With a ghost cell at each end of the axis."""
        return with_ghosts(self.grid, density, axis, self.beyond(axis))

    def face_means(self, density: np.ndarray, axis: int) -> np.ndarray:
        """Of the two cells of each face. A reservoir counts as a cell."""
        padded = self.padded(density, axis)
        return np.asarray(lower(padded, axis) + upper(padded, axis)) / 2

    def open_faces(self, axis: int) -> np.ndarray:
        """False at walls and solids, and where a periodic axis of one cell leads back to that cell."""
        sides = ((axis, 0) in self.reservoirs, (axis, 1) in self.reservoirs)
        fluid = with_ghosts(self.grid, ~self.solid, axis, sides)
        leads_on = self.grid.shape[axis] > 1 or not self.grid.periodic[axis]
        return lower(fluid, axis) & upper(fluid, axis) & leads_on


def along(axis: int, index: int | slice) -> tuple[int | slice, ...]:
    return (*[slice(None)] * axis, index)


def lower(values: np.ndarray, axis: int) -> np.ndarray:
    """Of the faces, each cell's lower one; of the cells with their ghosts, the one below each face."""
    return values[along(axis, slice(None, -1))]


def upper(values: np.ndarray, axis: int) -> np.ndarray:
    return values[along(axis, slice(1, None))]


def beside_faces(grid: Grid, values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The cell below each face, and the one above. At a side that is not periodic, both are the cell inside."""
    cells = np.arange(-1, grid.shape[axis] + 1)
    padded = values.take(cells, axis, mode="wrap" if grid.periodic[axis] else "clip")
    return lower(padded, axis), upper(padded, axis)


def with_ghosts(grid: Grid, values: np.ndarray, axis: int, beyond: tuple[float, float]) -> np.ndarray:
    """One more cell at each end: a periodic image, or else the value `beyond` that end."""
    first, last = values[along(axis, slice(1))], values[along(axis, slice(-1, None))]
    if grid.periodic[axis]:
        return np.concatenate([last, values, first], axis)
    return np.concatenate([np.full_like(first, beyond[0]), values, np.full_like(last, beyond[1])], axis)
