"""Which cells are thin, and what that does to the Gaussian fluxes beside them.

Most vectors have no thin face. Those that have one are listed, and mended after the plain loops.
"""

import enum

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, is_inside
from fddft_mpi.domain.ghosts import copy_links, fill_ghosts
from fddft_mpi.random.counts import nearest_whole
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane_numbers, splat, where


class Status(enum.IntEnum):
    LISTED = 0  # vectors
    ALL_THIN = 1
    ALL_THICK = 2  # and none is about to turn thin, so there is no need to look
    NODE = 3  # of the step under way: 1, or a half of it as in `positivity.bridge`


@inline
def is_thin_face(b: Batch, i: int, neighbour: int) -> Vector:
    return load(b.thin.flags, i) | load(b.thin.flags, neighbour) != 0


@routine
def mark_thin_cells(b: Batch, density: Pointer) -> None:
    """Two thresholds, because with one the choice would follow a cell's own fluctuation, and bias it."""
    cells, any_thin, any_thick, listed = b.thin, 0, 0, 0
    for i in cell_range(b):
        rho, was_thin = load(density, i), load(cells.flags, i) != 0
        thin = bit_set(rho < cells.thin_below)
        if thin | bit_set(was_thin):
            inside = is_inside(b, i)
            flagged = inside & (rho < where(was_thin, cells.thick_from, cells.thin_below))
            store(cells.flags, i, where(flagged, splat(np.uint8(1)), 0))
            any_thin, any_thick = any_thin | bit_set(flagged), any_thick | bit_set(inside & ~flagged)
        else:
            any_thick = 1
    copy_links(b, cells.flags, b.ghost_links)
    for i in cell_range(b) if any_thin else range(0, 0, 1):
        near = load(cells.flags, i)
        for axis in range(b.axes):
            near |= load(cells.flags, i - b.stride[axis]) | load(cells.flags, i + b.stride[axis])
        cells.listed[listed] = i
        listed += bit_set(near != 0) != 0
    cells.status[Status.LISTED.value], cells.status[Status.ALL_THIN.value] = listed, any_thick == 0


@inline
def _set_thin(
    b: Batch, faces: Pointer, axis: int, i: int, is_thin: Vector, of_hops: float, of_own: float
) -> None:
    face = axis * b.size + i
    own, mixed = load(faces, face), of_hops * load(b.thin.hops, face)
    if of_own:
        mixed += of_own * own
    store(faces, face, where(is_thin, mixed, own))


@routine
def set_thin_faces(b: Batch, faces: Pointer, of_hops: float, of_own: float) -> None:
    """To these multiples of the hops through them, and of what they hold. Faces are left to be closed."""
    cells = b.thin
    for axis in range(b.axes):
        up = b.stride[axis]
        for entry in range(cells.status[Status.LISTED.value]):
            i = cells.listed[entry]
            _set_thin(b, faces, axis, i, is_thin_face(b, i, i + up), of_hops, of_own)
        # A face below is the one above another listed cell, unless that is a ghost before the first.
        for i in range(b.first_face[axis], b.first, WIDTH):
            is_thin = is_thin_face(b, i, i + up) & (lane_numbers() < b.first - i)
            _set_thin(b, faces, axis, i, is_thin, of_hops, of_own)


@inline
def clear_hops(b: Batch) -> None:
    cells = b.thin
    for entry in range(cells.status[Status.LISTED.value]):
        for axis in range(b.axes):
            face = axis * b.size + cells.listed[entry]
            store(cells.hops, face - b.stride[axis], splat(0.0))
            store(cells.hops, face, splat(0.0))


@routine
def snap_to_whole(b: Batch, density: Pointer) -> None:
    """Rounding must not leave a crumb, or a debt, in a cell that has been emptied."""
    cells = b.thin
    for entry in range(cells.status[Status.LISTED.value]):
        i = cells.listed[entry]
        rho = load(density, i)
        whole = nearest_whole(rho * b.cell_volume)
        snaps = (abs(rho * b.cell_volume - whole) < cells.tolerance) & (load(cells.flags, i) != 0)
        store(density, i, where(snaps, whole / b.cell_volume, rho))
    fill_ghosts(b, density, b.held_density)
