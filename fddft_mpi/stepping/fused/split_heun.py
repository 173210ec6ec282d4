"""Split-noise Heun with the exponential flux and face noise, fused. With A the drift and W the noise,

    k = A(X + aW)        Z = X + hk + (1 − a)W + H̃        X′ = X + h(k + A(Z))/2 + W + H

where A and W belong to the thick faces, and H is the hops through the thin ones. H̃ is H with more
scatter about its mean. With a = 0 the step is Heun's. A potential that moves is held at the middle of the step.
"""

import math

import numpy as np

from fddft_mpi.domain.ghosts import close_faces, fill_ghosts
from fddft_mpi.domain.moves import move
from fddft_mpi.domain.stencils import cell_range, closed_face_range, is_inside, is_row, outflow
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma, where
from fddft_mpi.stepping.fused.interacting import CHUNK, fill_rates
from fddft_mpi.stepping.fused.parts import Fused
from fddft_mpi.transport.face_rates import fixed_rates_at, hold_potential
from fddft_mpi.transport.noises import quick_root
from fddft_mpi.transport.thin import Status, set_thin_faces

# At 1, a cell with faces of both kinds has too much variance, at first order in h. 1.5 would cancel that, but
# cells turn thin when they are low, which takes variance away. This leaves the least of both, as measured.
_PREDICTED_SCATTER = 1.25


@inline
def _hops(s: Fused, density: Pointer, axis: int, start: int, i: int) -> tuple[Vector, Vector]:
    """Upwards and downwards, in units of `_unit`."""
    faces = s.faces
    below, above = load(density, i), load(density, i + s.grid.stride[axis])
    if faces.has_uniform_rates:
        return below, above
    if faces.interacts:
        return load(faces.rates, i - start) * below, load(faces.rates, CHUNK + i - start) * above
    upward, downward = fixed_rates_at(faces, axis * s.grid.size + i)
    return upward * below, downward * above


@inline
def _unit(s: Fused) -> float:
    return 1.0 if s.faces.interacts or s.faces.has_uniform_rates else 2.0


@inline
def _finish_faces(s: Fused, faces: Pointer, of_hops: float, of_own: float) -> None:
    if s.thin.status[Status.LISTED.value]:
        set_thin_faces(s.thin, faces, of_hops, of_own)
    close_faces(s.grid, faces)


@inline
def _kick(s: Fused, density: Pointer, h: float) -> None:
    grid = s.grid
    for axis in range(grid.axes):
        kicks, draws = shifted(s.kicks, axis * grid.size), shifted(s.draws, axis * grid.size)
        scale, half_volume = math.sqrt(h) * s.noise_scale[axis], 0.5 * _unit(s) * grid.cell_volume
        for start in range(grid.first_face[axis], grid.stop, CHUNK):
            stop, singles = min(start + CHUNK, grid.stop), shifted(s.singles, -start)
            if s.faces.interacts:
                fill_rates(s, axis, start, stop)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(s, density, axis, start, i)
                store(singles, i, quick_root((rising + falling) * half_volume) * load(draws, i))
            for i in range(start, stop, WIDTH):
                store(kicks, i, cast(load(singles, i), np.float64) * scale)
    _finish_faces(s, s.kicks, 0.0, 0.0)


@routine
def _drift(
    s: Fused, density: Pointer, h: float, weight: float, added: Pointer, out: Pointer, scatter: float
) -> None:
    """out = the drift over h + weight × `added`. Thin faces get their hops, with so many times their scatter."""
    grid = s.grid
    for axis in range(grid.axes):
        scale, faces = _unit(s) * h * s.faces.temperature * grid.inverse_square[axis], axis * grid.size
        for start in range(grid.first_face[axis], grid.stop, CHUNK):
            stop = min(start + CHUNK, grid.stop)
            if s.faces.interacts:
                fill_rates(s, axis, start, stop)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(s, density, axis, start, i)
                store(out, faces + i, fma(rising - falling, scale, weight * load(added, faces + i)))
    _finish_faces(s, out, scatter, 1.0 - scatter)


@routine
def _move_by(s: Fused, density: Pointer, share: float, transfers: Pointer, moved: Pointer) -> None:
    grid = s.grid
    if is_row(grid):
        for i in cell_range(grid):
            lost = load(transfers, i) - load(transfers, i - WIDTH)
            store(moved, i, fma(lost, -share, load(density, i)))
    else:
        for i in cell_range(grid):
            new = fma(outflow(grid, transfers, i), -share, load(density, i))
            store(moved, i, where(is_inside(grid, i), new, 0.0))
    fill_ghosts(grid, moved, grid.held_density)


def thick_faces(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """The transfers of a step, once the potential is held and the hops are drawn."""
    grid = s.grid
    early, start = s.early_noise, density
    _kick(s, density, h)
    if early:
        start = s.stage
        _move_by(s, density, early, s.kicks, start)
        hold_potential(s.faces, start, h, t)
    if not s.is_heun:
        _drift(s, start, h, 1.0, s.kicks, out, 1.0)
    elif not s.faces.interacts:  # the drift is linear, so the mean of two is the drift half way between them
        _drift(s, start, h, 1.0, s.kicks, out, _PREDICTED_SCATTER)
        _move_by(s, density, 0.5, out, s.stage)
        _drift(s, s.stage, h, 1.0, s.kicks, out, 1.0)
    else:
        _drift(s, start, h, 1.0 - early, s.kicks, out, _PREDICTED_SCATTER)
        move(grid, density, out, s.stage)
        hold_potential(s.faces, s.stage, h, t)
        for axis in range(grid.axes):
            for i in closed_face_range(grid, axis):
                store(out, i, fma(load(s.kicks, i), 1.0 + early, load(out, i)))
        _drift(s, s.stage, 0.5 * h, 0.5, out, out, 1.0)
    return 0


def integrate(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Where no cell counts as thin."""
    hold_potential(s.faces, density, h, t)
    return run(s.predict, density, out, h, t)
