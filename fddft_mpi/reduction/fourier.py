"""Fourier modes of samples. For many short rows a matrix product is several times faster than an FFT."""

import functools
import importlib
import math

import numpy as np

from fddft_mpi.domain.grid import mode_shape
from fddft_mpi.domain.shells import Shells
from fddft_mpi.planning.plan import Plan
from fddft_mpi.simd.compiling import SUMS_AT_ONCE, kernel
from fddft_mpi.simd.memory import aligned_zeros, load, pointer, store
from fddft_mpi.simd.vectors import WIDTH, fma, splat

_MATRIX_CELLS, _NUMPY_CELLS = 128, 4096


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


@functools.cache
def _fourier_matrix(shape: tuple[int, ...], padded: tuple[int, ...]) -> np.ndarray:
    cells = math.prod(shape)
    modes = np.fft.rfftn(np.eye(cells).reshape(cells, *shape), padded, range(-len(shape), 0))
    floats = np.ascontiguousarray(modes).reshape(cells, -1).view(float)
    matrix = aligned_zeros(cells * (floats.shape[1] + -floats.shape[1] % WIDTH)).reshape(cells, -1)
    matrix[:, : floats.shape[1]] = floats
    return matrix


def transform(plan: Plan, density: np.ndarray, padded: tuple[int, ...] | None = None) -> np.ndarray:
    """`rfftn` of flat densities, flat again."""
    grid = plan.grid
    if density.shape[-1] > grid.cells:  # one species after the other
        return transform(plan, density.reshape(-1, grid.cells), padded).reshape(*density.shape[:-1], -1)
    lead, padded = density.shape[:-1], padded or grid.shape
    modes = math.prod(mode_shape(padded))
    if grid.cells > _MATRIX_CELLS:
        from fddft_mpi.reduction import vector_fft

        if padded == grid.shape and vector_fft.suits(padded) and not plan.keeps_old_bits:
            return vector_fft.rfftn(density, padded).reshape(*lead, modes)
        # SciPy's is twice as fast on large grids, but slow to import.
        library = importlib.import_module("scipy.fft") if grid.cells > _NUMPY_CELLS else np.fft
        fields = density.reshape(*lead, *grid.shape)
        return np.ascontiguousarray(library.rfftn(fields, padded, range(-grid.axes, 0))).reshape(*lead, modes)
    rows = np.ascontiguousarray(density).reshape(-1, grid.cells)
    out = np.empty(len(rows) * 2 * modes + WIDTH)
    multiply(rows, _fourier_matrix(grid.shape, padded), 2 * modes, out)
    return out[:-WIDTH].view(complex).reshape(*lead, modes)


def modes_of(plan: Plan, records: dict[str, np.ndarray]) -> np.ndarray:
    """Where several statistics need them, the records bring them along."""
    return records["modes"] if "modes" in records else transform(plan, records["density"])


def pair_power(shells: Shells, modes: np.ndarray) -> np.ndarray:
    """For each pair of trajectories, its own estimate of the variance of the modes of each shell."""
    out = np.zeros((len(modes) // 2, modes.shape[1], len(shells.wavenumbers)))
    add_pair_power(np.ascontiguousarray(modes), shells.of_mode, shells.shares, out)
    return out
