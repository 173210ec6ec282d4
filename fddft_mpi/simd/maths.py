"""Elementary functions on vectors. The C library's do not vectorise, and differ between machines."""

import math

import numpy as np

from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.vectors import (
    WIDTH,
    Vector,
    bit_set,
    cast,
    deinterleave,
    fma,
    lane,
    maximum,
    minimum,
    pinned,
    view,
    where,
)

_LN2_HIGH = 0.693147180369123816490  # 32 bits, so that its multiples are exact
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = 2.0**-1022
_EXPM1_SERIES = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_SINGLE_ROUNDER, _SINGLE_EXPM1_SERIES = 1.5 * 2.0**23, _EXPM1_SERIES[-7:]
_ATANH_EVEN, _ATANH_ODD = (tuple(2 / n for n in range(highest, 0, -4)) for highest in (21, 19))
# (B(d) − 1 + d/2)/d² in d², for |d| ≤ 2: the Bernoulli series, economised to an error of 7e-18.
_BERNOULLI_SERIES = (
    *(-1.3353284066568832e-16, 7.939122545738755e-15, -3.3607045869831e-13, 1.337453631372164e-11),
    *(-5.284052060828175e-10, 2.087674239758217e-08, -8.267195678332887e-07, 3.306878306602823e-05),
    *(-0.0013888888888885572, 0.08333333333333333),
)


@inline
def polynomial(x: Vector, coefficients: tuple[float, ...]) -> Vector:
    """Horner's rule, highest power first."""
    value = pinned(coefficients[0], x)
    for coefficient in coefficients[1:]:
        value = fma(value, x, pinned(coefficient, x))
    return value


@inline
def polynomial_of_both(x: Vector, y: Vector, coefficients: tuple[float, ...]) -> tuple[Vector, Vector]:
    """In turns, so that neither waits for its own last result."""
    of_x = of_y = pinned(coefficients[0], x)
    for coefficient in coefficients[1:]:
        of_x, of_y = fma(of_x, x, pinned(coefficient, x)), fma(of_y, y, pinned(coefficient, x))
    return of_x, of_y


@inline
def positive_log(x: Vector) -> Vector:
    """ln x for a normal, finite, positive x."""
    bits = view(x, np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = view(bits - (exponent << 52), np.float64)
    power = cast(cast(exponent, np.int32), np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    square = s * s  # the even and the odd terms of the series do not wait for each other
    odd, even = polynomial(square * square, _ATANH_ODD), polynomial(square * square, _ATANH_EVEN)
    return fma(power, _LN2_HIGH, fma(s, fma(odd, square, even), power * _LN2_LOW))


@inline
def log(x: Vector) -> Vector:
    """ln x for any x. Subnormal numbers count as zero."""
    value = where(x < _SMALLEST_NORMAL, where(x < 0.0, np.nan, -np.inf), positive_log(x))
    return where(x < np.inf, value, x)


@inline
def _split_exponential(x: Vector) -> tuple[Vector, Vector]:
    """(2ⁿ, p) with eˣ = 2ⁿ(1 + p), for |x| ≤ 708."""
    rounded = fma(x, 1 / math.log(2.0), _ROUNDER)
    n = rounded - _ROUNDER
    r = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, x))
    return view((view(rounded, np.int64) + 1023) << 52, np.float64), r * polynomial(r, _EXPM1_SERIES)


@inline
def exp(x: Vector) -> Vector:
    scale, p = _split_exponential(x)
    return where(x < -708.0, 0.0, where(x > 709.0, np.inf, fma(scale, p, scale)))


@inline
def single_exp(x: Vector) -> tuple[Vector, Vector]:
    """eˣ and eˣ − 1 in single precision, with x cut off at ±80."""
    x = minimum(pinned(80.0, x), maximum(pinned(-80.0, x), x))
    rounded = fma(x, 1 / math.log(2.0), _SINGLE_ROUNDER)
    n = rounded - _SINGLE_ROUNDER
    r = fma(n, 0.693359375 - math.log(2.0), fma(n, -0.693359375, x))
    scale, p = (
        view((view(rounded, np.int32) + 127) << 23, np.float32),
        r * polynomial(r, _SINGLE_EXPM1_SERIES),
    )
    return fma(scale, p, scale), fma(scale, p, scale - 1.0)


@inline
def single_bernoulli(d: Vector) -> Vector:
    """B(d) in single precision, and no less than B(80). NaN stays NaN."""
    d = where(abs(d) < 1e-20, 1e-20, minimum(pinned(80.0, d), d))
    return d / single_exp(d)[1]


@inline
def _steep_bernoulli_pair(d: Vector) -> tuple[Vector, Vector]:
    size = abs(d)
    x = minimum(maximum(size, 1e-100), 600.0)
    scale, p = _split_exponential(x)
    uphill = x / fma(scale, p, scale - 1.0)
    downhill = uphill + size
    return where(d > 0.0, uphill, downhill), where(d < 0.0, uphill, downhill)


@inline
def bernoulli_pair(d: Vector) -> tuple[Vector, Vector]:
    """B(d) and B(−d), where B(d) = d/(eᵈ − 1). NaN stays NaN. No lane's bits depend on another's value."""
    square, one, half = d * d, pinned(1.0, d), pinned(0.5, d)
    series, steep = polynomial(square, _BERNOULLI_SERIES), square > pinned(4.0, d)
    forward, backward = fma(square, series, fma(-d, half, one)), fma(square, series, fma(d, half, one))
    if bit_set(steep):
        steep_forward, steep_backward = _steep_bernoulli_pair(d)
        return where(steep, steep_forward, forward), where(steep, steep_backward, backward)
    return forward, backward


@inline
def clipped_sqrt(x: Vector) -> Vector:
    """√max(x, 0) to rounding, by Newton's method: several of these outrun the divider unit."""
    x = maximum(x, 0.0)
    bits, half = view(x, np.int64), pinned(0.5, x)
    inverse = view(pinned(0x5FE6EB50C7B537A9, bits) - (bits >> 1), np.float64)
    root, half_inverse = x * inverse, half * inverse
    for _ in range(3):
        shortfall = fma(-root, half_inverse, half)
        root, half_inverse = fma(root, shortfall, root), fma(half_inverse, shortfall, half_inverse)
    return fma(fma(-root, root, x), half_inverse, root)


@inline
def lane_sum(values: Vector) -> float:
    total = 0.0
    for index in range(WIDTH):
        total += lane(values, index)
    return total


@inline
def lane_minimum(values: Vector) -> Vector:
    """The least of the lanes, in every lane."""
    for _ in range(4):
        even, odd = deinterleave(values, values)
        values = minimum(even, odd)
    return values
