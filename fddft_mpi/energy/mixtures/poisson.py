"""−∇²ψ = q with the grid's own Laplacian. A side that is not periodic has ψ = 0 or no slope, at the side itself."""

import functools
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.box import Side
from fddft_mpi.domain.grid import Grid, Waves


def inverse_squares(phases: list[np.ndarray], spacing: tuple[float, ...]) -> np.ndarray:
    """1/k² for every combination of these kΔx, and 0 for the uniform mode."""
    squares = Waves(phases).squares(spacing)
    return np.asarray(1 / np.where(squares > 0, squares, np.inf))


@dataclass(frozen=True, eq=False)
class Poisson:
    """With no side grounded, ψ has the mean 0, and a uniform background cancels any net charge."""

    grid: Grid
    grounded: frozenset[Side]

    def _ends(self, axis: int) -> tuple[bool, bool]:
        return (axis, 0) in self.grounded, (axis, 1) in self.grounded

    def _phases(self, axis: int) -> np.ndarray:
        """kΔx of the modes along an axis. Each grounded end adds a quarter of a wave."""
        cells = self.grid.shape[axis]
        if self.grid.periodic[axis]:
            return 2 * np.pi * np.fft.fftfreq(cells)
        return np.pi * (np.arange(cells) + sum(self._ends(axis)) / 2) / cells

    def _all_modes(self) -> np.ndarray:
        return inverse_squares(list(map(self._phases, range(self.grid.axes))), self.grid.spacing)

    def screened(self, screening: float) -> float:
        """ψ of q = 1 in its own cell, on average over the cells, in a salt with that inverse Debye length."""
        modes = self._all_modes()
        return float((modes / (1 + screening**2 * modes)).mean())

    @functools.cached_property
    def waves(self) -> Waves:
        """Its modes, with the last periodic axis halved as `rfftn` does."""
        phases = list(map(self._phases, range(self.grid.axes)))
        for axis in np.flatnonzero(self.grid.periodic)[-1:]:
            phases[axis] = phases[axis][: self.grid.shape[axis] // 2 + 1]
        return Waves(phases)

    @functools.cached_property
    def spectrum(self) -> np.ndarray:
        """1/k² of those."""
        return inverse_squares(self.waves.phases, self.grid.spacing)

    def _between_sides(self, values: np.ndarray, forwards: bool) -> np.ndarray:
        from scipy import fft

        for axis in (axis for axis in range(self.grid.axes) if not self.grid.periodic[axis]):
            low, high = self._ends(axis)
            there, back = (fft.dst, fft.idst) if low else (fft.dct, fft.idct)
            values = (there if forwards else back)(
                values, 2 if low == high else 4, axis=axis - self.grid.axes
            )
        return values

    def solve(self, charges: np.ndarray) -> np.ndarray:
        """Both are [...][x]..."""
        return self.filtered(charges, self.spectrum)

    def filtered(self, values: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """With each of the `waves` multiplied by its entry."""
        from scipy import fft

        rings = [axis - self.grid.axes for axis in range(self.grid.axes) if self.grid.periodic[axis]]
        modes = self._between_sides(values, True)
        if not rings:
            return self._between_sides(modes * spectrum, False)
        modes = fft.rfftn(modes, axes=rings)
        modes *= spectrum
        lengths = [self.grid.shape[axis] for axis in rings]
        return self._between_sides(fft.irfftn(modes, lengths, rings, overwrite_x=True), False)

    def _sum_modes(self, values: np.ndarray, axis: int, apart: int) -> np.ndarray:
        """Each weighted by its product in two cells that are 0 or 1 `apart`: for each cell, or for each face."""
        phases, cells, values = self._phases(axis), self.grid.shape[axis], np.moveaxis(values, axis, -1)
        if self.grid.periodic[axis]:
            return np.expand_dims((values * np.cos(phases * apart)).mean(axis=-1), axis)
        # That product is a cosine of the distance between the cells, ± one of the distance to a mirror image.
        quarters = 2 * np.arange(cells) + sum(self._ends(axis))
        spread = np.zeros((*values.shape[:-1], 2 * cells + 1))
        spread[..., quarters] = values
        by_distance = 2 * np.fft.irfft(spread, 4 * cells)
        images = by_distance[..., 1 - apart : 2 * cells + 1 : 2] * (-1 if self._ends(axis)[0] else 1)
        return np.moveaxis(by_distance[..., apart, None] + images, -1, axis)

    def nearby(self, across: int | None) -> np.ndarray:
        """ψ of q = 1 in one cell: there, or beyond each face `across` an axis. Periodic axes have one entry."""
        values = self._all_modes()
        for axis in range(self.grid.axes):
            values = self._sum_modes(values, axis, int(axis == across))
        return values
