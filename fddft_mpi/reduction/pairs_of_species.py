"""Products of the modes of two species."""

import itertools

import numpy as np

from fddft_mpi.simd.compiling import kernel
from fddft_mpi.simd.memory import load_some, pointer, shifted, store_some
from fddft_mpi.simd.vectors import WIDTH, deinterleave, fma


@kernel
def _cross_power(modes: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """`modes` is [trajectory][sample][species][float], and `out` [two trajectories][sample][pair][mode]."""
    (_, samples, species, floats), (rows, _, count, length) = modes.shape, out.shape
    for row in range(rows * samples):
        one = shifted(pointer(modes), (row + row // samples * samples) * species * floats)
        other = shifted(one, samples * species * floats)
        for pair in range(count):
            a, b = pointer(pairs)[2 * pair] * floats, pointer(pairs)[2 * pair + 1] * floats
            for i in range(0, floats, 2 * WIDTH):
                j, some, rest = i + WIDTH, floats - i, floats - i - WIDTH
                low = (load_some(other, a + i, some) - load_some(one, a + i, some)) * (
                    load_some(other, b + i, some) - load_some(one, b + i, some)
                )
                high = (load_some(other, a + j, rest) - load_some(one, a + j, rest)) * (
                    load_some(other, b + j, rest) - load_some(one, b + j, rest)
                )
                real, imaginary = deinterleave(low, high)
                store_some(
                    pointer(out), (row * count + pair) * length + i // 2, 0.5 * (real + imaginary), some // 2
                )


def cross_power(modes: np.ndarray, species: int) -> np.ndarray:
    """For each two trajectories, their own estimate of Re⟨δa δb*⟩, in the order of `measures.channels`."""
    floats = np.ascontiguousarray(modes).view(float).reshape(*modes.shape[:2], species, -1)
    pairs = np.array([*((one, one) for one in range(species)), *itertools.combinations(range(species), 2)])
    out = np.empty((len(modes) // 2, modes.shape[1], len(pairs), floats.shape[3] // 2))
    _cross_power(floats, pairs, out)
    return out


@kernel
def add_to_turning(
    modes: np.ndarray,
    first: int,
    count: int,
    seen: int,
    recent: np.ndarray,
    start: np.ndarray,
    turning: np.ndarray,
) -> None:
    """Adds a(t) b(t − lag) − b(t) a(t − lag) of each a before b, before `histories.add_to_lags` renews `recent`.

    `start` [species][float] is taken off first. That changes no mean, and lessens the scatter.
    """
    (rows, held, floats), lags, (species, length) = modes.shape, recent.shape[1], start.shape
    sums = pointer(turning)
    for row in range(rows):
        new, ring = (
            shifted(pointer(modes), (row * held + first) * floats),
            shifted(pointer(recent), row * lags * floats),
        )
        for lag in range(1, lags + 1):
            for a in range(0, species * length, length):
                for b in range(a + length, species * length, length):
                    for i in range(0, length, WIDTH):
                        some = length - i
                        total = load_some(sums, i, some)
                        of_a, of_b = (
                            load_some(pointer(start), a + i, some),
                            load_some(pointer(start), b + i, some),
                        )
                        for sample in range(max(lag - seen, 0), count):
                            now = shifted(new, sample * floats + i)
                            then = shifted(now, -lag * floats)
                            if sample < lag:
                                then = shifted(ring, (seen + sample - lag) % lags * floats + i)
                            back = (load_some(now, b, some) - of_b) * (load_some(then, a, some) - of_a)
                            total += fma(
                                load_some(now, a, some) - of_a, load_some(then, b, some) - of_b, -back
                            )
                        store_some(sums, i, total, some)
                    sums = shifted(sums, length)
