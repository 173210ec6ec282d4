"""Split-noise Heun with the exponential flux and face noise, fused. With A the drift and W the noise,

    k = A(X + aW)        Z = X + hk + (1 − a)W + H̃        X′ = X + h(k + A(Z))/2 + W + H

where A and W belong to the thick faces, and H is the hops through the thin ones. H̃ is H with more
scatter about its mean. With a = 0 the step is Heun's. A potential that moves is held at the middle of the step.
"""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, closed_face_range, is_inside, is_row, outflow
from fddft_mpi.domain.ghosts import close_faces, fill_ghosts, move
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma, where
from fddft_mpi.stepping.fused.interacting import CHUNK, fill_rates
from fddft_mpi.transport.face_rates import fixed_rates_at
from fddft_mpi.transport.noises import quick_root
from fddft_mpi.transport.thin import Status, set_thin_faces

# At 1, a cell with faces of both kinds has too much variance, at first order in h. 1.5 would cancel that, but
# cells turn thin when they are low, which takes variance away. This leaves the least of both, as measured.
_PREDICTED_SCATTER = 1.25


@inline
def hold_potential(b: Batch, density: Pointer, h: float, t: float) -> None:
    if b.interacts:
        b.update_potential(b, density, b.potential, h, t + 0.5 * h)
    elif b.has_moving_potential:
        b.move_potential(b, density, b.external, h, t + 0.5 * h)


@inline
def _hops(b: Batch, density: Pointer, axis: int, start: int, i: int) -> tuple[Vector, Vector]:
    """Upwards and downwards, in units of `_unit`."""
    below, above = load(density, i), load(density, i + b.stride[axis])
    if b.has_uniform_rates:
        return below, above
    if b.interacts:
        return load(b.rates, i - start) * below, load(b.rates, CHUNK + i - start) * above
    upward, downward = fixed_rates_at(b, axis * b.size + i)
    return upward * below, downward * above


@inline
def _unit(b: Batch) -> float:
    return 1.0 if b.interacts or b.has_uniform_rates else 2.0


@inline
def _finish_faces(b: Batch, faces: Pointer, of_hops: float, of_own: float) -> None:
    if b.thin.status[Status.LISTED.value]:
        set_thin_faces(b, faces, of_hops, of_own)
    close_faces(b, faces)


@inline
def _kick(b: Batch, density: Pointer, h: float) -> None:
    for axis in range(b.axes):
        kicks, draws = shifted(b.kicks, axis * b.size), shifted(b.draws, axis * b.size)
        scale, half_volume = math.sqrt(h) * b.noise_scale[axis], 0.5 * _unit(b) * b.cell_volume
        for start in range(b.first_face[axis], b.stop, CHUNK):
            stop, singles = min(start + CHUNK, b.stop), shifted(b.roots, -start)
            if b.interacts:
                fill_rates(b, axis, start, stop)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(b, density, axis, start, i)
                store(singles, i, quick_root((rising + falling) * half_volume) * load(draws, i))
            for i in range(start, stop, WIDTH):
                store(kicks, i, cast(load(singles, i), np.float64) * scale)
    _finish_faces(b, b.kicks, 0.0, 0.0)


@routine
def _drift(
    b: Batch, density: Pointer, h: float, weight: float, added: Pointer, out: Pointer, scatter: float
) -> None:
    """out = the drift over h + weight × `added`. Thin faces get their hops, with so many times their scatter."""
    for axis in range(b.axes):
        scale, faces = _unit(b) * h * b.temperature * b.inverse_square[axis], axis * b.size
        for start in range(b.first_face[axis], b.stop, CHUNK):
            stop = min(start + CHUNK, b.stop)
            if b.interacts:
                fill_rates(b, axis, start, stop)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(b, density, axis, start, i)
                store(out, faces + i, fma(rising - falling, scale, weight * load(added, faces + i)))
    _finish_faces(b, out, scatter, 1.0 - scatter)


@routine
def _move_by(b: Batch, density: Pointer, share: float, transfers: Pointer, moved: Pointer) -> None:
    if is_row(b):
        for i in cell_range(b):
            lost = load(transfers, i) - load(transfers, i - WIDTH)
            store(moved, i, fma(lost, -share, load(density, i)))
    else:
        for i in cell_range(b):
            new = fma(outflow(b, transfers, i), -share, load(density, i))
            store(moved, i, where(is_inside(b, i), new, 0.0))
    fill_ghosts(b, moved, b.held_density)


def thick_faces(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """The transfers of a step, once the potential is held and the hops are drawn."""
    early, start = b.early_noise, density
    _kick(b, density, h)
    if early:
        start = b.stage
        _move_by(b, density, early, b.kicks, start)
        hold_potential(b, start, h, t)
    if not b.is_heun:
        _drift(b, start, h, 1.0, b.kicks, out, 1.0)
    elif not b.interacts:  # the drift is linear, so the mean of two is the drift half way between them
        _drift(b, start, h, 1.0, b.kicks, out, _PREDICTED_SCATTER)
        _move_by(b, density, 0.5, out, b.stage)
        _drift(b, b.stage, h, 1.0, b.kicks, out, 1.0)
    else:
        _drift(b, start, h, 1.0 - early, b.kicks, out, _PREDICTED_SCATTER)
        move(b, density, out, b.stage)
        hold_potential(b, b.stage, h, t)
        for axis in range(b.axes):
            for i in closed_face_range(b, axis):
                store(out, i, fma(load(b.kicks, i), 1.0 + early, load(out, i)))
        _drift(b, b.stage, 0.5 * h, 0.5, out, out, 1.0)
    return 0


def integrate(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Where no cell counts as thin."""
    hold_potential(b, density, h, t)
    return b.predict(b, density, out, h, t)
