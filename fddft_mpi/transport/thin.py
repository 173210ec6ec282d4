"""Which cells are thin, and what that does to the Gaussian fluxes beside them.

Most vectors have no thin face. Those that have one are listed, and get loops of their own.
"""

import enum

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import copy_images
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, is_all_fluid, is_inside
from fddft_mpi.random.counts import nearest_whole
from fddft_mpi.random.streams import ROOT_NODE
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, store
from fddft_mpi.simd.structs import Bytes, Doubles, Integers, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, fma, lane_numbers, splat, where

_CRUMB = 1e-9  # of a particle


class ThinCells(Struct):
    grid: Geometry
    flags: Bytes  # field: 1 in a thin cell. A face is thin if either of its cells is
    keeps_flags: int  # as a part of each trajectory's state
    thin_below: float  # densities
    thick_from: float
    tolerance: float  # a count this near a whole number is that number
    listed: Integers  # the starts of the vectors of cells that have a thin face
    unlisted: Integers  # those of the others
    status: Integers  # [Status]
    hops: Doubles  # face field: the transfers through thin faces; zero between steps


class Status(enum.IntEnum):
    LISTED = 0  # vectors
    ALL_THIN = 1
    ALL_THICK = 2  # and none is about to turn thin, so there is no need to look
    UNLISTED = 3
    NODE = 4  # of the step under way: 1, or a half of it as in `positivity.bridge`


@inline
def is_thin_face(s: ThinCells, i: int, neighbour: int) -> Vector:
    return load(s.flags, i) | load(s.flags, neighbour) != 0


@routine
def mark_thin_cells(s: ThinCells, density: Pointer) -> None:
    """Two thresholds, because with one the choice would follow a cell's own fluctuation, and bias it."""
    grid, flags = s.grid, s.flags
    any_thick = listed = unlisted = 0
    for i in cell_range(grid):
        flagged = load(density, i) < where(load(flags, i) != 0, s.thick_from, s.thin_below)
        thick = ~flagged
        if not is_all_fluid(grid):
            flagged, thick = flagged & is_inside(grid, i), thick & is_inside(grid, i)
        store(flags, i, where(flagged, splat(np.uint8(1)), 0))
        any_thick |= bit_set(thick)
    copy_images(grid, flags)
    for i in cell_range(grid):
        near = load(flags, i) | load(flags, i - grid.first_stride) | load(flags, i + grid.first_stride)
        if grid.axes > 1:
            near |= load(flags, i - grid.second_stride) | load(flags, i + grid.second_stride)
            near |= load(flags, i - grid.lanes) | load(flags, i + grid.lanes)
        s.listed[listed] = s.unlisted[unlisted] = i  # no branch, since it could not be foreseen
        is_near = bit_set(near != 0) != 0
        listed, unlisted = listed + is_near, unlisted + 1 - is_near
    s.status[Status.LISTED.value], s.status[Status.UNLISTED.value] = listed, unlisted
    s.status[Status.ALL_THIN.value] = any_thick == 0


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


@inline
def snapped(s: ThinCells, i: int, rho: Vector) -> Vector:
    """Rounding must not leave a crumb, or a debt, in a cell that has been emptied."""
    volume, inverse = s.grid.cell_volume, 1.0 / s.grid.cell_volume
    whole = nearest_whole(rho * volume)
    rough = whole * inverse
    quotient = fma(fma(rough, -volume, whole), inverse, rough)  # as dividing rounds it
    return where((abs(fma(rho, volume, -whole)) < s.tolerance) & (load(s.flags, i) != 0), quotient, rho)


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
    (s.listed, s.unlisted), s.status = np.zeros((2, layout.size // WIDTH + 2)), np.zeros(len(Status))
    s.status[Status.NODE] = ROOT_NODE
    return s
