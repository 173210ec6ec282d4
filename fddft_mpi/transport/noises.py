"""Stochastic fluxes. Every noise is a weighted mean m of nearby densities and one, Z, of nearby draws."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch, face_range, per_cell
from fddft_mpi.domain.ghosts import close_faces
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import Vector, cast, fma, maximum, splat, sqrt, where
from fddft_mpi.transport.fluxes import limited_half_slope


@inline
def mobility_weight(b: Batch, tap: int, face: int) -> Vector:
    return load(b.mobility_weights, tap * b.axes * b.size + face)


@inline
def mobility_at_face(b: Batch, density: Pointer, axis: int, i: int) -> Vector:
    total = splat(0.0)
    for tap in range(b.taps):
        rho = load(density, i + (b.first_tap + tap) * b.stride[axis])
        total = fma(mobility_weight(b, tap, axis * b.size + i), rho, total)
    return total


@inline
def draw_at_face(b: Batch, draws: Pointer, axis: int, i: int) -> Vector:
    total = splat(0.0)
    for tap in range(b.taps):
        if b.draw_weights[tap] != 0.0:
            draw = load(draws, axis * b.size + i + (b.first_tap + tap) * b.stride[axis])
            total = fma(cast(draw, np.float64), b.draw_weights[tap], total)
    return total


@inline
def quick_root(particles: Vector) -> Vector:
    """√max(m ΔV, 0) in the precision of the draws. Counting in particles keeps it in range in any units."""
    return sqrt(maximum(cast(particles, np.float32), 0.0))


def weighted(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """h F_s/Δx with F_s = √(2Tm/(ΔV h)) Z."""
    for axis in range(b.axes):
        scale = b.noise_scale[axis] * math.sqrt(h)
        for i in face_range(b, axis):
            particles = mobility_at_face(b, density, axis, i) * b.cell_volume
            amplitude = particles if b.linear_noise else cast(quick_root(particles), np.float64)
            store(out, axis * b.size + i, scale * amplitude * draw_at_face(b, b.draws, axis, i))
    close_faces(b, out)
    return 0


def weigh_upwind(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Four weights that give m = ρ_j^E where Z > 0 and ρ_{j+1}^W elsewhere."""
    tap = b.axes * b.size
    for axis in range(b.axes):
        up = b.stride[axis]
        for i in face_range(b, axis):
            rising = draw_at_face(b, b.draws, axis, i) > 0.0
            of_behind = of_ahead = splat(0.0)
            if b.second_order:
                low, high = load(density, i), load(density, i + up)
                behind = where(rising, low - load(density, i - up), high - load(density, i + 2 * up))
                ahead = where(rising, high - low, low - high)
                slope = limited_half_slope(behind, ahead)
                centred = where(slope == 0.0, 0.0, 0.25)
                is_centred = (slope == 0.0) | (slope == 0.25 * (behind + ahead))
                of_behind = where(is_centred, centred, where(slope == behind, 1.0, 0.0))
                of_ahead = where(is_centred, centred, 1.0 - of_behind)
            own, face = 1.0 + of_behind - of_ahead, axis * b.size + i
            weight = per_cell(b, b.faces.bare_weights, face) if b.faces.is_weighted else splat(1.0)
            store(out, face, weight * where(rising, -of_behind, 0.0))
            store(out, tap + face, weight * where(rising, own, of_ahead))
            store(out, 2 * tap + face, weight * where(rising, of_ahead, own))
            store(out, 3 * tap + face, weight * where(rising, 0.0, -of_behind))
    return 0
