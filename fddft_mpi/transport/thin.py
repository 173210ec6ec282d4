"""Which cells are thin, and what that does to the Gaussian fluxes beside them.

Most vectors have no thin face. Those that have one are listed, and mended after the plain loops.
"""

import enum

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import copy_images, fill_ghosts
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, is_inside
from fddft_mpi.random.counts import nearest_whole
from fddft_mpi.random.streams import ROOT_NODE
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, store
from fddft_mpi.simd.structs import Bytes, Doubles, Integers, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane_numbers, splat, where

_CRUMB = 1e-9  # of a particle


class ThinCells(Struct):
    grid: Geometry
    flags: Bytes  # field: 1 in a thin cell. A face is thin if either of its cells is
    keeps_flags: int  # as a part of each trajectory's state
    thin_below: float  # densities
    thick_from: float
    tolerance: float  # a count this near a whole number is that number
    listed: Integers  # the starts of the vectors of cells that have a thin face
    status: Integers  # [Status]
    hops: Doubles  # face field: the transfers through thin faces; zero between steps


class Status(enum.IntEnum):
    LISTED = 0  # vectors
    ALL_THIN = 1
    ALL_THICK = 2  # and none is about to turn thin, so there is no need to look
    NODE = 3  # of the step under way: 1, or a half of it as in `positivity.bridge`


@inline
def is_thin_face(s: ThinCells, i: int, neighbour: int) -> Vector:
    return load(s.flags, i) | load(s.flags, neighbour) != 0


@routine
def mark_thin_cells(s: ThinCells, density: Pointer) -> None:
    """Two thresholds, because with one the choice would follow a cell's own fluctuation, and bias it."""
    grid = s.grid
    any_thin = any_thick = listed = 0
    for i in cell_range(grid):
        rho, was_thin = load(density, i), load(s.flags, i) != 0
        thin = bit_set(rho < s.thin_below)
        if thin | bit_set(was_thin):
            inside = is_inside(grid, i)
            flagged = inside & (rho < where(was_thin, s.thick_from, s.thin_below))
            store(s.flags, i, where(flagged, splat(np.uint8(1)), 0))
            any_thin, any_thick = any_thin | bit_set(flagged), any_thick | bit_set(inside & ~flagged)
        else:
            any_thick = 1
    copy_images(grid, s.flags)
    for i in cell_range(grid) if any_thin else range(0, 0, 1):
        near = load(s.flags, i)
        for axis in range(grid.axes):
            near |= load(s.flags, i - grid.stride[axis]) | load(s.flags, i + grid.stride[axis])
        s.listed[listed] = i
        listed += bit_set(near != 0) != 0
    s.status[Status.LISTED.value], s.status[Status.ALL_THIN.value] = listed, any_thick == 0


@inline
def _set_thin(
    s: ThinCells, faces: Pointer, axis: int, i: int, is_thin: Vector, of_hops: float, of_own: float
) -> None:
    face = axis * s.grid.size + i
    own, mixed = load(faces, face), of_hops * load(s.hops, face)
    if of_own:
        mixed += of_own * own
    store(faces, face, where(is_thin, mixed, own))


@routine
def set_thin_faces(s: ThinCells, faces: Pointer, of_hops: float, of_own: float) -> None:
    """To these multiples of the hops through them, and of what they hold. Faces are left to be closed."""
    grid = s.grid
    for axis in range(grid.axes):
        up = grid.stride[axis]
        for entry in range(s.status[Status.LISTED.value]):
            i = s.listed[entry]
            _set_thin(s, faces, axis, i, is_thin_face(s, i, i + up), of_hops, of_own)
        # A face below is the one above another listed cell, unless that is a ghost before the first.
        for i in range(grid.first_face[axis], grid.first, WIDTH):
            is_thin = is_thin_face(s, i, i + up) & (lane_numbers() < grid.first - i)
            _set_thin(s, faces, axis, i, is_thin, of_hops, of_own)


@inline
def clear_hops(s: ThinCells) -> None:
    grid = s.grid
    for entry in range(s.status[Status.LISTED.value]):
        for axis in range(grid.axes):
            face = axis * grid.size + s.listed[entry]
            store(s.hops, face - grid.stride[axis], splat(0.0))
            store(s.hops, face, splat(0.0))


@routine
def snap_to_whole(s: ThinCells, density: Pointer) -> None:
    """Rounding must not leave a crumb, or a debt, in a cell that has been emptied."""
    grid = s.grid
    for entry in range(s.status[Status.LISTED.value]):
        i = s.listed[entry]
        rho = load(density, i)
        whole = nearest_whole(rho * grid.cell_volume)
        snaps = (abs(rho * grid.cell_volume - whole) < s.tolerance) & (load(s.flags, i) != 0)
        store(density, i, where(snaps, whole / grid.cell_volume, rho))
    fill_ghosts(grid, density, grid.held_density)


def build_thin_cells(layout: Layout, thin_below: float, thick_from: float) -> ThinCells:
    """The thresholds count particles. With 0 no cell is ever thin, and with infinity all are."""
    s = ThinCells(
        grid=layout.geometry, flags=aligned_zeros(layout.size + WIDTH, np.uint8), hops=layout.face_field()
    )
    # A whole count must not fall on either side of a threshold by rounding.
    s.thin_below, s.thick_from = (
        (one - 1e3 * _CRUMB) / layout.grid.cell_volume for one in (thin_below, thick_from)
    )
    s.keeps_flags, s.tolerance = 0 < thin_below < np.inf, 0.25 if thin_below == np.inf else _CRUMB
    s.listed, s.status = np.zeros(layout.size // WIDTH + 2), np.zeros(len(Status))
    s.status[Status.NODE] = ROOT_NODE
    return s
