"""Ghost cells and boundary faces, filled from the lists that `domain.layout` makes."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, like, load, store
from fddft_mpi.simd.vectors import splat, where


@inline
def copy_links(grid: Geometry, values: Pointer, links: Pointer) -> None:
    k = 0
    while links[k] >= 0:  # a counted loop would be unrolled, which slows these short ones
        target, source, k = links[k], links[k + 1], k + 2
        if grid.lanes == 1:
            values[target] = values[source]
        else:
            store(values, target, load(values, source))


@inline
def set_slots(grid: Geometry, field: Pointer, slots: Pointer, values: Pointer, value: float) -> None:
    """To `value`, or if that is NaN to one of `values` each."""
    k = 0
    while slots[k] >= 0:
        one = values[k] if math.isnan(value) else value
        if grid.lanes == 1:
            field[slots[k]] = one
        else:
            store(field, slots[k], like(splat(one), field))
        k += 1


@inline
def fill_ghosts(grid: Geometry, field: Pointer, held: Pointer) -> None:
    """Periodic images, mirror images at walls, and the values `held` in reservoirs."""
    copy_links(grid, field, grid.ghost_links)
    set_slots(grid, field, grid.held_slots, held, np.nan)


@inline
def close_faces(grid: Geometry, faces: Pointer) -> None:
    """Nothing crosses a wall, and the two ends of a periodic axis are one face."""
    set_slots(grid, faces, grid.wall_faces, faces, 0.0)
    copy_links(grid, faces, grid.face_links)


@inline
def copy_images(grid: Geometry, field: Pointer) -> None:
    """Periodic and mirror images. Reservoirs keep what they hold."""
    copy_links(grid, field, grid.ghost_links)


@inline
def copy_periodic_faces(grid: Geometry, faces: Pointer) -> None:
    copy_links(grid, faces, grid.face_links)


@inline
def fill_table_ghosts(grid: Geometry, table: Pointer) -> None:
    k = 0
    while grid.ghost_links[k] >= 0:
        table[grid.ghost_links[k] // grid.lanes] = table[grid.ghost_links[k + 1] // grid.lanes]
        k += 2


@inline
def gather_ghosts(grid: Geometry, counts: Pointer) -> None:
    """Particles beyond a periodic end come in at the other, and those in a reservoir are gone."""
    k = 0
    while grid.ghost_links[k] >= 0:
        ghost, cell, k = grid.ghost_links[k], grid.ghost_links[k + 1], k + 2
        if grid.lanes == 1:
            counts[cell] += counts[ghost]
            counts[ghost] = 0.0
        else:
            store(counts, cell, load(counts, cell) + load(counts, ghost))
            store(counts, ghost, splat(0.0))
    set_slots(grid, counts, grid.held_slots, counts, 0.0)


@inline
def add_periodic_faces(grid: Geometry, out: Pointer) -> None:
    """Each of the two copies of such a face holds a part of what crosses it."""
    k = 0
    while grid.face_links[k] >= 0:
        image, source, k = grid.face_links[k], grid.face_links[k + 1], k + 2
        if grid.lanes == 1:
            out[source] += out[image]
        else:
            store(out, source, load(out, source) + load(out, image))
    copy_links(grid, out, grid.face_links)


@inline
def join_periodic_faces(grid: Geometry, transfers: Pointer) -> None:
    """Only one of the two copies of such a face has been scaled down, and both take that."""
    k = 0
    while grid.face_links[k] >= 0:
        image, source, k = grid.face_links[k], grid.face_links[k + 1], k + 2
        if grid.lanes > 1:
            ours, theirs = load(transfers, source), load(transfers, image)
            store(transfers, source, where(abs(theirs) < abs(ours), theirs, ours))
        elif abs(transfers[image]) < abs(transfers[source]):
            transfers[source] = transfers[image]
    copy_links(grid, transfers, grid.face_links)
