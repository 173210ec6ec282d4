"""Multinomial draws for a queue of cells, each with a count and a chance for every direction.

The queue is worked off in short loops of single precision, which overlap well. A chance keeps seven digits
however small it is, down to the 2⁻³² of a uniform number. Counts stay in double precision, and whole.
"""

import numpy as np

from fddft_mpi.random.counts import LARGE_MEAN, large_binomial, nearest_whole
from fddft_mpi.random.streams import Place, Purpose, Stream, quick_words
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import polynomial, single_exp
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, shifted, store
from fddft_mpi.simd.structs import Doubles, Singles, Struct, Unsigned
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, cast, fma, maximum, minimum, splat, view, where

QUEUE = 16 * WIDTH  # cells. A row of its arrays has room for two more vectors
ROW = QUEUE + 2 * WIDTH
MOST_PARTICLES = 2.0**50  # in a cell: a density still tells the count
# Rows of `singles`, and of `doubles`
CHANCES, _UNIFORMS, _TOTAL, _REST, _SHARE, _TAIL, _TERM, _ODDS = 0, 6, 14, 15, 16, 17, 18, 19
_INVERSES, SINGLE_ROWS = 20, 21  # 1, 1/2, 1/3, ...
COUNT, _FRACTION, SENT, DOUBLE_ROWS = 0, 1, 2, 8
_ATANH = tuple(-2 / n for n in range(13, 0, -2))
_TERMS_AT_ONCE = 4  # between asking whether any lane needs more


class Queue(Struct):
    stream: Stream
    axes: int
    tolerance: float  # a count this near a whole number is that number
    singles: Singles  # rows
    doubles: Doubles
    places: Unsigned


@inline
def _place(s: Queue, j: int) -> Place:
    return load(s.places, j), load(s.places, ROW + j)


