"""Where cells, ghosts and faces lie in a batch's flat arrays. `domain.geometry` explains the terms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fddft_mpi.domain.box import Box, Side, lower, upper, with_ghosts
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH

_MARGIN = 8 * WIDTH  # twice the draws that are made at once


def counted(*columns: np.ndarray) -> np.ndarray:
    """The number of rows, then the rows."""
    return np.r_[len(columns[0]), np.stack(columns, axis=-1).ravel()]


def ended(*columns: np.ndarray) -> np.ndarray:
    """The rows, then −1."""
    return np.r_[np.stack(columns, axis=-1).ravel(), -1]


class Layout:
    def __init__(self, box: Box, ghosts: int, lanes: int, deep: bool = False) -> None:
        """`deep` is for noises that look at their neighbours' draws."""
        self.box, self.grid, self.ghosts, self.lanes, self.deep = box, box.grid, ghosts, lanes, deep
        self.padded = tuple(cells + 2 * ghosts for cells in self.grid.shape)
        self.strides = np.array([math.prod(self.padded[axis + 1 :]) for axis in range(self.grid.axes)])
        # In one lane, the first cell starts a cache line, and the last vectors and draws have room to overrun.
        lead, margin = (-ghosts * self.strides.sum() % WIDTH, _MARGIN) if lanes == 1 else (0, 3)
        self.index = lead + np.arange(math.prod(self.padded)).reshape(self.padded)
        self.slots = int(lead + self.index.size + margin)
        self.slots += -self.slots % WIDTH if lanes == 1 else 0
        self.size = self.slots * lanes
        self.interior = tuple(slice(ghosts, -ghosts) for _ in self.padded)
        self.cell_slots = self.index[self.interior].ravel()
        self.geometry = self._geometry()

    def field(self, count: int = 1, dtype: Any = float) -> np.ndarray:
        """So many of them, end to end. Pages that are never touched cost nothing."""
        return aligned_zeros(count * self.size, dtype)

    def face_field(self, count: int = 1, dtype: Any = float) -> np.ndarray:
        return self.field(count * self.grid.axes, dtype)

    def table(self, values: Any, dtype: Any = float) -> np.ndarray:
        """Values on the grid, with zero in the ghosts."""
        table = aligned_zeros(self.slots + WIDTH, dtype)[: self.slots]  # a loop over a table may read on
        table[self.cell_slots] = np.broadcast_to(values, self.grid.shape).ravel()
        return table

    def face_tables(self, *sets: Sequence[Any]) -> np.ndarray:
        """End to end. Each set has the values on the faces of every axis."""
        axes = self.grid.axes
        tables = aligned_zeros(len(sets) * axes * self.slots + WIDTH)
        for place, values in enumerate(one for along_axes in sets for one in along_axes):
            tables[place * self.slots + self.face_slots(place % axes)] = values
        return tables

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
        for side, value in self.box.reservoirs.items():
            density[self.beyond(*side)] = value
        slots = np.flatnonzero(~np.isnan(density))
        return slots, density[slots]

    def held_sides(self) -> list[Side]:
        """That of each of the ghosts of reservoirs."""
        sides, places = list(self.box.reservoirs), np.full(self.slots, -1)
        for place, side in enumerate(sides):
            places[self.beyond(*side)] = place
        return [sides[place] for place in places[places >= 0].tolist()]

    def fill_ghosts(self, table: np.ndarray, held: np.ndarray | float) -> np.ndarray:
        table[self.index] = table[self._images(mirrored=True)]
        table[self._held()[0]] = held
        return table

    def _solid_faces(self, axis: int) -> np.ndarray:
        solid = with_ghosts(self.grid, self.box.solid, axis, (False, False))
        return self.face_slots(axis)[lower(solid, axis) | upper(solid, axis)]

    def _wall_faces(self, axis: int) -> np.ndarray:
        last = self.ghosts + self.grid.shape[axis] - 1
        ends = (
            np.arange(0 if self.deep else self.ghosts - 1, self.ghosts),
            last + np.arange(self.ghosts if self.deep else 1),
        )
        walls = [
            ends[end]
            for end in (0, 1)
            if not self.grid.periodic[axis] and (axis, end) not in self.box.reservoirs
        ]
        sides = self.index.take(np.concatenate([np.zeros(0, int), *walls]), axis).ravel()
        return np.concatenate([sides, self._solid_faces(axis)])

    def _periodic_faces(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """A cell needs its own faces. Wider stencils of the noise need all the faces of the ghosts too."""
        region = list(self.interior)
        region[axis] = slice(self.ghosts - 1, self.ghosts)
        chosen = ... if self.deep else tuple(region)
        faces, images = self.index[chosen], self._images(mirrored=False)[chosen]
        return faces[faces != images], images[faces != images]

    def chequerboard(self) -> np.ndarray:
        """A table in which a ghost has the colour opposite to its cell's, unless it is a periodic image."""
        colours = self.fill_ghosts(self.table(np.indices(self.grid.shape).sum(axis=0) % 2, np.uint8), 0)
        for axis in range(self.grid.axes):
            for end in () if self.grid.periodic[axis] else (0, 1):
                layer = self.index.take(self.ghosts - 1 if end == 0 else -self.ghosts, axis).ravel()
                colours[layer] = 1 - colours[layer + (1 - 2 * end) * self.strides[axis]]
        return colours

    def _link_ghosts(self, s: Geometry) -> None:
        lanes, axes, (held, density) = self.lanes, range(self.grid.axes), self._held()
        images = self._images(mirrored=True)
        copied = (images != self.index) & ~np.isin(self.index, held)
        s.ghost_links = ended(self.index[copied] * lanes, images[copied] * lanes)
        s.held_slots, s.held_density, s.held_zeros = ended(held * lanes), density, np.zeros(len(held))
        s.mobile, s.has_reservoir = ~np.isin(np.arange(self.slots + WIDTH), held), bool(self.box.reservoirs)

        def for_all_axes(slots: Sequence[np.ndarray]) -> np.ndarray:
            return np.concatenate([axis * self.size + slots[axis] * lanes for axis in axes])

        s.wall_faces = ended(for_all_axes([self._wall_faces(axis) for axis in axes]))
        s.face_links = ended(*map(for_all_axes, zip(*map(self._periodic_faces, axes), strict=True)))

    def _geometry(self) -> Geometry:
        lanes, grid, box = self.lanes, self.grid, self.box
        s = Geometry(
            lanes=lanes, axes=grid.axes, size=self.size, cells=grid.cells, cell_volume=grid.cell_volume
        )
        s.first, s.stop = self.cell_slots[0] * lanes, (self.cell_slots[-1] + 1) * lanes
        s.stride, s.cell_slots = self.strides * lanes, self.cell_slots * lanes
        s.first_face = s.first - s.stride * [(axis, 0) in box.reservoirs for axis in range(grid.axes)]
        s.first_stride, s.second_stride = s.stride[0], s.stride[1 % grid.axes]
        s.inside, s.fluid_cells = self.table(~box.solid, np.uint8), (~box.solid).sum()
        s.inverse_square, s.ceiling = 1 / np.square(grid.spacing), box.ceiling
        self._link_ghosts(s)
        return s
