"""`rfftn` of grids with two or three axes, on the vectors of `simd`. The libraries use narrow ones.

Each pass gathers 16 lines into the lanes of the work space, for the FFT of `energy.hartley`. Along the last axis it
takes 32 real rows, as the real and the imaginary parts. The other passes work in place on the modes.
"""

import functools

import numpy as np

from fddft_mpi.energy.hartley import COLUMNS, fourier_columns
from fddft_mpi.energy.hartley_setup import frequency_places, radices
from fddft_mpi.simd.compiling import inline, kernel, routine
from fddft_mpi.simd.memory import (
    TILE,
    Pointer,
    aligned_zeros,
    load,
    load_some,
    pointer,
    prefetch,
    shifted,
    store,
    store_some,
    transpose,
)
from fddft_mpi.simd.vectors import WIDTH, deinterleave, interleave

_FEWEST_CELLS, _LARGEST_RADIX, _LONGEST_AXIS = 1024, 31, 2048
_STAGES = 16  # a row of the table holds the radices, and from here on the place of each frequency


@routine
def _fourier(work: Pointer, length: int, table: Pointer, roots: Pointer) -> None:
    fourier_columns(work, length, table, roots)


@inline
def _separate(work: Pointer, length: int, places: Pointer, halves: Pointer) -> None:
    """From the transform of u + iv to those of u and v, with a row for each real and each imaginary part."""
    for k in range(length // 2 + 1):
        own, opposite = places[k], places[length - k if k else 0]
        ar, ai = 0.5 * load(work, own), 0.5 * load(work, own + WIDTH)
        br, bi = 0.5 * load(work, opposite), 0.5 * load(work, opposite + WIDTH)
        store(halves, 2 * k * COLUMNS, ar + br)
        store(halves, 2 * k * COLUMNS + WIDTH, ai + bi)
        store(halves, (2 * k + 1) * COLUMNS, ai - bi)
        store(halves, (2 * k + 1) * COLUMNS + WIDTH, br - ar)


@inline
def _along_rows(
    field: Pointer,
    rows: int,
    length: int,
    table: Pointer,
    roots: Pointer,
    space: Pointer,
    starts: Pointer,
    out: Pointer,
) -> None:
    """Rows have at least 8 cells. Their last tile overlaps the one before, so nothing overruns."""
    floats, halves = 2 * (length // 2 + 1), shifted(space, length * COLUMNS)
    in_space, outside = starts, shifted(starts, TILE)
    for i in range(TILE):
        in_space[i] = i * COLUMNS
    for first in range(0, rows, COLUMNS):
        for column in range(0, COLUMNS, TILE):
            for i in range(TILE):
                outside[i] = min(first + column + i, rows - 1) * length
            for tile in range(0, length, TILE):
                j = min(tile, length - TILE)
                for i in range(TILE):  # of the rows that come next
                    prefetch(field, outside[i] + COLUMNS * length + j)
                transpose(shifted(field, j), outside, shifted(space, j * COLUMNS + column), in_space)
        _fourier(space, length, table, roots)
        _separate(space, length, shifted(table, _STAGES), halves)
        for column in range(0, min(COLUMNS, rows - first), TILE):
            for i in range(TILE):
                outside[i] = (first + column + i) * floats if first + column + i < rows else -1
            for tile in range(0, floats, TILE):
                j = min(tile, floats - TILE)
                transpose(shifted(halves, j * COLUMNS + column), in_space, shifted(out, j), outside)


@inline
def _along_columns(
    modes: Pointer, length: int, floats: int, table: Pointer, roots: Pointer, work: Pointer
) -> None:
    """Of `length` rows with so many floats each."""
    for column in range(0, floats, COLUMNS):
        some = floats - column
        for row in range(length):
            i = row * floats + column
            real, imaginary = deinterleave(
                load_some(modes, i, some), load_some(modes, i + WIDTH, some - WIDTH)
            )
            for line in range(0, COLUMNS, TILE):  # of the columns that come next
                prefetch(modes, i + COLUMNS + line)
            store(work, row * COLUMNS, real)
            store(work, row * COLUMNS + WIDTH, imaginary)
        _fourier(work, length, table, roots)
        for row in range(length):
            i, place = row * floats + column, table[_STAGES + row]
            low, high = interleave(load(work, place), load(work, place + WIDTH))
            store_some(modes, i, low, some)
            store_some(modes, i + WIDTH, high, some - WIDTH)


@kernel
def _transform(
    fields: np.ndarray,
    tables: np.ndarray,
    roots: np.ndarray,
    space: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    """`fields` has three axes after its first, of which one may be of one cell."""
    count, planes, rows, length = fields.shape
    floats, work = 2 * (length // 2 + 1), pointer(space)
    for field in range(count):
        values, modes = pointer(fields[field]), pointer(out[field])
        _along_rows(
            values, planes * rows, length, pointer(tables[2]), pointer(roots[2]), work, pointer(starts), modes
        )
        for turn in range(planes + (planes > 1)):  # within each plane, and then across them
            axis = 1 if turn < planes else 0
            start, width = (turn * rows * floats, floats) if axis else (0, rows * floats)
            table, its_roots = pointer(tables[axis]), pointer(roots[axis])
            _along_columns(shifted(modes, start), rows if axis else planes, width, table, its_roots, work)


@functools.cache
def suits(shape: tuple[int, ...]) -> bool:
    """Enough rows to fill the lanes, and lengths whose factors are small."""
    cells = int(np.prod(shape))
    if cells < max(_FEWEST_CELLS, WIDTH * shape[-1]) or shape[-1] < TILE or max(shape) > _LONGEST_AXIS:
        return False
    return all(radix <= _LARGEST_RADIX for length in shape for radix in radices(length))


@functools.cache
def _tables(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    tables, roots = np.ones((3, _STAGES + max(shape)), np.int64), np.zeros((3, max(shape)), complex)
    for table, its_roots, length in zip(tables, roots, shape, strict=True):
        table[: len(radices(length))] = radices(length)
        table[_STAGES : _STAGES + length] = frequency_places(length)
        its_roots[:length] = np.exp(-2j * np.pi * np.arange(length) / length)
    return tables, roots.view(float)


def rfftn(density: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Of flat fields on a grid that `suits`, as [field][mode]."""
    shape = (1, *shape)[-3:]
    fields = np.require(density, float, ["C", "W"]).reshape(-1, *shape)
    out = np.empty((len(fields), shape[0] * shape[1] * (shape[2] // 2 + 1)), complex)
    space, starts = aligned_zeros(2 * (max(shape) + 1) * COLUMNS), np.empty(2 * TILE, np.int64)
    _transform(fields, *_tables(shape), space, starts, out.view(float))
    return out
