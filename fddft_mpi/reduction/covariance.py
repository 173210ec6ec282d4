"""The covariance of every cell with every other. An accumulator is the mean, then the matrix Σ d dᵀ."""

import numpy as np

from fddft_mpi.simd.compiling import kernel


@kernel
def join(a: np.ndarray, b: np.ndarray, count_a: float, count_b: float) -> None:
    """Add b to a, spoiling b."""
    cells, share = a.shape[1], count_b / (count_a + count_b)
    delta = b[0]
    for j in range(cells):
        delta[j] -= a[0, j]
        a[0, j] += delta[j] * share
    for i in range(cells):
        ours, theirs = a[i + 1], b[i + 1]
        for j in range(cells):
            ours[j] += theirs[j] + delta[i] * delta[j] * (count_a * share)


@kernel
def reduce_rows(rows: np.ndarray, stack: np.ndarray) -> None:
    """Leave the accumulator of 1, 2, 4, ... rows in `stack[0]`. The stack has one entry for each level."""
    top = 0
    for row in range(len(rows)):
        stack[top].fill(0.0)
        for j in range(rows.shape[1]):
            stack[top, 0, j] = rows[row, j]
        held = 1
        while row & held:
            top -= 1
            join(stack[top], stack[top + 1], float(held), float(held))
            held *= 2
        top += 1


def accumulate(rows: np.ndarray) -> np.ndarray:
    count, samples, cells = rows.shape
    out, stack = np.empty((cells + 1, samples, cells)), np.empty((count.bit_length(), cells + 1, cells))
    for sample in range(samples):
        reduce_rows(np.ascontiguousarray(rows[:, sample]), stack)
        out[:, sample] = stack[0]
    return out


def merge(a: np.ndarray, b: np.ndarray, count_a: int, count_b: int) -> np.ndarray:
    out = np.empty(a.shape)
    for sample in range(a.shape[1]):
        joined = a[:, sample].copy()
        join(joined, b[:, sample].copy(), float(count_a), float(count_b))
        out[:, sample] = joined
    return out
