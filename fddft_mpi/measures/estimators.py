"""Variances and standard errors from the accumulators of `reduction.moments`."""

from collections.abc import Callable

import numpy as np

from fddft_mpi.reduction.tree import Arrays

_PIECE = 2**13  # features whose temporaries stay in the cache


def in_pieces(estimate: Callable[[np.ndarray], Arrays], accumulator: np.ndarray) -> Arrays:
    """What `estimate` gives of the whole, if it treats each feature on its own."""
    flat, found = accumulator.reshape(len(accumulator), -1), Arrays()
    for first in range(0, flat.shape[1], _PIECE):
        for name, values in estimate(flat[:, first : first + _PIECE]).items():
            if not first:
                found[name] = np.empty(flat.shape[1])
            found[name][first : first + _PIECE] = values
    return {name: values.reshape(accumulator.shape[1:]) for name, values in found.items()}


def variance(accumulator: np.ndarray, count: int) -> np.ndarray:
    """NaN for fewer than two values."""
    return accumulator[1] / (count - 1) if count > 1 else np.full(accumulator.shape[1:], np.nan)


def mean_error(accumulator: np.ndarray, count: int) -> np.ndarray:
    return np.sqrt(variance(accumulator, count) / count)


def variance_error(second: np.ndarray, fourth: np.ndarray, pseudo: np.ndarray, count: int) -> np.ndarray:
    """From Σ|d|², Σ|d|⁴ and |Σd²|. It assumes nothing about the distribution."""
    n = np.float64(count)
    spread = (n * fourth - second**2) / n + (second**2 + pseudo**2) / (n * (n - 1))
    return np.sqrt(np.maximum(spread, 0)) / (n - 1)


def mean_and_variance(name: str, accumulator: np.ndarray, count: int) -> Arrays:
    """NAME_mean and NAME_variance, with their errors."""
    return {
        f"{name}_mean": accumulator[0],
        f"{name}_mean_error": mean_error(accumulator, count),
        f"{name}_variance": variance(accumulator, count),
        f"{name}_variance_error": variance_error(accumulator[1], accumulator[3], accumulator[1], count),
    }


def deviations(values: np.ndarray, axis: int | tuple[int, ...] = 0) -> np.ndarray:
    """From a mean in extended precision, for the two-pass references."""
    return (values - values.mean(axis=axis, dtype=np.longdouble)).astype(float)
