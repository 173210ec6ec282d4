"""Averages over Fourier modes of like |k|, in the shells of `structure_factor_radial`."""

import functools

import numpy as np

from fddft_mpi.physics.grid import Grid, multiplicity


class Shells:
    """In one dimension each mode is a shell. The mode k = 0 is left out."""

    def __init__(self, grid: Grid) -> None:
        size = functools.reduce(np.hypot, np.meshgrid(*grid.wavenumbers(), indexing="ij"))
        shortest = min(cells * dx for cells, dx in zip(grid.shape, grid.spacing, strict=True) if cells > 1)
        numbers = np.floor(size.ravel()[1:] * shortest / (2 * np.pi) + 0.5 + 1e-9)
        self._shell = np.unique(numbers, return_inverse=True)[1]
        self._weights = multiplicity(grid.shape).ravel()[1:]
        self._modes = np.bincount(self._shell, self._weights)
        self.wavenumbers = self.average(size)

    def average(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._shell, self._weights * values.ravel()[1:]) / self._modes

    def error(self, errors: np.ndarray) -> np.ndarray:
        """Takes the modes to be independent, but for k and −k, which are one."""
        return np.sqrt(self.average(errors**2) / np.maximum(self._modes / 2, 1))
