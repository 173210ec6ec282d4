"""Running sums along each trajectory, for stationary statistics. Arrays are [trajectory][...][float]."""

import numpy as np

from fddft_mpi.simd.compiling import inline, kernel
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, load_some, pointer, shifted, store, store_some
from fddft_mpi.simd.vectors import WIDTH, deinterleave, fma


@kernel
def add_to_averages(
    samples: np.ndarray, first: int, seen: int, mean: np.ndarray, squares: np.ndarray
) -> None:
    """Welford's update with `samples` [trajectory][sample][float] from `first` on, after `seen` earlier ones."""
    rows, held, floats = samples.shape
    for row in range(rows):
        values = shifted(pointer(samples), (row * held + first) * floats)
        for i in range(0, floats, WIDTH):
            place, some = row * floats + i, floats - i
            average, spread = load_some(pointer(mean), place, some), load_some(pointer(squares), place, some)
            for sample in range(held - first):
                delta, share = (
                    load_some(values, sample * floats + i, some) - average,
                    1.0 / (seen + sample + 1),
                )
                average, spread = average + delta * share, spread + delta * delta * (1.0 - share)
            store_some(pointer(mean), place, average, some)
            store_some(pointer(squares), place, spread, some)


@inline
def _take(source: Pointer, floats: int, history: Pointer, entry: int) -> None:
    real, imaginary = deinterleave(load_some(source, 0, floats), load_some(source, WIDTH, floats - WIDTH))
    store(history, 2 * WIDTH * entry, real)
    store(history, 2 * WIDTH * entry + WIDTH, imaginary)


@kernel
def _add_to_lags(
    modes: np.ndarray,
    first: int,
    count: int,
    seen: int,
    recent: np.ndarray,
    changes: np.ndarray,
    space: np.ndarray,
) -> None:
    """Add |mode(t) − mode(t − lag)|² to `changes`, from the ring of `recent` samples.

    `space` has room for the history of 16 modes: 32 numbers for each lag and each sample.
    """
    (rows, held, floats), lags, history = modes.shape, recent.shape[1], pointer(space)
    earlier = min(lags, seen)
    for row in range(rows):
        for i in range(0, floats, 2 * WIDTH):
            ring, new = (
                shifted(pointer(recent), row * lags * floats + i),
                shifted(pointer(modes), (row * held + first) * floats + i),
            )
            some = floats - i
            for entry in range(earlier):
                _take(shifted(ring, (seen - earlier + entry) % lags * floats), some, history, entry)
            for sample in range(count):
                _take(shifted(new, sample * floats), some, history, earlier + sample)
            for lag in range(1, lags + 1):
                place = ((row * lags + lag - 1) * floats + i) // 2
                total, then = (
                    load_some(pointer(changes), place, some // 2),
                    shifted(history, -2 * WIDTH * lag),
                )
                for now in range(2 * WIDTH * max(earlier, lag), 2 * WIDTH * (earlier + count), 2 * WIDTH):
                    real, imaginary = (
                        load(history, now) - load(then, now),
                        load(history, now + WIDTH) - load(then, now + WIDTH),
                    )
                    total += fma(real, real, imaginary * imaginary)
                store_some(pointer(changes), place, total, some // 2)
            for sample in range(max(count - lags, 0), count):
                for half in (0, WIDTH):
                    values = load_some(new, sample * floats + half, some - half)
                    store_some(ring, (seen + sample) % lags * floats + half, values, some - half)


def add_to_lags(
    modes: np.ndarray, samples: range, seen: int, recent: np.ndarray, changes: np.ndarray
) -> None:
    space = aligned_zeros(2 * WIDTH * (recent.shape[1] + len(samples)))
    _add_to_lags(modes, samples.start, len(samples), seen, recent, changes, space)
