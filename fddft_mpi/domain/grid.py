"""The grid of cells, and its Fourier modes."""

import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.case.case import cell_centres
from fddft_mpi.case.schema import AXES, Settings
from fddft_mpi.case.validation import axis_count, per_axis


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    centres: list[np.ndarray]
    periodic: tuple[bool, ...]
    cell_volume: float

    @classmethod
    def of(cls, settings: Settings) -> "Grid":
        axes = axis_count(settings)
        shape, lengths = per_axis(settings.grid.cells, axes), per_axis(settings.grid.length, axes)
        spacing = tuple(length / cells for length, cells in zip(lengths, shape, strict=True))
        periodic = tuple(settings.boundary.sides(axis)[0] == "periodic" for axis in AXES[:axes])
        volume = math.prod(spacing) * settings.grid.cross_section
        return cls(shape, spacing, cell_centres(settings), periodic, volume)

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