@inline
def _draw_uniforms(s: Queue, filled: int, node: int) -> None:
    """One for each direction, and one for the fraction."""
    for call in range(s.axes // 2 + 1):
        uniforms = shifted(s.singles, (_UNIFORMS + 4 * call) * ROW)
        for j in range(0, filled, WIDTH):
            words = quick_words(s.stream, _place(s, j), 4 * Purpose.THIN_HOP.value + call, node)
            for k in range(4):
                whole = cast(view(words[k] >> 1, np.int32), np.float32)
                store(uniforms, k * ROW + j, fma(whole, 2.0**-31, 2.0**-32))


@inline
def _split_counts(s: Queue, singles: Pointer, doubles: Pointer, filled: int) -> int:
    """Into whole particles and a fraction. Gives whether any cell needs `_send_fractions`."""
    tolerance, has_fractions = s.tolerance, 0
    for j in range(0, filled, WIDTH):
        total, count = load(singles, CHANCES * ROW + j), load(doubles, COUNT * ROW + j)
        for direction in range(1, 2 * s.axes):
            total += load(singles, (CHANCES + direction) * ROW + j)
        # Chances that add up to more than 1 are scaled down alike: the particle leaves, a little late.
        store(singles, _TOTAL * ROW + j, maximum(total, 1.0))
        store(singles, _REST * ROW + j, maximum(total, 1.0))
        whole = nearest_whole(count + (tolerance - 0.5))
        fraction = count - whole
        if bit_set(~(total < np.inf)) | bit_set(~(count < MOST_PARTICLES)):
            broken = (~(total < np.inf) & (count > 0.0)) | ~(count < MOST_PARTICLES)
            whole, fraction = where(broken, 0.0, whole), where(broken, np.nan, fraction)
        store(doubles, COUNT * ROW + j, whole)
        store(doubles, _FRACTION * ROW + j, fraction)
        has_fractions |= bit_set(~(fraction <= tolerance))
    return has_fractions


@inline
def _prepare_inversion(singles: Pointer, doubles: Pointer, direction: int, filled: int) -> None:
    """Each direction has its chance among the particles that the earlier ones have left."""
    for j in range(0, filled, WIDTH):
        chance, rest = load(singles, (CHANCES + direction) * ROW + j), load(singles, _REST * ROW + j)
        share = maximum(chance / maximum(rest, chance), 0.0)  # and 0 for NaN
        store(singles, _REST * ROW + j, rest - chance)
        store(singles, _SHARE * ROW + j, share)
        lesser = minimum(share, 1.0 - share)
        scaled = lesser / ((1.0 - lesser) * (2.0 - lesser))
        ratio = scaled * (1.0 - lesser)
        store(singles, _ODDS * ROW + j, scaled * (2.0 - lesser))
        store(singles, _TERM * ROW + j, ratio * polynomial(ratio * ratio, _ATANH))  # ln(1 − lesser)
    for j in range(0, filled, WIDTH):
        n = cast(load(doubles, COUNT * ROW + j), np.float32)
        none, less_one = single_exp(n * load(singles, _TERM * ROW + j))
        store(singles, _TERM * ROW + j, none)
        store(singles, _TAIL * ROW + j, -less_one)


@inline
def _invert(singles: Pointer, j: int, n: Vector, mean: Vector, u: Vector) -> Vector:
    """The number of k for which the chance of more than k exceeds u."""
    tail, term, odds = (
        load(singles, _TAIL * ROW + j),
        load(singles, _TERM * ROW + j),
        load(singles, _ODDS * ROW + j),
    )
    drawn, first, k = splat(np.float32(0.0)), fma(n, odds, odds), 0
    while True:
        for turn in range(_TERMS_AT_ONCE):
            drawn = where(u < tail, drawn + 1.0, drawn)
            term *= maximum(fma(first, singles[_INVERSES * ROW + k + turn], -odds), 0.0)
            tail -= term
        k += _TERMS_AT_ONCE
        # Rounding can leave the tail above u for good. Beyond the mean it is a few terms at most.
        tail = minimum(tail, where(mean < k, 16.0 * term, tail))
        if not bit_set(u < tail):
            break
    return minimum(drawn, n)


@inline
def _send_whole_particles(s: Queue, direction: int, filled: int, node: int) -> None:
    singles, doubles = s.singles, s.doubles
    _prepare_inversion(singles, doubles, direction, filled)
    for j in range(0, filled, WIDTH):
        count, share = load(doubles, COUNT * ROW + j), load(singles, _SHARE * ROW + j)
        n, lesser = cast(count, np.float32), minimum(share, 1.0 - share)
        mean = n * lesser
        u = where(mean < LARGE_MEAN, load(singles, (_UNIFORMS + direction) * ROW + j), 2.0)
        sent, large = cast(_invert(singles, j, n, mean, u), np.float64), bit_set(mean >= LARGE_MEAN)
        if large:
            drawn = large_binomial(
                s.stream, _place(s, j), direction, node, count, cast(lesser, np.float64), large
            )
            sent = where(mean >= LARGE_MEAN, drawn, sent)
        if bit_set(share > 0.5):
            sent = where(share > 0.5, count - sent, sent)
        store(doubles, (SENT + direction) * ROW + j, sent)
        store(doubles, COUNT * ROW + j, count - sent)


@inline
def _send_fractions(s: Queue, filled: int) -> None:
    """A fraction sends a whole particle, that much less often, if one is left. Else it hops as a lighter one."""
    singles, doubles = s.singles, s.doubles
    for j in range(0, filled, WIDTH):
        fraction, is_left = load(doubles, _FRACTION * ROW + j), load(doubles, COUNT * ROW + j) > 0.0
        fraction = where(fraction <= s.tolerance, 0.0, fraction)
        often, size = cast(where(is_left, fraction, 1.0), np.float32), where(is_left, 1.0, fraction)
        u = load(singles, (_UNIFORMS + 2 * s.axes) * ROW + j) * load(singles, _TOTAL * ROW + j)
        for direction in range(2 * s.axes):
            later, row = (
                u - often * load(singles, (CHANCES + direction) * ROW + j),
                (SENT + direction) * ROW + j,
            )
            sent = where((u >= 0.0) & (later < 0.0), size, 0.0)
            store(doubles, row, load(doubles, row) + fma(fraction, 0.0, sent))  # NaN fails the step
            u = later


@routine
def draw_hops(s: Queue, filled: int, node: int) -> None:
    """From the rows COUNT and CHANCES to the rows SENT."""
    store(s.doubles, COUNT * ROW + filled, splat(0.0))
    _draw_uniforms(s, filled, node)
    has_fractions = _split_counts(s, s.singles, s.doubles, filled)
    for direction in range(2 * s.axes):
        _send_whole_particles(s, direction, filled, node)
    if has_fractions:
        _send_fractions(s, filled)


def build_queue(stream: Stream, tolerance: float) -> Queue:
    s = Queue(
        stream=stream, axes=stream.grid.axes, tolerance=tolerance, places=aligned_zeros(2 * ROW, np.uint32)
    )
    s.singles, s.doubles = aligned_zeros(SINGLE_ROWS * ROW, np.float32), aligned_zeros(DOUBLE_ROWS * ROW)
    s.singles[_INVERSES * ROW :] = 1 / np.arange(1, ROW + 1)
    return s
