"""Decides whether a table holds values alone, or coordinates and values, and puts it on the grid."""

import math
from pathlib import Path

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.readers.arrays import Centres, interpolate, size
from fddft_mpi.readers.tables import Table, read_tables


def _column_order(table: Table, axes: int, path: Path) -> list[int] | None:
    """Of the coordinates and then the value. None if the table cannot hold those."""
    header, width = table.header, table.numbers.shape[1]
    if not set(AXES[:axes]) <= set(header):
        by_position = sorted(range(width), key=lambda at: header[at : at + 1] == ["value"])
        return by_position if width == axes + 1 else None
    order = [header.index(name) for name in AXES[:axes]]
    others = [at for at in range(width) if at not in order and header[at]]
    if len(others) > 1 and not set(AXES[axes:]) & set(header):
        others = [at for at in others if header[at] == "value"]
    if len(others) != 1:
        raise InputError(
            f"{path}, above line {table.lines[0]}: the columns of numbers are {', '.join(header)}. "
            f"Give {', '.join(AXES[:axes])} and one column named value."
        )
    return order + others


def _lattice(numbers: np.ndarray, lines: list[int], path: Path) -> tuple[Centres, np.ndarray]:
    """The distinct coordinates along each axis, and the values at all their combinations."""
    points, indices = zip(*(np.unique(column, return_inverse=True) for column in numbers.T[:-1]), strict=True)
    shape, order = tuple(map(len, points)), np.lexsort(indices[::-1])
    places = np.transpose(indices)[order]
    for at in np.flatnonzero((places[1:] == places[:-1]).all(axis=1))[:1]:
        raise InputError(
            f"{path}, line {lines[order[at + 1]]}: the point of line {lines[order[at]]} comes again. "
            "Remove one."
        )
    if len(places) < math.prod(shape):
        full = np.transpose(np.unravel_index(np.arange(len(places) + 1), shape))
        gap = int(np.append((places != full[:-1]).any(axis=1), True).argmax())
        where = ", ".join(f"{AXES[axis]} = {points[axis][index]:g}" for axis, index in enumerate(full[gap]))
        raise InputError(
            f"{path}, near line {lines[order[max(gap - 1, 0)]]}: no value for {where}. "
            "Add it; the points must fill a rectangular grid."
        )
    return points, numbers[order, -1].reshape(shape)


def _wrong_shape(table: Table, shape: tuple[int, ...], path: Path) -> InputError:
    rows, columns = table.numbers.shape
    hint = ""
    if (columns, rows) == shape:
        hint = " It looks transposed: each line is one x."
    elif (rows - 1, columns) == (math.prod(shape), 1):
        hint = f" If line {table.lines[0]} is a header, remove it."
    elif skipped := sorted(set(range(1, table.lines[-1])) - set(table.lines)):
        hint = f" Line {skipped[-1]} was skipped as blank or as text; check that it is no value."
    return InputError(
        f"{path}, lines {table.lines[0]} to {table.lines[-1]}: the table is {size((rows, columns))}, but the "
        f"grid is {size(shape)}. Give one value for each cell, or {len(shape) + 1} columns of coordinates "
        f"and values.{hint}"
    )


def read_text_field(path: Path, centres: Centres) -> np.ndarray:
    shape, axes = tuple(map(len, centres)), len(centres)
    cells, tables = math.prod(shape), read_tables(path)
    readings: list[np.ndarray] = []
    faults: list[InputError] = []
    lattices = []
    for table in tables:
        named = set(AXES[:axes]) <= set(table.header)
        if table.numbers.shape in {(cells, 1), (1, cells), (cells // shape[-1], shape[-1])} and not named:
            readings.append(table.numbers.reshape(shape))
        try:
            if order := _column_order(table, axes, path):
                lattices.append(_lattice(table.numbers[:, order], table.lines, path))
        except InputError as fault:
            faults.append(fault)
    # A lattice that misses the grid still casts doubt: it may be meant, and have the wrong origin.
    ambiguous = bool(readings) and any(values.size > 1 for _, values in lattices)
    for points, values in lattices:
        try:
            readings.append(interpolate(points, values, centres, path))
        except InputError as fault:
            faults.append(fault)
    if not readings:
        wrong_shape = _wrong_shape(tables[0], shape, path)
        if faults and not tables[0].header and not lattices:
            raise InputError(f"{faults[0]} If these are values alone: {wrong_shape}")
        raise faults[0] if faults else wrong_shape
    if ambiguous or any(not np.array_equal(other, readings[0]) for other in readings):
        raise InputError(
            f"{path}, line {tables[0].lines[0]}: ambiguous; it reads as coordinates and values, and in "
            f"another way too. For coordinates, make {','.join(AXES[:axes])},value the only header. "
            "For values alone, write one a line, with decimal points."
        )
    return readings[0]
