"""Split-noise Heun with the exponential flux and face noise, fused. With A the drift and W the noise,

    k = A(X + aW)        Z = X + hk + (1 − a)W + H̃        X′ = X + h(k + A(Z))/2 + W + H

where A and W belong to the thick faces, and H is the hops through the thin ones. H̃ is H with more
scatter about its mean. With a = 0 the step is Heun's. A potential that moves is held at the middle of the step.
"""

import math

import numpy as np

from fddft_mpi.domain.ghosts import close_faces
from fddft_mpi.domain.moves import move_by
from fddft_mpi.domain.stencils import face_range
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma
from fddft_mpi.stepping.fused.interacting import CHUNK
from fddft_mpi.stepping.fused.parts import Fused
from fddft_mpi.transport.face_rates import fixed_rates_at, hold_potential, rates_at
from fddft_mpi.transport.noises import quick_root
from fddft_mpi.transport.thin import Status, set_thin_faces

# At 1, a cell with faces of both kinds has too much variance, at first order in h. 1.5 would cancel that, but
# cells turn thin when they are low, which takes variance away. This leaves the least of both, as measured.
PREDICTED_SCATTER = 1.25


@inline
def _hops(s: Fused, density: Pointer, axis: int, up: int, i: int, interacts: bool) -> tuple[Vector, Vector]:
    """Upwards and downwards: B(±d)ρ, or half of that from the tables."""
    upward, downward = (
        rates_at(s.faces, axis, up, i) if interacts else fixed_rates_at(s.faces, axis * s.grid.size + i)
    )
    return upward * load(density, i), downward * load(density, i + up)


@inline
def _finish_faces(s: Fused, faces: Pointer, of_hops: float, of_own: float) -> None:
    if s.thin.status[Status.LISTED.value]:
        set_thin_faces(s.thin, faces, of_hops, of_own)
    close_faces(s.grid, faces)


@inline
def find_kick(s: Fused, density: Pointer, h: float, interacts: bool) -> None:
    grid, volume = s.grid, s.grid.cell_volume * (0.5 if interacts else 1.0)
    for axis in range(grid.axes):
        kicks, draws = shifted(s.kicks, axis * grid.size), shifted(s.draws, axis * grid.size)
        scale, up = math.sqrt(h) * s.noise_scale[axis], grid.stride[axis]
        for start in range(grid.first_face[axis], grid.stop, CHUNK):
            stop, particles = min(start + CHUNK, grid.stop), shifted(s.singles, -start)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(s, density, axis, up, i, interacts)
                store(particles, i, cast((rising + falling) * volume, np.float32))
            for i in range(start, stop, WIDTH):
                store(kicks, i, cast(quick_root(load(particles, i)) * load(draws, i), np.float64) * scale)
    _finish_faces(s, s.kicks, 0.0, 0.0)


@inline
def find_drift(
    s: Fused,
    density: Pointer,
    h: float,
    shares: tuple[float, float],
    out: Pointer,
    scatter: float,
    interacts: bool,
) -> None:
    """out = the drift over h, and these shares of the kicks and of `out`.

    Thin faces get their hops, with so many times their scatter.
    """
    grid = s.grid
    for axis in range(grid.axes):
        scale = (1.0 if interacts else 2.0) * h * s.faces.diffusion * grid.inverse_square[axis]
        up, kicks, own = grid.stride[axis], shifted(s.kicks, axis * grid.size), shifted(out, axis * grid.size)
        for i in face_range(grid, axis):
            rising, falling = _hops(s, density, axis, up, i, interacts)
            added = (
                fma(load(own, i), shares[1], shares[0] * load(kicks, i))
                if shares[1]
                else shares[0] * load(kicks, i)
            )
            store(own, i, fma(rising - falling, scale, added))
    _finish_faces(s, out, scatter, 1.0 - scatter)


def interacting_faces(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """The transfers of a step, once the potential is held and the hops are drawn."""
    early, interacts = s.early_noise, True
    find_kick(s, density, h, interacts)
    for stage in range(1 + s.is_heun):  # a loop, so that its long body compiles once
        if stage or early:
            move_by(s.grid, density, 1.0 if stage else early, out if stage else s.kicks, s.stage)
            hold_potential(s.faces, s.stage, h, t)
        start = s.stage if stage or early else density
        length, shares = (0.5 * h, (0.5 + 0.5 * early, 0.5)) if stage else (h, (1.0 - early, 0.0))
        find_drift(s, start, length, shares, out, PREDICTED_SCATTER if stage < s.is_heun else 1.0, interacts)
    return 0


def independent_faces(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """The same for a linear drift, where the mean of two is the drift half way between them."""
    interacts = False
    find_kick(s, density, h, interacts)
    for stage in range(1 + s.is_heun):
        move_by(s.grid, density, 0.5 if stage else s.early_noise, out if stage else s.kicks, s.stage)
        find_drift(s, s.stage, h, (1.0, 0.0), out, PREDICTED_SCATTER if stage < s.is_heun else 1.0, interacts)
    return 0


def integrate(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Where no cell counts as thin."""
    hold_potential(s.faces, density, h, t)
    return run(s.predict, density, out, h, t)
