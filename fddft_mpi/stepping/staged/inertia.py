"""A step with inertia, for the momentum p = Mj on the faces:

    ∂ρ/∂t = −∇·p/M        ∂p/∂t = −∇·(p p/Mρ) − ρ∇μ − γp + √(2TMγρ) ξ

It is half a drift, half a kick, the exact friction and noise, half a kick and half a drift, so φ is found once.
Drifts and kicks are slowed by b = √(tanh(γh/2)/(γh/2)), which keeps the diffusion right at any γh. The force is
the overdamped flux over D/T, so the two equations share their states of rest. The convection conserves the
kinetic energy, and is explicit in the first half kick and nearly implicit in the second.

Beside an empty cell a velocity has no bound, so the convection takes at most a cell in a step. A face whose flow the
limiter cuts, because the cell behind it has run empty, loses its momentum.
"""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import close_faces, fill_ghosts
from fddft_mpi.domain.moves import move, move_and_check
from fddft_mpi.domain.stencils import face_range, per_cell
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import log
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, cast, fma, maximum, minimum, splat, sqrt, where
from fddft_mpi.stepping.staged.step import Mover, central_flux, draw_noise, keep_positive
from fddft_mpi.transport.face_rates import rates_at


class Inertial(Struct):
    mover: Mover
    mass: float
    floor: float  # under the density, where a velocity is found
    spacing: Doubles  # [axis]
    # Tables for each axis. The first four are for the step `length`
    half_steps: Doubles  # bh/2
    fastest: Doubles  # Δx/bh
    kept: Doubles  # exp(−γh)
    loudness: Doubles  # √((1 − exp(−2γh)) TM/ΔV)
    unweighted: Doubles  # 1 over the weight that D gives a face, or 0 at a wall
    length: Doubles  # [1]
    renew: Pass  # makes those for the step that it is given as a time
    # Face fields
    momentum: Doubles  # changed only by a step that is accepted
    moved: Doubles
    guess: Doubles
    force: Doubles
    face_density: Doubles
    lightness: Doubles  # 1/Mρ
    velocity: Doubles


@routine
def _fill_faces(grid: Geometry, faces: Pointer) -> None:
    """The ghosts' faces too, along the other axes."""
    close_faces(grid, faces)
    for axis in range(grid.axes):
        fill_ghosts(grid, shifted(faces, axis * grid.size), grid.held_zeros)
    close_faces(grid, faces)


@routine
def _kick(s: Inertial, start: Pointer, carried: Pointer, out: Pointer) -> None:
    """Half a kick from `start`, with the convection of `carried`."""
    grid, velocity = s.mover.grid, s.velocity
    _fill_faces(grid, carried)
    for axis in range(grid.axes):
        for i in face_range(grid, axis):
            face = axis * grid.size + i
            speed, fastest = load(carried, face) * load(s.lightness, face), per_cell(grid, s.fastest, face)
            store(velocity, face, maximum(minimum(speed, fastest), -fastest))
    _fill_faces(grid, velocity)
    for axis in range(grid.axes):
        own, up = shifted(velocity, axis * grid.size), grid.stride[axis]
        for i in face_range(grid, axis):
            face, speed = axis * grid.size + i, load(own, i)
            total = load(s.force, face)
            for other in range(grid.axes):
                across, side = shifted(carried, other * grid.size), grid.stride[other]
                above = (load(across, i) + load(across, i + up)) * (speed + load(own, i + side))
                below = (load(across, i - side) + load(across, i - side + up)) * (speed + load(own, i - side))
                total = fma(below - above, 0.25 / s.spacing[other], total)
            store(out, face, fma(total, per_cell(grid, s.half_steps, face), load(start, face)))


@inline
def _find_transfers(s: Inertial, momentum: Pointer, adds: bool) -> None:
    """Of half a drift."""
    grid, out = s.mover.grid, s.mover.limiter.transfers
    for axis in range(grid.axes):
        scale = 1.0 / (s.mass * s.spacing[axis])
        for i in face_range(grid, axis):
            face = axis * grid.size + i
            own = load(momentum, face) * per_cell(grid, s.half_steps, face) * scale
            store(out, face, load(out, face) + own if adds else own)
    close_faces(grid, out)


