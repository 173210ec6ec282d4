"""Binomial and Poisson draws, as whole numbers in vectors of doubles. No lane's draw depends on another's.

Small means invert the distribution. Large ones use Hörmann's transformed rejection (doi:10.1080/00949659308811496
and doi:10.1016/0167-6687(93)90997-4), without its squeeze: some lane nearly always needs the full test.
"""

import math

import numpy as np

from fddft_mpi.random.streams import Place, Purpose, Stream, uniform_pair
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import exp, polynomial, positive_log
from fddft_mpi.simd.vectors import Vector, bit_set, fma, lanes_of, minimum, splat, sqrt, view, where

LARGE_MEAN = 40.0
ATTEMPTS = 256  # nodes that a draw may use. Under a quarter of attempts fail
_HEADROOM = 1.01  # any hat above the distribution is exact, and the published ones all but touch it
_ROUNDER = 1.5 * 2.0**52
_STIRLING_SERIES = (-1 / 1680, 1 / 1260, -1 / 360, 1 / 12)

Hat = tuple[Vector, Vector, Vector, Vector]  # Hörmann's a and b, the centre less the mode, and the height


@inline
def nearest_whole(x: Vector) -> Vector:
    """For |x| < 2⁵¹."""
    return (x + _ROUNDER) - _ROUNDER


@inline
def _log1p(x: Vector) -> Vector:
    rounded = 1.0 + x
    return positive_log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def _stirling(x: Vector) -> Vector:
    """What Stirling's formula lacks of ln Γ(x). Where it is rough, below 10, draws are rarer than 1e-8."""
    inverse = 1.0 / x
    return inverse * polynomial(inverse * inverse, _STIRLING_SERIES)


@inline
def chance_of(yes: Vector, no: Vector) -> tuple[Vector, Vector]:
    """From two weights: the lesser chance p, negated if it is that of `no`; and ln(1 − p)."""
    lesser = where(yes + no > 0.0, minimum(yes, no) / (yes + no), 0.0)
    return where(yes > no, lesser * -1.0, lesser), _log1p(-lesser)


@inline
def _invert(u: Vector, wanted: Vector, log_of_none: Vector, first: Vector, fall: Vector) -> Vector:
    """The k at which the sum of f reaches u, where f(k + 1)/f(k) = (first − k × fall)/(k + 1)."""
    term, drawn, k = where(wanted, exp(log_of_none), 0.0), splat(0.0), 0.0
    while True:
        u -= term
        term *= fma(fall, -k, first) * (1.0 / (k + 1.0))
        wanted &= (u > 0.0) & (term > 1e-40)  # rounding can leave the whole sum short of u
        if not bit_set(wanted):
            return drawn
        k += 1.0
        drawn, term = where(wanted, k, drawn), where(wanted, term, 0.0)


@inline
def binomial_hat(n: Vector, p: Vector) -> tuple[Vector, Hat]:
    """The mode, and the hat in units of the chance of the mode."""
    mode, spread = nearest_whole(fma(n + 1.0, p, -0.5)), sqrt(n * p * (1.0 - p))
    width = fma(spread, 2.53, 1.15)
    tail, height = fma(width, 0.0248, fma(p, 0.01, -0.0873)), (2.83 + 5.1 / width) * spread
    return mode, (tail, width, fma(n, p, -mode) + 0.5, height * _HEADROOM)


@inline
def binomial_log_ratio(n: Vector, p: Vector, mode: Vector, k: Vector) -> Vector:
    """ln f(k)/f(mode), in a form that keeps its digits at any n."""
    gap, below, above = k - mode, mode + 1.0, n - mode + 1.0
    value = gap * positive_log(above * p / (below * (1.0 - p)))
    value -= (k + 0.5) * _log1p(gap / below) + (n - k + 0.5) * _log1p(-gap / above)
    return value + (_stirling(below) + _stirling(above)) - (_stirling(k + 1.0) + _stirling(n - k + 1.0))


