"""K∗ρ by the Hartley transform along each axis in turn, which makes K diagonal because K is even along each.

A pass transforms the columns of an array [row][column] and writes them as rows, so after a pass for each axis
the axes are back in order. It takes 16 columns as the real part and 16 as the imaginary part of an FFT in
place, by decimation in frequency. `energy.hartley_setup` makes the tables.
"""

import enum

from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import TILE, Pointer, load, shifted, store, transpose
from fddft_mpi.simd.structs import Doubles, Integers, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, lane_numbers, splat, where

COLUMNS = 2 * WIDTH
Complex = tuple[Vector, Vector]


class Hartley(Struct):
    axes: int
    tables: Integers
    roots: Doubles
    spectrum: Doubles
    work: Doubles
    even: Doubles  # what the passes write, in turns
    odd: Doubles


class Entry(enum.IntEnum):
    """The numbers that describe a pass. From RADICES on they are places in the tables."""

    LENGTH = 0
    BLOCKS = 1
    RADICES = 2  # then 1
    ORDER = 3  # where in the work space each frequency ends up
    SOURCE_ROWS = 4  # −1 for a row of zeros
    SOURCE_BLOCKS = 5  # for each 16 columns: where they start, and how many there really are
    TARGET_ROWS = 6  # for each column, or −1
    KEPT = 7  # the count of frequencies that are written
    ROOTS = 8  # of unity, in `roots`


@inline
def _get(work: Pointer, i: int) -> Complex:
    return load(work, i), load(work, i + WIDTH)


@inline
def _turned(real: Vector, imaginary: Vector, roots: Pointer, power: int) -> Complex:
    cosine, sine = roots[2 * power], roots[2 * power + 1]
    return fma(real, cosine, imaginary * -sine), fma(real, sine, imaginary * cosine)


@inline
def _set(work: Pointer, i: int, real: Vector, imaginary: Vector, roots: Pointer, power: int) -> None:
    if power:
        real, imaginary = _turned(real, imaginary, roots, power)
    store(work, i, real)
    store(work, i + WIDTH, imaginary)


@inline
def _butterfly(work: Pointer, i: int, gap: int, radix: int, roots: Pointer, power: int, length: int) -> None:
    if radix == 4:
        (ar, ai), (cr, ci) = _get(work, i), _get(work, i + 2 * gap)
        pr, pi, qr, qi = ar + cr, ai + ci, ar - cr, ai - ci
        (br, bi), (dr, di) = _get(work, i + gap), _get(work, i + 3 * gap)
        rr, ri, sr, si = br + dr, bi + di, br - dr, bi - di
        _set(work, i, pr + rr, pi + ri, roots, 0)
        _set(work, i + gap, qr + si, qi - sr, roots, power)
        _set(work, i + 2 * gap, pr - rr, pi - ri, roots, 2 * power)
        _set(work, i + 3 * gap, qr - si, qi + sr, roots, 3 * power)
    elif radix == 2:
        (ar, ai), (br, bi) = _get(work, i), _get(work, i + gap)
        _set(work, i, ar + br, ai + bi, roots, 0)
        _set(work, i + gap, ar - br, ai - bi, roots, power)
    else:
        _odd_butterfly(work, i, gap, radix, roots, power, length)


