"""The steps of `independent` on a grid too large for the cache, a slab of planes at a time.

Draws and transfers live in a small window that moves along the first axis, so only the densities stream
through memory. For each axis the window holds the plane before the slab, then the slab.
"""

import numpy as np

from fddft_mpi.kernels.batch import Batch
from fddft_mpi.kernels.boundaries import copy_links, fill_ghosts, largest_bits, set_slots, verdict
from fddft_mpi.kernels.independent import correction, euler_faces
from fddft_mpi.kernels.jit import inline, routine
from fddft_mpi.kernels.random import ROOT_NODE, Purpose
from fddft_mpi.kernels.simd import (
    WIDTH,
    Pointer,
    Vector,
    lane_numbers,
    load,
    minimum,
    shifted,
    splat,
    store,
    where,
)

_CHUNK = 1024


@routine
def _faces(
    b: Batch, density: Pointer, out: Pointer, axis: int, start: int, stop: int, h: float, first: bool
) -> None:
    """The predictor's transfers if `first`, else the corrector's."""
    if not first:
        up, scale = b.stride[axis], h * b.temperature * b.inverse_square[axis]
        for i in range(start, stop, WIDTH):
            store(out, i, correction(b, density, b.stage, axis, i, up) * scale)
        return
    origin = b.first_draw[axis]
    low = max(start, origin)
    while low < stop:
        skipped = (low - origin) & 3
        high = min(stop, low - skipped + _CHUNK - WIDTH)
        purpose, first_slot = Purpose.INCREMENT.value, low - origin - skipped
        b.fill_normals(b, b.draws, high - low + skipped, b.step[0], axis, first_slot, purpose, ROOT_NODE)
        euler_faces(b, density, shifted(b.draws, skipped - low), out, axis, low, high, h)
        low = high


@inline
def _clear(values: Pointer, start: int, stop: int) -> None:
    for i in range(start, stop, WIDTH):
        store(values, i, splat(0.0))


@inline
def _pass(b: Batch, density: Pointer, base: Pointer, out: Pointer, h: float, first: bool) -> Vector:
    """`out` is `base` after the transfers. Gives the verdict."""
    plane, lowest, largest = b.first_stride, splat(np.inf), splat(0)
    if b.is_periodic or b.first_face[0] < b.first:
        below = b.sweep_stop - plane if b.is_periodic else b.sweep_start - plane
        _faces(b, density, shifted(b.window, -below), 0, below, below + plane, h, first)
    else:
        _clear(b.window, 0, plane)
    for start in range(b.sweep_start, b.sweep_stop, b.sweep_planes * plane):
        stop = min(start + b.sweep_planes * plane, b.sweep_stop)
        along = shifted(b.window, plane - start)
        across, within = shifted(along, b.window_size), shifted(along, 2 * b.window_size)
        for axis in range(b.axes):
            _faces(b, density, shifted(along, axis * b.window_size), axis, start, stop, h, first)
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
            new = where(inside, load(base, i) - lost, 0.0)
            store(out, i, new)
            lowest, largest = where(inside, minimum(lowest, new), lowest), largest_bits(largest, new)
        for i in range(0, plane, WIDTH):
            store(b.window, i, load(along, stop - plane + i))
    fill_ghosts(b, out, b.held_density)
    return verdict(b, lowest, largest)


def sweep(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    for stage in range(1 + b.is_heun):
        base, result = b.stage if stage else density, out if stage == b.is_heun else b.stage
        store(b.measured, 0, _pass(b, density, base, result, h, stage == 0))
    return 0
