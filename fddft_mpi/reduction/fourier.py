"""Fourier modes of samples. For many short rows a matrix product is several times faster than an FFT."""

import numpy as np

from fddft_mpi.simd.compiling import SUMS_AT_ONCE, kernel
from fddft_mpi.simd.memory import load, pointer, store
from fddft_mpi.simd.vectors import WIDTH, fma, splat


@kernel
def multiply(rows: np.ndarray, matrix: np.ndarray, length: int, out: np.ndarray) -> None:
    """Flat `out` gets `length` columns of rows @ matrix. The matrix and `out` have a vector of room to spare.

    Vectors run from the last column to the first, so that a row's overrun is overwritten by the next row.
    """
    (count, cells), values, target, weights = rows.shape, pointer(rows), pointer(out), pointer(matrix)
    for first in range(0, count, SUMS_AT_ONCE):
        a, b, c, d = first, min(first + 1, count - 1), min(first + 2, count - 1), min(first + 3, count - 1)
        for column in range((length - 1) // WIDTH * WIDTH, -1, -WIDTH):
            of_a = of_b = of_c = of_d = splat(0.0)
            for cell in range(cells):
                weight = load(weights, cell * matrix.shape[1] + column)
                of_a, of_b = (
                    fma(weight, values[a * cells + cell], of_a),
                    fma(weight, values[b * cells + cell], of_b),
                )
                of_c, of_d = (
                    fma(weight, values[c * cells + cell], of_c),
                    fma(weight, values[d * cells + cell], of_d),
                )
            store(target, a * length + column, of_a)
            store(target, b * length + column, of_b)
            if SUMS_AT_ONCE == 4:  # otherwise these two are compiled away
                store(target, c * length + column, of_c)
                store(target, d * length + column, of_d)


@kernel
def add_pair_power(modes: np.ndarray, shells: np.ndarray, shares: np.ndarray, out: np.ndarray) -> None:
    """Half the squared difference within each pair of rows, by shell. `shells` and `shares` leave out k = 0."""
    for pair in range(out.shape[0]):
        for sample in range(out.shape[1]):
            one, other = pointer(modes[2 * pair, sample]), pointer(modes[2 * pair + 1, sample])
            sums = pointer(out[pair, sample])
            for k in range(len(shells)):
                apart = other[k + 1] - one[k + 1]
                sums[shells[k]] += 0.5 * shares[k] * (apart.real * apart.real + apart.imag * apart.imag)
