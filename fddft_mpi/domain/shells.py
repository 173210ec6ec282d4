"""Fourier modes grouped by |k|, in shells as thick as the coarsest spacing of k."""

import functools

import numpy as np

from fddft_mpi.domain.grid import Grid, multiplicity


class Shells:
    """In one dimension each mode is a shell. The mode k = 0 is left out. The grid has more than one cell."""

    def __init__(self, grid: Grid) -> None:
        size = functools.reduce(np.hypot, np.meshgrid(*grid.wavenumbers(), indexing="ij")).ravel()
        shortest = min(cells * dx for cells, dx in zip(grid.shape, grid.spacing, strict=True) if cells > 1)
        numbers = np.floor(size[1:] * shortest / (2 * np.pi) + 0.5 + 1e-9)
        self.of_mode, counts = (
            np.unique(numbers, return_inverse=True)[1],
            multiplicity(grid.shape).ravel()[1:],
        )
        self._modes = np.bincount(self.of_mode, counts)
        self.shares = counts / self._modes[self.of_mode]
        self.wavenumbers = self.average(size)

    def average(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_mode, self.shares * values.ravel()[1:])

    def error(self, errors: np.ndarray) -> np.ndarray:
        """Takes the modes to be independent, but for k and −k, which are one."""
        return np.sqrt(self.average(errors**2) / np.maximum(self._modes / 2, 1))
