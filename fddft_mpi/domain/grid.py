"""The grid of cells, and its Fourier modes."""

import functools
import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Waves:
    """Plane waves: every combination of these values of kΔx along each axis."""

    phases: list[np.ndarray]
    are_modes: bool = False  # of a periodic grid, as `rfftn` lays them out

    def squares(self, spacing: tuple[float, ...]) -> np.ndarray:
        """k² as the grid's Laplacian has it."""
        along = [(2 / dx * np.sin(phase / 2)) ** 2 for phase, dx in zip(self.phases, spacing, strict=True)]
        return np.asarray(functools.reduce(np.add.outer, along))

    def of_stencil(self, weights: np.ndarray, odd_axis: int | None = None) -> np.ndarray:
        """The transform of centred weights that are even along each axis. Along an odd one, it is by sines."""
        for axis, phase in enumerate(self.phases):
            angles = np.outer(np.arange(len(weights)) - len(weights) // 2, phase)
            weights = np.einsum("i...,ij->...j", weights, (np.sin if axis == odd_axis else np.cos)(angles))
        return weights


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    centres: list[np.ndarray]
    periodic: tuple[bool, ...]
    cell_volume: float

    @property
    def axes(self) -> int:
        return len(self.shape)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def mode_shape(self) -> tuple[int, ...]:
        return mode_shape(self.shape)

    def wavenumbers(self, shape: tuple[int, ...] | None = None) -> list[np.ndarray]:
        """Angular wavenumbers along each axis as `rfftn` lays them out, for this grid or a padded one."""
        frequencies = [np.fft.fftfreq] * (self.axes - 1) + [np.fft.rfftfreq]
        along = zip(frequencies, shape or self.shape, self.spacing, strict=True)
        return [2 * np.pi * frequency(cells, spacing) for frequency, cells, spacing in along]

    def modes(self) -> Waves:
        return Waves([k * dx for k, dx in zip(self.wavenumbers(), self.spacing, strict=True)], are_modes=True)

    def laplacian(self, shape: tuple[int, ...] | None = None) -> np.ndarray:
        """Σ (4/Δx²) sin²(kΔx/2) for each mode."""
        mesh = np.meshgrid(*self.wavenumbers(shape), indexing="ij", sparse=True)
        terms = [(2 / dx * np.sin(k * dx / 2)) ** 2 for k, dx in zip(mesh, self.spacing, strict=True)]
        return sum(terms[1:], terms[0])


def mode_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*shape[:-1], shape[-1] // 2 + 1)


def multiplicity(shape: tuple[int, ...]) -> np.ndarray:
    """How many modes of the full transform each entry of `rfftn` stands for."""
    index = np.arange(shape[-1] // 2 + 1)
    return np.broadcast_to(np.where((index == 0) | (2 * index == shape[-1]), 1.0, 2.0), mode_shape(shape))
