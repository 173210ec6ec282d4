"""Statistics across trajectories at each sample time."""

import functools
import importlib
import math

import numpy as np

from fddft_mpi.domain.grid import Grid, mode_shape
from fddft_mpi.domain.shells import Shells
from fddft_mpi.reduction import fourier
from fddft_mpi.reduction.moments import MODES, MOMENTS, SPREAD
from fddft_mpi.reduction.tree import COVARIANCE, Arrays, Node, accumulate, accumulate_covariance
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH

OBSERVED = "observed_"  # prefix of the users' own observables
_MATRIX_CELLS, _NUMPY_CELLS = 128, 4096


@functools.cache
def _fourier_matrix(shape: tuple[int, ...], padded: tuple[int, ...]) -> np.ndarray:
    cells = math.prod(shape)
    modes = np.fft.rfftn(np.eye(cells).reshape(cells, *shape), padded, range(-len(shape), 0))
    floats = np.ascontiguousarray(modes).reshape(cells, -1).view(float)
    matrix = aligned_zeros(cells * (floats.shape[1] + -floats.shape[1] % WIDTH)).reshape(cells, -1)
    matrix[:, : floats.shape[1]] = floats
    return matrix


def transform(grid: Grid, density: np.ndarray, padded: tuple[int, ...] | None = None) -> np.ndarray:
    """`rfftn` of flat densities, flat again."""
    lead, padded = density.shape[:-1], padded or grid.shape
    modes = math.prod(mode_shape(padded))
    if grid.cells > _MATRIX_CELLS:
        # SciPy's is twice as fast on large grids, but slow to import.
        library = importlib.import_module("scipy.fft") if grid.cells > _NUMPY_CELLS else np.fft
        fields = density.reshape(*lead, *grid.shape)
        return library.rfftn(fields, padded, range(-grid.axes, 0)).reshape(*lead, modes)
    rows = np.ascontiguousarray(density).reshape(-1, grid.cells)
    out = np.empty(len(rows) * 2 * modes + WIDTH)
    fourier.multiply(rows, _fourier_matrix(grid.shape, padded), 2 * modes, out)
    return out[:-WIDTH].view(complex).reshape(*lead, modes)


def power(modes: np.ndarray) -> np.ndarray:
    return modes.real**2 + modes.imag**2


def pair_differences(rows: np.ndarray) -> np.ndarray:
    """Within each pair of trajectories. Half its square estimates a variance without knowing the mean."""
    return rows[1::2] - rows[:-1:2]


def variance(accumulator: np.ndarray, count: int) -> np.ndarray:
    """NaN for fewer than two values."""
    return accumulator[1] / (count - 1) if count > 1 else np.full(accumulator.shape[1:], np.nan)


def _variance_error(second: np.ndarray, fourth: np.ndarray, pseudo: np.ndarray, count: int) -> np.ndarray:
    """From Σ|d|², Σ|d|⁴ and |Σd²|. It assumes nothing about the distribution."""
    n = np.float64(count)
    spread = (n * fourth - second**2) / n + (second**2 + pseudo**2) / (n * (n - 1))
    return np.sqrt(np.maximum(spread, 0)) / (n - 1)


def _mean_and_variance(name: str, accumulator: np.ndarray, count: int) -> Arrays:
    spread = variance(accumulator, count)
    return {
        f"{name}_mean": accumulator[0],
        f"{name}_mean_error": np.sqrt(spread / count),
        f"{name}_variance": spread,
        f"{name}_variance_error": _variance_error(accumulator[1], accumulator[3], accumulator[1], count),
    }


def _pair_power(shells: Shells, modes: np.ndarray) -> np.ndarray:
    """For each pair of trajectories, its own estimate of the variance of the modes of each shell."""
    out = np.zeros((len(modes) // 2, modes.shape[1], len(shells.wavenumbers)))
    fourier.add_pair_power(np.ascontiguousarray(modes), shells.of_mode, shells.shares, out)
    return out


class Sampled:
    """A record holds `density` and `totals` (particles, free energy), and any users' observables."""

    def __init__(self, grid: Grid, with_covariance: bool) -> None:
        self._grid, self._with_covariance = grid, with_covariance
        self.shells = Shells(grid) if grid.axes > 1 and grid.cells > 1 else None

    def summarise(self, records: Arrays) -> Arrays:
        arrays = {name: accumulate(rows, MOMENTS) for name, rows in records.items()}
        modes = transform(self._grid, records["density"])
        arrays["modes"] = accumulate(modes, MODES)
        if self.shells:
            arrays["pair_shells"] = accumulate(_pair_power(self.shells, modes), SPREAD)
        if self._with_covariance:
            arrays[COVARIANCE] = accumulate_covariance(records["density"])
        return arrays

    @np.errstate(all="ignore")
    def estimates(self, node: Node) -> Arrays:
        """By the names of the results file, each [sample][flat feature]."""
        count, arrays = node.count, node.arrays
        density, modes, scale = arrays["density"], arrays["modes"], self._grid.cell_volume / self._grid.cells
        second = np.where(density[1] > 0, density[1] / count, np.nan)
        results = _mean_and_variance("density", density, count) | {
            "density_skewness": density[2] / count / second**1.5,
            "density_kurtosis": density[3] / count / second**2 - 3,
            "structure_factor": scale * variance(modes[1:], count),
            "structure_factor_error": scale
            * _variance_error(modes[2], modes[7], np.hypot(*modes[3:5]), count),
        }
        for column, name in enumerate(("particles", "free_energy")):
            results |= _mean_and_variance(name, arrays["totals"][..., column], count)
        if self.shells:
            results["structure_factor_radial"] = np.array(
                list(map(self.shells.average, results["structure_factor"]))
            )
            spread = variance(arrays["pair_shells"], node.pairs)
            results["structure_factor_radial_error"] = scale * np.sqrt(spread / (count - 1))
        if self._with_covariance:
            results["density_covariance"] = arrays[COVARIANCE][1:].swapaxes(0, 1) / np.float64(count - 1)
        for name in arrays:
            if name.startswith(OBSERVED):
                results |= _mean_and_variance(name.removeprefix(OBSERVED), arrays[name], count)
        return results
