"""The grid with as much of what lies beyond its sides as weighted densities reach. It is periodic."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fddft_mpi.domain.box import Box, along
from fddft_mpi.domain.grid import Grid


class Surroundings:
    """A wall stops the centres of particles, so their bodies reach beyond it. A reservoir's reach in."""

    def __init__(self, boxes: Sequence[Box], reach: Sequence[int]) -> None:
        from scipy.fft import next_fast_len

        grid, shape, counted = boxes[0].grid, [], []
        self.inner: tuple[slice, ...] = ()
        for axis, (cells, wraps, own) in enumerate(zip(grid.shape, grid.periodic, reach, strict=True)):
            is_fed = any(side[0] == axis for side in boxes[0].reservoirs)
            margin = 0 if wraps else own * (1 + is_fed)
            shape.append(
                next_fast_len(cells + 2 * margin, real=True)
                if margin and grid.axes > 1
                else cells + 2 * margin
            )
            self.inner += (slice(margin, margin + cells),)
            counted.append(slice(max(margin - own, 0), margin + cells + own))
        self.grid = Grid(tuple(shape), grid.spacing, [], (True,) * grid.axes, grid.cell_volume)
        self.counted = np.zeros(shape, bool)  # where the energy depends on the densities of the grid
        self.counted[tuple(counted)] = True
        self.beyond = np.array([self._filled(box) for box in boxes])  # [species][x]..., and 0 in the grid

    @property
    def cells(self) -> Any:
        """The index of the grid's own, after any leading axes."""
        return (..., *self.inner)

    def _filled(self, box: Box) -> np.ndarray:
        """A corner between reservoirs holds their mean."""
        total, count, is_open = np.zeros(self.grid.shape), np.zeros(self.grid.shape), np.ones(self.grid.shape)
        for axis, own in enumerate(self.inner):
            for end, region in enumerate((along(axis, slice(own.start)), along(axis, slice(own.stop, None)))):
                total[region] += box.reservoirs.get((axis, end), 0.0)
                count[region] += 1
                is_open[region] *= (axis, end) in box.reservoirs
        return np.asarray(is_open * total / np.maximum(count, 1))

    def around(self, density: np.ndarray, species: int) -> np.ndarray:
        """It takes leading axes."""
        whole = np.empty(density.shape[: -self.grid.axes] + self.grid.shape)
        whole[...] = self.beyond[species]
        whole[self.cells] = density
        return whole
