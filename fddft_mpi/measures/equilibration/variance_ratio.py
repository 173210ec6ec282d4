"""The tail of the F distribution. Importing SciPy's would take a sixth of a short run's time."""

import math

import numpy as np

_MOST_TERMS, _TINY = 100_000, 1e-300


def _incomplete_beta(a: float, b: float, x: float, rest: float) -> float:
    """By its continued fraction and Lentz's method, for x below the mean. `rest` is 1 − x."""
    fraction, upper, lower = 1.0, 1.0, 0.0
    for term in range(1, _MOST_TERMS):
        m = term // 2
        factor = (-(a + m) * (a + b + m) if term % 2 else m * (b - m)) * x / ((a + term - 1) * (a + term))
        upper, lower = (1 + factor / upper) or _TINY, 1 / ((1 + factor * lower) or _TINY)
        fraction *= upper * lower
        if term % 2 and abs(upper * lower - 1) < 1e-12:
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(a * math.log(x) + b * math.log(rest) - log_beta) / (a * fraction)


def _tail(ratio: float, above: float, below: float) -> float:
    if not (ratio >= 0 and 0 < above < math.inf and 0 < below < math.inf):
        return math.nan
    x = below / (below + above * ratio)
    if x in (0, 1):
        return x
    a, b, rest = below / 2, above / 2, above * ratio / (below + above * ratio)
    return (
        _incomplete_beta(a, b, x, rest) if x < (a + 1) / (a + b + 2) else 1 - _incomplete_beta(b, a, rest, x)
    )


def tail(
    ratio: np.ndarray, freedom_above: np.ndarray | float, freedom_below: np.ndarray | float
) -> np.ndarray:
    """The chance that a ratio of variances is this large."""
    given = np.broadcast(ratio, freedom_above, freedom_below)
    return np.reshape([_tail(*map(float, one)) for one in given], given.shape)
