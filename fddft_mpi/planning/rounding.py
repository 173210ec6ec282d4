"""What `random.placement.round_at_random` is given, and the variance that it adds to a start."""

import numpy as np

THIN_BELOW, THICK_FROM = 10, 25  # particles: a cell turns thin below the first, and thick again at the second


def is_thin(expected: np.ndarray) -> np.ndarray:
    return expected < THIN_BELOW - 1e-6


def whole_and_fractions(expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A count that rounding has left just short of a whole number is that number."""
    whole = np.floor(np.minimum(expected * (1 + 1e-12), expected + 0.25)).astype(int)
    return whole, (expected - whole).clip(0)


def start_variance(expected: np.ndarray, rounded: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance of `weights` @ counts. The fullest cell, unless it is rounded too, keeps the total exact."""
    if not rounded.all():
        weights = weights - weights[..., expected.argmax(), None]
    return rounding_variance(expected[rounded], weights[..., rounded])


def total_variance(expected: np.ndarray, rounded: np.ndarray) -> float:
    if not rounded.all():
        return 0.0
    fraction = float(whole_and_fractions(expected)[1].sum() % 1)
    return fraction * (1 - fraction)


def rounding_variance(expected: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance of `weights` @ counts.

    Each game between a cell and the holder is fair, so the variances of the games add up. Only who holds is
    random, not how much; `mean` and `square` are the moments of the holder's weight.
    """
    held, (mean, square, variance) = 0.0, np.zeros((3, *weights.shape[:-1]))
    for fraction, own in zip(whole_and_fractions(expected)[1], np.moveaxis(weights, -1, 0), strict=True):
        joint = held + fraction
        if joint < 1:
            stake, takes_over, held = held * fraction, fraction / (joint or 1.0), joint
        else:
            stake, takes_over, held = (1 - held) * (1 - fraction), (1 - fraction) / (2 - joint), joint - 1
        variance = variance + stake * (square - 2 * mean * own + own**2)
        mean, square = mean + takes_over * (own - mean), square + takes_over * (own**2 - square)
    return variance + held * (1 - held) * square
