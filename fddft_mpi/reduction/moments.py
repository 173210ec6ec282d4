"""Central moments, merged in pairs up a binary tree (Chan et al. 1983; Pébay, doi:10.2172/1028931).

An accumulator is an array [component][feature]. With d the deviation from the mean, its components are

    SPREAD    mean, Σd²
    MOMENTS   mean, Σd², Σd³, Σd⁴
    MODES     for complex features: mean (2), Σ|d|², Σd² (2), Σ|d|²d (2), Σ|d|⁴

A subtree has the same bits whether `reduce_rows` makes it at once or `join` makes it from its halves.
"""

import threading

import numpy as np

from fddft_mpi.simd.compiling import inline, kernel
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
)
from fddft_mpi.simd.vectors import WIDTH, Vector, deinterleave, fma, splat

SPREAD, MOMENTS, MODES = 2, 4, 8  # each is its number of components
_LEVELS = 34
_AHEAD = 8  # rows
_TILE = 4 * WIDTH  # features whose partial sums stay in the first-level cache
# Callers bring the work space: a kernel that allocates makes numba import much more at every start.
_SPACE = (_LEVELS * MODES + 4) * _TILE
_THREAD = threading.local()


@inline
def _part(accumulator: Pointer, component: int, i: int) -> Vector:
    return load(accumulator, component * _TILE + i)


@inline
def _set(accumulator: Pointer, component: int, i: int, value: Vector) -> None:
    store(accumulator, component * _TILE + i, value)


@inline
def _join_real(a: Pointer, b: Pointer, i: int, wa: float, wb: float, n: float, components: int) -> None:
    """Add b to a. `wa` and `wb` are their shares of the n values."""
    delta = _part(b, 0, i) - _part(a, 0, i)
    a2, b2, square, between = _part(a, 1, i), _part(b, 1, i), delta * delta, n * wa * wb
    _set(a, 0, i, fma(delta, wb, _part(a, 0, i)))
    _set(a, 1, i, fma(square, between, a2 + b2))
    if components == MOMENTS:
        a3, b3 = _part(a, 2, i), _part(b, 2, i)
        third = fma(square, between * (wa - wb), 3 * wa * b2 - 3 * wb * a2)
        fourth = fma(square, between * (1 - 3 * wa * wb), 6 * wa * wa * b2 + 6 * wb * wb * a2)
        _set(a, 2, i, fma(delta, third, a3 + b3))
        cross = fma(delta, fourth, 4 * wa * b3 - 4 * wb * a3)
        _set(a, 3, i, fma(delta, cross, _part(a, 3, i) + _part(b, 3, i)))


@inline
def _join_modes(a: Pointer, b: Pointer, i: int, wa: float, wb: float, n: float) -> None:
    x, y = _part(b, 0, i) - _part(a, 0, i), _part(b, 1, i) - _part(a, 1, i)
    norm, xx, xy, between = fma(x, x, y * y), fma(x, x, -(y * y)), 2.0 * x * y, n * wa * wb
    a2, ax, ay, a3x, a3y = _part(a, 2, i), _part(a, 3, i), _part(a, 4, i), _part(a, 5, i), _part(a, 6, i)
    b2, bx, by, b3x, b3y = _part(b, 2, i), _part(b, 3, i), _part(b, 4, i), _part(b, 5, i), _part(b, 6, i)
    _set(a, 0, i, fma(x, wb, _part(a, 0, i)))
    _set(a, 1, i, fma(y, wb, _part(a, 1, i)))
    _set(a, 2, i, fma(norm, between, a2 + b2))
    _set(a, 3, i, fma(xx, between, ax + bx))
    _set(a, 4, i, fma(xy, between, ay + by))
    radial = fma(norm, between * (wa - wb), 2 * wa * b2 - 2 * wb * a2)
    px, py = wa * bx - wb * ax, wa * by - wb * ay
    _set(a, 5, i, fma(x, radial + px, fma(y, py, a3x + b3x)))
    _set(a, 6, i, fma(y, radial - px, fma(x, py, a3y + b3y)))
    fourth = norm * fma(norm, between * (1 - 3 * wa * wb), 4 * wa * wa * b2 + 4 * wb * wb * a2)
    fourth = fma(
        xx, 2 * wa * wa * bx + 2 * wb * wb * ax, fma(xy, 2 * wa * wa * by + 2 * wb * wb * ay, fourth)
    )
    fourth = fma(x, 4 * wa * b3x - 4 * wb * a3x, fma(y, 4 * wa * b3y - 4 * wb * a3y, fourth))
    _set(a, 7, i, _part(a, 7, i) + _part(b, 7, i) + fourth)


@inline
def _join_tile(a: Pointer, b: Pointer, width: int, na: float, nb: float, components: int) -> None:
    n = na + nb
    wa, wb = na / n, nb / n
    for i in range(0, width, WIDTH):
        if components == MODES:
            _join_modes(a, b, i, wa, wb, n)
        else:
            _join_real(a, b, i, wa, wb, n, components)