@routine
def _odd_butterfly(
    work: Pointer, i: int, gap: int, radix: int, roots: Pointer, power: int, length: int
) -> None:
    """From the sums and differences of opposite inputs, which lie beyond the rows of the work space."""
    spare, (zr, zi), unit = shifted(work, length * COLUMNS), _get(work, i), length // radix
    total_real, total_imaginary = zr, zi
    for j in range(1, radix // 2 + 1):
        (ar, ai), (br, bi) = _get(work, i + j * gap), _get(work, i + (radix - j) * gap)
        _set(spare, j * COLUMNS, ar + br, ai + bi, roots, 0)
        _set(spare, (radix - j) * COLUMNS, ar - br, ai - bi, roots, 0)
        total_real, total_imaginary = total_real + (ar + br), total_imaginary + (ai + bi)
    _set(work, i, total_real, total_imaginary, roots, 0)
    for k in range(1, radix // 2 + 1):
        even_real, even_imaginary, odd_real, odd_imaginary, angle = zr, zi, splat(0.0), splat(0.0), 0
        for j in range(1, radix // 2 + 1):
            angle += k * unit - length * (angle + k * unit >= length)
            (sr, si), (dr, di) = _get(spare, j * COLUMNS), _get(spare, (radix - j) * COLUMNS)
            cosine, sine = roots[2 * angle], roots[2 * angle + 1]
            even_real, even_imaginary = fma(sr, cosine, even_real), fma(si, cosine, even_imaginary)
            odd_real, odd_imaginary = fma(di, -sine, odd_real), fma(dr, sine, odd_imaginary)
        _set(work, i + k * gap, even_real + odd_real, even_imaginary + odd_imaginary, roots, k * power)
        far = radix - k
        _set(work, i + far * gap, even_real - odd_real, even_imaginary - odd_imaginary, roots, far * power)


@inline
def fourier_columns(work: Pointer, length: int, radices: Pointer, roots: Pointer) -> None:
    stage, size, stride = 0, length, 1
    while size > 1:
        radix = radices[stage]
        part = size // radix
        for start in range(0, length, size):
            for j in range(part):
                _butterfly(work, (start + j) * COLUMNS, part * COLUMNS, radix, roots, j * stride, length)
        stage, size, stride = stage + 1, part, stride * radix


@inline
def _separate(work: Pointer, length: int, order: Pointer) -> None:
    """From the Fourier transform of u + iv to twice the Hartley transforms of u and v."""
    for k in range(length // 2 + 1):
        own, opposite = order[k], order[length - k if k else 0]
        (ar, ai), (br, bi) = _get(work, own), _get(work, opposite)
        even_u, odd_u, even_v, odd_v = ar + br, bi - ai, ai + bi, ar - br
        _set(work, own, even_u + odd_u, even_v + odd_v, work, 0)
        _set(work, opposite, even_u - odd_u, even_v - odd_v, work, 0)


@routine
def _one_pass(s: Hartley, entry: Pointer, source: Pointer, target: Pointer, weighted: bool) -> None:
    tables, work, length = s.tables, s.work, entry[Entry.LENGTH.value]
    order, rows = shifted(tables, entry[Entry.ORDER.value]), shifted(tables, entry[Entry.SOURCE_ROWS.value])
    starts, targets = (
        shifted(tables, entry[Entry.SOURCE_BLOCKS.value]),
        shifted(tables, entry[Entry.TARGET_ROWS.value]),
    )
    for block in range(0, entry[Entry.BLOCKS.value], 2):
        for half in range(2):
            start, real = starts[2 * (block + half)], lane_numbers() < starts[2 * (block + half) + 1]
            for row in range(length):
                values = load(source, rows[row] + start) if rows[row] >= 0 else splat(0.0)
                if weighted:
                    values *= load(s.spectrum, rows[row] + start)
                store(work, row * COLUMNS + half * WIDTH, where(real, values, 0.0))
        fourier_columns(
            work,
            length,
            shifted(tables, entry[Entry.RADICES.value]),
            shifted(s.roots, entry[Entry.ROOTS.value]),
        )
        _separate(work, length, order)
        for column in range(0, COLUMNS, TILE):
            # Backwards, so that what overruns the end of a row is overwritten by the next.
            for k in range((entry[Entry.KEPT.value] - 1) // TILE * TILE, -1, -TILE):
                transpose(
                    shifted(work, column),
                    shifted(order, k),
                    shifted(target, k),
                    shifted(targets, block * WIDTH + column),
                )


@inline
def _take_turns(s: Hartley, first: int, stop: int, field: Pointer, out: Pointer) -> None:
    """The spectrum is applied where the forward passes lead on to the others."""
    source, target, spare = field, s.even, s.odd
    for turn in range(first, stop):
        entry = shifted(s.tables, turn * (Entry.ROOTS.value + 1))
        _one_pass(s, entry, source, out if turn == stop - 1 else target, first < turn == s.axes)
        source, target, spare = target, spare, target


def convolve(s: Hartley, field: Pointer, out: Pointer, h: float, t: float) -> int:
    _take_turns(s, 0, 2 * s.axes, field, out)
    return 0


def forward(s: Hartley, field: Pointer, modes: Pointer, h: float, t: float) -> int:
    _take_turns(s, 0, s.axes, field, modes)
    return 0


def backward(s: Hartley, modes: Pointer, out: Pointer, h: float, t: float) -> int:
    _take_turns(s, s.axes, 2 * s.axes, modes, out)
    return 0