@inline
def poisson_hat(mean: Vector) -> tuple[Vector, Hat]:
    """The mode, and the hat in units of 1/√(2π mean)."""
    mode, width = nearest_whole(mean - 0.5), fma(sqrt(mean), 2.53, 0.931)
    height = (1.1239 + 1.1328 / (width - 3.4)) * sqrt(2 * math.pi * mean)
    return mode, (fma(width, 0.02483, -0.059), width, mean - mode + 0.43, height * _HEADROOM)


@inline
def poisson_log_ratio(mean: Vector, k: Vector) -> Vector:
    """ln f(k)√(2π mean)."""
    gap = k + 1.0 - mean
    return gap - (k + 0.5) * _log1p(gap / mean) - _stirling(k + 1.0)


@inline
def propose(mode: Vector, hat: Hat, u: Vector) -> tuple[Vector, Vector]:
    """The count that a uniform number stands for, and the height of the hat there."""
    tail, width, centre, height = hat
    inverse = 1.0 / (0.5 - abs(u - 0.5))
    offset = fma(fma(2.0 * tail, inverse, width), u - 0.5, centre)
    return mode + nearest_whole(offset - 0.5), height / fma(tail, inverse * inverse, width)


@routine
def large_binomial(s: Stream, place: Place, draw: int, node: int, n: Vector, p: Vector, lanes: int) -> Vector:
    (mode, hat), drawn = binomial_hat(n, p), splat(0.0)
    while lanes:
        u, v = uniform_pair(s, place, 4 * Purpose.HOP_ATTEMPT.value + draw, node)
        k, height = propose(mode, hat, u)
        fits = (k >= 0.0) & (k <= n) & (positive_log(v * height) <= binomial_log_ratio(n, p, mode, k))
        drawn, lanes, node = where(lanes_of(lanes), k, drawn), lanes & ~bit_set(fits), node + 1
    return drawn


@routine
def _large_poisson(s: Stream, place: Place, draw: int, node: int, mean: Vector, lanes: int) -> Vector:
    (mode, hat), drawn = poisson_hat(mean), splat(0.0)
    while lanes:
        u, v = uniform_pair(s, place, 4 * Purpose.HOP_ATTEMPT.value + draw, node)
        k, height = propose(mode, hat, u)
        fits = (k >= 0.0) & (positive_log(v * height) <= poisson_log_ratio(mean, k))
        drawn, lanes, node = where(lanes_of(lanes), k, drawn), lanes & ~bit_set(fits), node + 1
    return drawn


@inline
def binomial(
    s: Stream, place: Place, draw: int, node: int, u: Vector, n: Vector, chance: Vector, log_of_rest: Vector
) -> Vector:
    """Of `n` trials, at a chance from `chance_of`. A small mean takes `u`, and a large one draws at the address."""
    p, drawn = abs(chance), splat(0.0)
    large = n * p >= LARGE_MEAN
    small = ~large & (u > 1.0 - n * p)  # the chance of none is at least 1 − mean
    if bit_set(small):
        odds = p / (1.0 - p)
        drawn = minimum(_invert(u, small, n * log_of_rest, n * odds, odds), n)
    if bit_set(large):
        drawn = where(large, large_binomial(s, place, draw, node, n, p, bit_set(large)), drawn)
    return where(view(chance, np.int64) < 0, n - drawn, drawn)


@inline
def poisson(s: Stream, place: Place, draw: int, node: int, u: Vector, mean: Vector) -> Vector:
    large, drawn = mean >= LARGE_MEAN, splat(0.0)
    small = ~large & (u > 1.0 - mean)
    if bit_set(small):
        drawn = _invert(u, small, -mean, mean, splat(0.0))
    if bit_set(large):
        drawn = where(large, _large_poisson(s, place, draw, node, mean, bit_set(large)), drawn)
    return drawn