@inline
def _pair_tile(out: Pointer, one: Pointer, other: Pointer, width: int, components: int) -> None:
    """The accumulator of two rows."""
    zero = splat(0.0)
    for i in range(0, width, WIDTH):
        if components == MODES:
            real, imaginary = deinterleave(load(one, 2 * i), load(one, 2 * i + WIDTH))
            x, y = deinterleave(load(other, 2 * i), load(other, 2 * i + WIDTH))
            x, y = x - real, y - imaginary
            norm = fma(x, x, y * y)
            _set(out, 0, i, fma(x, 0.5, real))
            _set(out, 1, i, fma(y, 0.5, imaginary))
            _set(out, 2, i, 0.5 * norm)
            _set(out, 3, i, 0.5 * fma(x, x, -(y * y)))
            _set(out, 4, i, x * y)
            _set(out, 5, i, zero)
            _set(out, 6, i, zero)
            _set(out, 7, i, 0.125 * norm * norm)
        else:
            delta = load(other, i) - load(one, i)
            square = delta * delta
            _set(out, 0, i, fma(delta, 0.5, load(one, i)))
            _set(out, 1, i, 0.5 * square)
            _set(out, 2, i, zero)
            _set(out, 3, i, 0.125 * square * square)


@inline
def _copy(source: Pointer, target: Pointer, count: int) -> None:
    for i in range(0, count, WIDTH):
        store_some(target, i, load_some(source, i, count - i), count - i)


@kernel
def reduce_rows(rows: np.ndarray, out: np.ndarray, space: np.ndarray) -> None:
    """The accumulator of 2, 4, 8, ... rows. Complex features come as pairs of floats."""
    (count, length), (components, features) = rows.shape, out.shape
    floats, size = length // features, MODES * _TILE
    stack, spare = pointer(space), shifted(pointer(space), _LEVELS * size)
    for first in range(0, features, _TILE):
        width, top = min(_TILE, features - first), 0
        for row in range(0, count, 2):
            one = shifted(pointer(rows), row * length + first * floats)
            other = shifted(one, length)
            if (row + 1) * length + (first + width + WIDTH) * floats > rows.size:  # never read past the end
                for i in range(0, 2 * _TILE, WIDTH):
                    store(spare, i, load_some(one, i, width * floats - i))
                    store(spare, 2 * _TILE + i, load_some(other, i, width * floats - i))
                one, other = spare, shifted(spare, 2 * _TILE)
            # Rows lie too far apart for the processor to guess. After the last come the next tiles of the first.
            coming = row + _AHEAD
            coming = (coming & count - 1) * length + (first + coming // count * _TILE) * floats
            for i in range(0, width * floats, TILE):
                prefetch(pointer(rows), coming + i)
                prefetch(pointer(rows), coming + length + i)
            _pair_tile(shifted(stack, top * size), one, other, width, components)
            held = 2
            while row & held:
                top -= 1
                earlier = shifted(stack, top * size)
                _join_tile(earlier, shifted(earlier, size), width, float(held), float(held), components)
                held *= 2
            top += 1
        for component in range(components):
            _copy(
                shifted(stack, component * _TILE), shifted(pointer(out), component * features + first), width
            )


@kernel
def join(a: np.ndarray, b: np.ndarray, count_a: float, count_b: float, space: np.ndarray) -> None:
    """Add b to a."""
    components, features = a.shape
    one, other = pointer(space), shifted(pointer(space), MODES * _TILE)
    for first in range(0, features, _TILE):
        width = min(_TILE, features - first)
        for component in range(components):
            _copy(shifted(pointer(a), component * features + first), shifted(one, component * _TILE), width)
            _copy(shifted(pointer(b), component * features + first), shifted(other, component * _TILE), width)
        _join_tile(one, other, width, count_a, count_b, components)
        for component in range(components):
            _copy(shifted(one, component * _TILE), shifted(pointer(a), component * features + first), width)


def _space() -> np.ndarray:
    """One for each thread."""
    if not hasattr(_THREAD, "space"):
        _THREAD.space = aligned_zeros(_SPACE)
    return np.asarray(_THREAD.space)


def accumulate(rows: np.ndarray, components: int) -> np.ndarray:
    """The accumulator of 0, 1, 2, 4, ... rows."""
    out = np.empty((components, *rows.shape[1:]))
    if len(rows) > 1 and out.size:
        flat = np.ascontiguousarray(rows).reshape(len(rows), -1).view(float)
        reduce_rows(flat, out.reshape(components, -1), _space())
        return out
    out.fill(0.0)
    if len(rows) == 1:
        out[0] = rows[0].real
        if components == MODES:
            out[1] = rows[0].imag
    return out


def merge(a: np.ndarray, b: np.ndarray, count_a: int, count_b: int) -> np.ndarray:
    """It may overwrite `a`."""
    a, b = (one if one.flags.carray else one.copy() for one in (a, b))
    join(a.reshape(len(a), -1), b.reshape(len(b), -1), float(count_a), float(count_b), _space())
    return a
