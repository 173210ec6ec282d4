"""Running sums along each trajectory, for stationary statistics. Arrays are [trajectory][...][float]."""

import numpy as np

from fddft_mpi.kernels.jit import kernel


@kernel
def add_to_averages(samples: np.ndarray, seen: int, mean: np.ndarray, squares: np.ndarray) -> None:
    """Welford's update with `samples` [trajectory][sample][float], after `seen` earlier ones."""
    for row in range(samples.shape[0]):
        average, spread = mean[row], squares[row]
        for sample in range(samples.shape[1]):
            values, share = samples[row, sample], 1.0 / (seen + sample + 1)
            for i in range(len(values)):
                delta = values[i] - average[i]
                average[i] += delta * share
                spread[i] += delta * delta * (1.0 - share)


@kernel
def add_to_lags(modes: np.ndarray, seen: int, recent: np.ndarray, changes: np.ndarray) -> None:
    """Add |mode(t) − mode(t − lag)|² to `changes`, from the ring of `recent` samples."""
    lags = recent.shape[1]
    for row in range(modes.shape[0]):
        for sample in range(modes.shape[1]):
            now, index = modes[row, sample], seen + sample
            for lag in range(1, min(lags, index) + 1):
                then, total = recent[row, (index - lag) % lags], changes[row, lag - 1]
                for k in range(len(total)):
                    real, imaginary = now[2 * k] - then[2 * k], now[2 * k + 1] - then[2 * k + 1]
                    total[k] += real * real + imaginary * imaginary
            oldest = recent[row, index % lags]
            for i in range(len(now)):
                oldest[i] = now[i]
