"""The steps of `independent` on a grid too large for the cache, a slab of planes at a time.

Draws and transfers live in a small window that moves along the first axis, so only the densities stream
through memory. For each axis the window holds the plane before the slab, then the slab.
"""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import copy_links, fill_ghosts, set_slots
from fddft_mpi.domain.moves import largest_bits, verdict
from fddft_mpi.domain.stencils import cell_range
from fddft_mpi.random.generators import BLOCK
from fddft_mpi.random.streams import ROOT_NODE, Purpose, Stream
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.structs import Doubles, Integers, Singles, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, lane_numbers, minimum, splat, where
from fddft_mpi.stepping.fused.independent import correction, euler_faces
from fddft_mpi.stepping.fused.parts import Fused


class Slabs(Struct):
    grid: Geometry
    stream: Stream
    fused: Fused
    planes: int  # in a slab
    start: int  # the first slot of the first plane of cells
    stop: int
    links: Integers  # the periodic faces within a slab
    walls: Integers
    window: Doubles  # a slab's transfers
    window_size: int  # for each axis
    is_periodic: int  # along the first axis
    is_walled_above: int
    draws: Singles  # a block for each axis
    drawn: Integers  # [axis]: its first slot
    change: Doubles  # field: what Heun's predictor adds


@routine
def _faces(s: Slabs, density: Pointer, out: Pointer, axis: int, start: int, stop: int, h: float) -> None:
    stream, origin = s.stream, s.stream.first_draw[axis]
    low, draws = max(start, origin), shifted(s.draws, axis * (BLOCK + WIDTH))
    while low < stop:
        block = low - (low - origin) % BLOCK
        if s.drawn[axis] != block:
            purpose, s.drawn[axis] = Purpose.INCREMENT.value, block
            stream.fill_normals(
                stream, draws, BLOCK, stream.step[0], axis, block - origin, purpose, ROOT_NODE
            )
        high = min(stop, block + BLOCK)
        euler_faces(s.fused, density, shifted(draws, -block), out, axis, low, high, h)
        low = high


@inline
def _clear(values: Pointer, start: int, stop: int) -> None:
    for i in range(start, stop, WIDTH):
        store(values, i, splat(0.0))


@inline
def _predict(s: Slabs, density: Pointer, out: Pointer, h: float) -> Vector:
    """Euler's step and its verdict; or, for Heun, only the change that it makes."""
    grid = s.grid
    plane, lowest, largest = grid.first_stride, splat(np.inf), splat(0)
    if s.is_periodic or grid.first_face[0] < grid.first:
        below = s.stop - plane if s.is_periodic else s.start - plane
        _faces(s, density, shifted(s.window, -below), 0, below, below + plane, h)
    else:
        _clear(s.window, 0, plane)
    for start in range(s.start, s.stop, s.planes * plane):
        stop = min(start + s.planes * plane, s.stop)
        along = shifted(s.window, plane - start)
        across, within = shifted(along, s.window_size), shifted(along, 2 * s.window_size)
        for axis in range(grid.axes):
            _faces(s, density, shifted(along, axis * s.window_size), axis, start, stop, h)
        if s.is_walled_above and stop == s.stop:
            _clear(along, stop - plane, stop)
        set_slots(grid, s.window, s.walls, s.window, 0.0)
        copy_links(grid, s.window, s.links)
        for i in range(start, stop, WIDTH):
            lost = load(along, i) - load(along, i - plane)
            if grid.axes > 1:
                lost += load(across, i) - load(across, i - grid.second_stride)
            if grid.axes > 2:
                lost += load(within, i) - load(within, i - 1)
            inside = load(grid.inside, i) != 0
            if i + WIDTH > stop:
                inside &= lane_numbers() < stop - i
            if s.fused.is_heun:
                store(out, i, -lost)
                continue
            new = where(inside, load(density, i) - lost, 0.0)
            store(out, i, new)
            lowest, largest = where(inside, minimum(lowest, new), lowest), largest_bits(largest, new)
        for i in range(0, plane, WIDTH):
            store(s.window, i, load(along, stop - plane + i))
    return verdict(grid, lowest, largest)


@inline
def _spread(s: Slabs, change: Pointer, axis: int, i: int, up: int) -> Vector:
    """What the corrector takes from a cell along one axis. Both cells of a face compute the same bits for it."""
    below, own, above = load(change, i - up), load(change, i), load(change, i + up)
    face = axis * s.grid.size + i
    return correction(s.fused, face, own, above) - correction(s.fused, face - up, below, own)


@inline
def _correct(s: Slabs, density: Pointer, change: Pointer, out: Pointer, h: float) -> Vector:
    """Needs no list of faces: at a wall the rates are zero, or the ghost mirrors the cell."""
    grid = s.grid
    lowest, largest, scale = splat(np.inf), splat(0), h * s.fused.faces.diffusion
    along, across, within = (
        grid.inverse_square[0],
        grid.inverse_square[1 % grid.axes],
        grid.inverse_square[grid.axes - 1],
    )
    for i in cell_range(grid):
        lost = _spread(s, change, 0, i, grid.first_stride) * along
        if grid.axes > 1:
            lost = fma(_spread(s, change, 1, i, grid.second_stride), across, lost)
        if grid.axes > 2:
            lost = fma(_spread(s, change, 2, i, 1), within, lost)
        inside = load(grid.inside, i) != 0
        new = where(inside, load(density, i) + fma(lost, -scale, load(change, i)), 0.0)
        store(out, i, new)
        lowest, largest = where(inside, minimum(lowest, new), lowest), largest_bits(largest, new)
    return verdict(grid, lowest, largest)


def sweep(s: Slabs, density: Pointer, out: Pointer, h: float, t: float) -> int:
    grid = s.grid
    s.drawn[0] = s.drawn[1] = s.drawn[2] = -1
    reached = _predict(s, density, s.change if s.fused.is_heun else out, h)
    if s.fused.is_heun:
        fill_ghosts(grid, s.change, grid.held_zeros)
        reached = _correct(s, density, s.change, out, h)
    fill_ghosts(grid, out, grid.held_density)
    store(s.fused.lanes.reached, 0, reached)
    return 0