def drift(s: Inertial, density: Pointer, _: Pointer, h: float, t: float) -> int:
    if h != s.length[0]:
        s.length[0] = h
        run(s.renew, density, density, h, h)
    _find_transfers(s, s.momentum, False)
    move(s.mover.grid, density, s.mover.limiter.transfers, s.mover.stage)
    return 0


@inline
def _log_mean(one: Vector, other: Vector) -> Vector:
    """The force is −∇μ times this mean of the two one-way fluxes, so the noise must have it too.

    Their plain mean is larger wherever μ is rough, and would heat a stiff fluid.
    """
    low, high = maximum(minimum(one, other), 1e-150), maximum(maximum(one, other), 1e-150)
    mean = fma(sqrt(low * high), 2 / 3, (low + high) * (1 / 6))  # Simpson's rule, which is within 0.05% here
    if bit_set(high > 3.0 * low):
        return where(high > 3.0 * low, (high - low) / log(high / low), mean)
    return mean


@inline
def _find_forces(s: Inertial) -> None:
    mover, grid, stage = s.mover, s.mover.grid, s.mover.stage
    for axis in range(grid.axes):
        up, scale = grid.stride[axis], mover.faces.temperature / s.spacing[axis]
        for i in face_range(grid, axis):
            face, below, above = axis * grid.size + i, load(stage, i), load(stage, i + up)
            if mover.has_ideal_term:
                upward, downward = rates_at(mover.faces, axis, up, i)
                flux, mobility = (
                    upward * below - downward * above,
                    _log_mean(upward * below, downward * above),
                )
            else:
                flux, mobility = central_flux(mover, axis, up, i)
            unweighted = per_cell(grid, s.unweighted, face)
            store(s.force, face, flux * unweighted * scale)
            store(s.face_density, face, maximum(mobility * unweighted, 0.0))
            store(s.lightness, face, 1.0 / (s.mass * maximum(0.5 * (below + above), s.floor)))


@routine
def _stop_at_empty_cells(s: Inertial, density: Pointer, out: Pointer) -> None:
    grid, transfers, wanted = s.mover.grid, s.mover.limiter.transfers, s.guess
    for i in range(0, grid.axes * grid.size, WIDTH):
        store(wanted, i, load(transfers, i))
    keep_positive(s.mover, density, out)
    for i in range(0, grid.axes * grid.size, WIDTH):
        store(s.moved, i, where(load(transfers, i) == load(wanted, i), load(s.moved, i), 0.0))


def kick_and_drift(s: Inertial, density: Pointer, out: Pointer, h: float, t: float) -> int:
    mover, grid, faces = s.mover, s.mover.grid, s.mover.faces
    run(faces.update_potential, mover.stage, faces.potential, h, t)
    draw_noise(mover)
    _find_forces(s)
    _kick(s, s.momentum, s.momentum, s.moved)
    for axis in range(grid.axes):
        for i in face_range(grid, axis):
            face = axis * grid.size + i
            momentum = load(s.moved, face) * per_cell(grid, s.kept, face)
            if mover.is_noisy:
                spread = sqrt(load(s.face_density, face)) * per_cell(grid, s.loudness, face)
                momentum = fma(cast(load(mover.stream.draws, face), np.float64), spread, momentum)
            store(s.moved, face, momentum)
    _kick(s, s.moved, s.moved, s.guess)
    _kick(s, s.moved, s.guess, s.moved)
    close_faces(grid, s.moved)
    _find_transfers(s, s.moved, True)
    store(mover.lanes.reached, 0, move_and_check(grid, density, mover.limiter.transfers, out))
    if bit_set(load(mover.lanes.reached, 0) < 0.0):
        _stop_at_empty_cells(s, density, out)
    return 0


def conclude(s: Inertial, _: Pointer, reached: Pointer, h: float, t: float) -> int:
    grid = s.mover.grid
    accepted = (splat(reached[0]) if grid.lanes == 1 else load(reached, 0)) >= 0.0
    for i in range(0, grid.axes * grid.size, WIDTH):
        store(s.momentum, i, where(accepted, load(s.moved, i), load(s.momentum, i)))
    if s.mover.tally:
        run(s.mover.tally, s.mover.limiter.transfers, reached, h, t)
    return 0
