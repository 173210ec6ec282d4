"""Values at points that fill a rectangular grid of their own."""

import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.readers.arrays import Centres, are_centres, covers, interpolate, to_outer_edges
from fddft_mpi.readers.tables.table import Column, Table

# How much some columns look like coordinates.
NO_LATTICE, SCATTERED, IN_ORDER, EVEN, CELL_CENTRES = range(5)


@dataclass(frozen=True)
class Lattice:
    table: Table
    coordinates: list[Column]
    points: list[np.ndarray]  # the distinct coordinates along each axis
    order: np.ndarray  # of the rows, for the last axis to run fastest

    def covers(self, centres: Centres) -> bool:
        return all(map(covers, self.points, centres))

    def on_grid(self, value: Column, centres: Centres) -> np.ndarray:
        points = list(self.points)
        values = self.table.numbers([value])[self.order].reshape([len(x) for x in points])
        for axis, (column, x) in enumerate(zip(self.coordinates, self.points, strict=True)):
            if self.table.periodic.get(column.number) == len(x) > 1:  # the end of the period is left out
                points[axis] = np.append(x, x[-1] + np.ptp(x) / (len(x) - 1))
                values = np.concatenate([values, values.take([0], axis)], axis)
        reach, values = to_outer_edges(points, values) if self.table.of_bins else (points, values)
        return interpolate(reach, values, centres, self.table.path)


def lattice_of(table: Table, coordinates: list[Column]) -> Lattice:
    unique = [np.unique(column, return_inverse=True) for column in table.numbers(coordinates).T]
    points, indices = [one[0] for one in unique], [one[1] for one in unique]
    shape, order = tuple(map(len, points)), np.lexsort(indices[::-1])
    places, path, lines = np.transpose(indices)[order], table.path, table.lines
    for at in np.flatnonzero((places[1:] == places[:-1]).all(axis=1))[:1]:
        raise InputError(
            f"{path}, line {lines[order[at + 1]]}: the point of line {lines[order[at]]} comes again. "
            "Remove one; of several blocks, keep one."
        )
    if len(places) < math.prod(shape):
        full = np.transpose(np.unravel_index(np.arange(len(places) + 1), shape))
        gap = int(np.append((places != full[:-1]).any(axis=1), True).argmax())
        where = ", ".join(f"{AXES[axis]} = {points[axis][index]:g}" for axis, index in enumerate(full[gap]))
        raise InputError(
            f"{path}, near line {lines[order[max(gap - 1, 0)]]}: no value for {where}. "
            "Add it; the points must fill a rectangular grid."
        )
    return Lattice(table, coordinates, points, order)


def likeness(table: Table, columns: list[Column], centres: Centres) -> tuple[int, bool]:
    """How much the columns look like coordinates, and whether they would cover the grid."""
    try:
        lattice = lattice_of(table, columns)
    except InputError:
        return NO_LATTICE, False
    steps = [np.diff(x) for x in lattice.points if len(x) > 1]
    if all(map(are_centres, lattice.points, centres)):
        rank = CELL_CENTRES
    elif all(np.ptp(step) <= 0.02 * step.max() for step in steps):
        rank = EVEN
    else:  # a lattice in several dimensions is no accident, in any order
        rank = IN_ORDER if len(steps) > 1 or (abs(np.diff(lattice.order)) == 1).all() else SCATTERED
    return rank, lattice.covers(centres)
