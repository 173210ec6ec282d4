"""Two turns towards the trapezoidal rule. With A the drift, W the noise and P = (1 + hL/2)⁻¹,

    δ = P(hA(ρ) + W)        ρ′ = ρ + δ + P(hĀ + W − δ)

Ā has the mean of φ at ρ and at ρ + δ, and the mobility half way. The step is of second order without noise, and
where L is the whole response of A, it keeps S(k) exact at any length. It ends as transfers, so it conserves mass
however closely P is found.
"""

import math

import numpy as np

from fddft_mpi.domain.ghosts import close_faces, fill_ghosts
from fddft_mpi.domain.moves import move_and_check
from fddft_mpi.domain.stencils import cell_range, face_range, is_inside, outflow
from fddft_mpi.domain.sums import grid_maximum
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Struct
from fddft_mpi.simd.vectors import WIDTH, cast, fma, maximum, splat, sqrt, where
from fddft_mpi.stepping.staged.implicit_solve import Implicit, add_response, solve
from fddft_mpi.stepping.staged.step import Mover, central_flux, draw_noise, keep_positive
from fddft_mpi.transport.face_rates import rates_at

_ROUNDING = 1e-9


class SemiImplicit(Struct):
    mover: Mover
    implicit: Implicit
    middle: Doubles
    later_potential: Doubles
    change: Doubles  # δ
    source: Doubles
    correction: Doubles
    kicks: Doubles  # face field


@inline
def _find_transfers(s: SemiImplicit, density: Pointer, h: float, is_first: bool) -> None:
    """hA + W. The first time, it makes W, and keeps the coefficients of L."""
    mover, implicit, grid = s.mover, s.implicit, s.mover.grid
    for axis in range(grid.axes):
        up, along = grid.stride[axis], axis * grid.size
        out, kicks, draws = (
            shifted(mover.limiter.transfers, along),
            shifted(s.kicks, along),
            shifted(mover.stream.draws, along),
        )
        scale = h * mover.faces.diffusion * grid.inverse_square[axis]
        loudness = math.sqrt(2.0 * scale / grid.cell_volume)
        is_even = implicit.is_uniform and not mover.faces.is_weighted
        for i in face_range(grid, axis):
            if mover.has_ideal_term:
                upward, downward = rates_at(mover.faces, axis, up, i)
                rising, falling = upward * load(density, i), downward * load(density, i + up)
                flux, mobility = rising - falling, 0.5 * (rising + falling)
                if is_first:
                    store(implicit.hops, along + i, upward)
                    store(implicit.hops, grid.axes * grid.size + along + i, downward)
            else:
                flux, mobility = central_flux(mover, axis, up, i)
            if is_first and not implicit.is_uniform:
                store(implicit.mobilities, along + i, mobility)
            if is_first and mover.is_noisy:
                root = splat(math.sqrt(mover.mobility)) if is_even else sqrt(maximum(mobility, 0.0))
                store(kicks, i, cast(load(draws, i), np.float64) * (root * loudness))
            store(out, i, fma(flux, scale, load(kicks, i)))
    close_faces(grid, mover.limiter.transfers)


def predict(s: SemiImplicit, density: Pointer, _: Pointer, h: float, t: float) -> int:
    mover, grid, faces = s.mover, s.mover.grid, s.mover.faces
    run(faces.update_potential, density, faces.potential, h, t)
    draw_noise(mover)
    _find_transfers(s, density, h, True)
    for i in cell_range(grid):
        store(s.source, i, -outflow(grid, mover.limiter.transfers, i))
    solve(s.implicit, s.source, s.change, h, s.change, False)
    is_even = s.implicit.is_uniform  # then nothing needs the density half way
    for i in cell_range(grid):
        store(mover.stage, i, load(density, i) + load(s.change, i))
        if not is_even:
            store(s.middle, i, fma(load(s.change, i), 0.5, load(density, i)))
    fill_ghosts(grid, mover.stage, grid.held_density)
    if not is_even:
        fill_ghosts(grid, s.middle, grid.held_density)
    return 0


def correct(s: SemiImplicit, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """A step fails if its correction is larger than the change that it corrects."""
    mover, grid, faces, transfers = s.mover, s.mover.grid, s.mover.faces, s.mover.limiter.transfers
    run(faces.update_potential, mover.stage, s.later_potential, h, t)
    for i in range(0, grid.size, WIDTH):
        store(faces.potential, i, 0.5 * (load(faces.potential, i) + load(s.later_potential, i)))
    _find_transfers(s, s.middle, h, False)
    for i in cell_range(grid):
        store(s.source, i, -outflow(grid, transfers, i) - load(s.change, i))
    solve(s.implicit, s.source, s.correction, h, s.change, True)
    add_response(s.implicit, s.correction, transfers, h, True)
    reached, allowed, needed = move_and_check(grid, density, transfers, out), splat(0.0), splat(0.0)
    for i in cell_range(grid):
        inside, size = is_inside(grid, i), fma(abs(load(density, i)), _ROUNDING, abs(load(s.change, i)))
        allowed = where(inside, maximum(allowed, size), allowed)
        needed = where(inside, maximum(needed, abs(load(s.correction, i))), needed)
    store(
        mover.lanes.reached,
        0,
        where(grid_maximum(grid, needed) <= grid_maximum(grid, allowed), reached, np.nan),
    )
    keep_positive(mover, density, out)
    return 0
