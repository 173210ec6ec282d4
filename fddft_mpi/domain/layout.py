"""Where cells, ghosts and faces lie in a batch's flat arrays. `domain.geometry` explains the terms."""

import math
from typing import Any

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.energy.model import Model
from fddft_mpi.random.streams import DRAWS_AT_ONCE
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.transport.faces import lower, upper, with_ghosts


def counted(*columns: np.ndarray) -> np.ndarray:
    """The number of rows, then the rows."""
    return np.r_[len(columns[0]), np.stack(columns, axis=-1).ravel()]


def ended(*columns: np.ndarray) -> np.ndarray:
    """The rows, then −1."""
    return np.r_[np.stack(columns, axis=-1).ravel(), -1]


class Layout:
    def __init__(self, model: Model, ghosts: int, lanes: int) -> None:
        self.model, self.grid, self.ghosts, self.lanes = model, model.grid, ghosts, lanes
        self.padded = tuple(cells + 2 * ghosts for cells in self.grid.shape)
        self.strides = np.array([math.prod(self.padded[axis + 1 :]) for axis in range(self.grid.axes)])
        # In one lane, the first cell starts a cache line, and the last vectors and draws have room to overrun.
        lead, margin = (-ghosts * self.strides.sum() % WIDTH, 2 * DRAWS_AT_ONCE) if lanes == 1 else (0, 3)
        self.index = lead + np.arange(math.prod(self.padded)).reshape(self.padded)
        self.slots = int(lead + self.index.size + margin)
        self.slots += -self.slots % WIDTH if lanes == 1 else 0
        self.size = self.slots * lanes
        self.interior = tuple(slice(ghosts, -ghosts) for _ in self.padded)
        self.cell_slots = self.index[self.interior].ravel()

    def table(self, values: Any, dtype: Any = float) -> np.ndarray:
        """Values on the grid, with zero in the ghosts."""
        table = aligned_zeros(self.slots + WIDTH, dtype)[: self.slots]  # a loop over a table may read on
        table[self.cell_slots] = np.broadcast_to(values, self.grid.shape).ravel()
        return table

    def with_lanes(self, tables: np.ndarray) -> np.ndarray:
        field = aligned_zeros(tables.size * self.lanes)
        field.reshape(-1, self.lanes)[:] = tables.reshape(-1, 1)
        return field

    def cells_of(self, field: np.ndarray) -> np.ndarray:
        """A view of the grid within a one-lane field."""
        return field[self.index.flat[0] :][: self.index.size].reshape(self.padded)[self.interior]

    def face_slots(self, axis: int) -> np.ndarray:
        """Of all the faces of the cells along an axis, as `transport.faces` lays them out."""
        region = list(self.interior)
        region[axis] = slice(self.ghosts - 1, -self.ghosts)
        return self.index[tuple(region)]

    def beyond(self, axis: int, end: int) -> np.ndarray:
        """The slots of the ghosts beyond one end of an axis."""
        return self.index.take(np.arange(self.ghosts) - end * self.ghosts, axis).ravel()

    def _images(self, mirrored: bool) -> np.ndarray:
        """For each slot, the slot that it copies: across periodic ends, and if asked across the others."""
        picks = []
        for cells, periodic in zip(self.grid.shape, self.grid.periodic, strict=True):
            inner = self.ghosts + np.arange(cells)
            if periodic or mirrored:
                picks.append(np.pad(inner, self.ghosts, "wrap" if periodic else "symmetric"))
            else:
                picks.append(np.arange(cells + 2 * self.ghosts))
        return self.index[np.ix_(*picks)]

    def _held(self) -> tuple[np.ndarray, np.ndarray]:
        density = np.full(self.slots, np.nan)
        for side, value in self.model.reservoirs.items():
            density[self.beyond(*side)] = value
        slots = np.flatnonzero(~np.isnan(density))
        return slots, density[slots]

    def fill_ghosts(self, table: np.ndarray, held: np.ndarray | float) -> np.ndarray:
        table[self.index] = table[self._images(mirrored=True)]
        table[self._held()[0]] = held
        return table

    def _solid_faces(self, axis: int) -> np.ndarray:
        solid = with_ghosts(self.model, self.model.solid, axis, (False, False))
        return self.face_slots(axis)[lower(solid, axis) | upper(solid, axis)]

    def _wall_faces(self, axis: int, deep: bool) -> np.ndarray:
        last = self.ghosts + self.grid.shape[axis] - 1
        ends = (
            np.arange(0 if deep else self.ghosts - 1, self.ghosts),
            last + np.arange(self.ghosts if deep else 1),
        )
        walls = [
            ends[end]
            for end in (0, 1)
            if not self.grid.periodic[axis] and (axis, end) not in self.model.reservoirs
        ]
        sides = self.index.take(np.concatenate([np.zeros(0, int), *walls]), axis).ravel()
        return np.concatenate([sides, self._solid_faces(axis)])

    def _periodic_faces(self, axis: int, deep: bool) -> tuple[np.ndarray, np.ndarray]:
        """A cell needs its own faces. Wider stencils of the noise need all the faces of the ghosts too."""
        region = list(self.interior)
        region[axis] = slice(self.ghosts - 1, self.ghosts)
        chosen = ... if deep else tuple(region)
        faces, images = self.index[chosen], self._images(mirrored=False)[chosen]
        return faces[faces != images], images[faces != images]

    def describe(self, batch: Batch, deep: bool) -> None:
        """Fill in the layout fields. `deep` is for noises that look at their neighbours' draws."""
        lanes, axes = self.lanes, range(self.grid.axes)
        batch.lanes, batch.axes, batch.size, batch.cells = lanes, len(axes), self.size, self.grid.cells
        batch.first, batch.stop = self.cell_slots[0] * lanes, (self.cell_slots[-1] + 1) * lanes
        batch.stride, batch.cell_slots = self.strides * lanes, self.cell_slots * lanes
        batch.first_face = batch.first - batch.stride * [(axis, 0) in self.model.reservoirs for axis in axes]
        batch.first_stride, batch.second_stride = batch.stride[0], batch.stride[1 % len(axes)]
        batch.has_reservoir = bool(self.model.reservoirs)
        batch.inside, batch.fluid_cells = self.table(~self.model.solid, np.uint8), (~self.model.solid).sum()
        batch.colours = self.fill_ghosts(self.table(np.indices(self.grid.shape).sum(axis=0) % 2, np.uint8), 0)
        for axis in axes:  # a ghost has the colour opposite to its cell's, unless it is a periodic image
            for end in () if self.grid.periodic[axis] else (0, 1):
                layer = self.index.take(self.ghosts - 1 if end == 0 else -self.ghosts, axis).ravel()
                batch.colours[layer] = 1 - batch.colours[layer + (1 - 2 * end) * self.strides[axis]]

        held, density = self._held()
        images = self._images(mirrored=True)
        copied = (images != self.index) & ~np.isin(self.index, held)
        batch.ghost_links = ended(self.index[copied] * lanes, images[copied] * lanes)
        batch.held_slots, batch.held_density, batch.held_ones = (
            ended(held * lanes),
            density,
            np.ones(len(held)),
        )
        batch.held_potential = self.model.bulk.potential(density.clip(self.model.floor))
        batch.held_zeros = np.zeros(len(held))
        batch.mobile = ~np.isin(np.arange(self.slots + WIDTH), held)

        def for_all_axes(slots: list[np.ndarray]) -> np.ndarray:
            return np.concatenate([axis * self.size + slots[axis] * lanes for axis in axes])

        batch.wall_faces = ended(for_all_axes([self._wall_faces(axis, deep) for axis in axes]))
        faces, sources = zip(*(self._periodic_faces(axis, deep) for axis in axes), strict=True)
        batch.face_links = ended(for_all_axes(list(faces)), for_all_axes(list(sources)))
        batch.draw_links = batch.face_links if deep else [-1]
        batch.first_draw = np.full(len(axes), self.index.flat[0] * lanes) if deep else batch.first_face
        batch.draw_stop = int(self.index.flat[-1] + 1) * lanes if deep else batch.stop
