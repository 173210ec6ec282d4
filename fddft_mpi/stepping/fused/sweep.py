"""The steps of `independent` on a grid too large for the cache, a slab of planes at a time.

Draws and transfers live in a small window that moves along the first axis, so only the densities stream
through memory. For each axis the window holds the plane before the slab, then the slab.
"""

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range
from fddft_mpi.domain.ghosts import copy_links, fill_ghosts, largest_bits, set_slots, verdict
from fddft_mpi.random.streams import ROOT_NODE, Purpose
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, lane_numbers, minimum, splat, where
from fddft_mpi.stepping.fused.independent import correction, euler_faces

_CHUNK = 1024


@routine
def _faces(b: Batch, density: Pointer, out: Pointer, axis: int, start: int, stop: int, h: float) -> None:
    origin = b.first_draw[axis]
    low = max(start, origin)
    while low < stop:
        skipped = (low - origin) & 3
        high = min(stop, low + _CHUNK - WIDTH)
        purpose, first_slot = Purpose.INCREMENT.value, low - origin - skipped
        b.fill_normals(b, b.draws, high - low + skipped, b.step[0], axis, first_slot, purpose, ROOT_NODE)
        euler_faces(b, density, shifted(b.draws, skipped - low), out, axis, low, high, h)
        low = high


@inline
def _clear(values: Pointer, start: int, stop: int) -> None:
    for i in range(start, stop, WIDTH):
        store(values, i, splat(0.0))


@inline
def _predict(b: Batch, density: Pointer, out: Pointer, h: float) -> Vector:
    """Euler's step and its verdict; or, for Heun, only the change that it makes."""
    plane, lowest, largest = b.first_stride, splat(np.inf), splat(0)
    if b.is_periodic or b.first_face[0] < b.first:
        below = b.sweep_stop - plane if b.is_periodic else b.sweep_start - plane
        _faces(b, density, shifted(b.window, -below), 0, below, below + plane, h)
    else:
        _clear(b.window, 0, plane)
    for start in range(b.sweep_start, b.sweep_stop, b.sweep_planes * plane):
        stop = min(start + b.sweep_planes * plane, b.sweep_stop)
        along = shifted(b.window, plane - start)
        across, within = shifted(along, b.window_size), shifted(along, 2 * b.window_size)
        for axis in range(b.axes):
            _faces(b, density, shifted(along, axis * b.window_size), axis, start, stop, h)
        if b.is_walled_above and stop == b.sweep_stop:
            _clear(along, stop - plane, stop)
        set_slots(b, b.window, b.sweep_walls, b.window, 0.0)
        copy_links(b, b.window, b.sweep_links)
        for i in range(start, stop, WIDTH):
            lost = load(along, i) - load(along, i - plane)
            if b.axes > 1:
                lost += load(across, i) - load(across, i - b.second_stride)
            if b.axes > 2:
                lost += load(within, i) - load(within, i - 1)
            inside = load(b.inside, i) != 0
            if i + WIDTH > stop:
                inside &= lane_numbers() < stop - i
            if b.is_heun:
                store(out, i, -lost)
                continue
            new = where(inside, load(density, i) - lost, 0.0)
            store(out, i, new)
            lowest, largest = where(inside, minimum(lowest, new), lowest), largest_bits(largest, new)
        for i in range(0, plane, WIDTH):
            store(b.window, i, load(along, stop - plane + i))
    return verdict(b, lowest, largest)


@inline
def _spread(b: Batch, change: Pointer, axis: int, i: int, up: int) -> Vector:
    """What the corrector takes from a cell along one axis. Both cells of a face compute the same bits for it."""
    below, own, above = load(change, i - up), load(change, i), load(change, i + up)
    face = axis * b.size + i
    return correction(b, face, own, above) - correction(b, face - up, below, own)


@inline
def _correct(b: Batch, density: Pointer, change: Pointer, out: Pointer, h: float) -> Vector:
    """Needs no list of faces: at a wall the rates are zero, or the ghost mirrors the cell."""
    lowest, largest, scale = splat(np.inf), splat(0), h * b.temperature
    along, across, within = b.inverse_square[0], b.inverse_square[1 % b.axes], b.inverse_square[b.axes - 1]
    for i in cell_range(b):
        lost = _spread(b, change, 0, i, b.first_stride) * along
        if b.axes > 1:
            lost = fma(_spread(b, change, 1, i, b.second_stride), across, lost)
        if b.axes > 2:
            lost = fma(_spread(b, change, 2, i, 1), within, lost)
        inside = load(b.inside, i) != 0
        new = where(inside, load(density, i) + fma(lost, -scale, load(change, i)), 0.0)
        store(out, i, new)
        lowest, largest = where(inside, minimum(lowest, new), lowest), largest_bits(largest, new)
    return verdict(b, lowest, largest)


def sweep(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    reached = _predict(b, density, b.scratch if b.is_heun else out, h)
    if b.is_heun:
        fill_ghosts(b, b.scratch, b.held_zeros)
        reached = _correct(b, density, b.scratch, out, h)
    fill_ghosts(b, out, b.held_density)
    store(b.measured, 0, reached)
    return 0
