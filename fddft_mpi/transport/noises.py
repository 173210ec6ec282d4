"""Stochastic fluxes. Every noise is a weighted mean m of nearby densities and one, Z, of nearby draws."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import close_faces
from fddft_mpi.domain.stencils import face_range, per_cell
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.structs import Doubles, Singles, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma, maximum, splat, sqrt, where
from fddft_mpi.transport.flux import FaceRates
from fddft_mpi.transport.velocities import limited_half_slope


class Noise(Struct):
    grid: Geometry
    faces: FaceRates
    draws: Singles
    scale: Doubles  # [axis]: transfer = scale × √(h m ΔV) × Z
    is_linear: int  # amplitude m in place of √m, which gives geometric Brownian motion
    second_order: int
    first_tap: int
    taps: int
    mobility_weights: Doubles  # [tap] face fields: m = Σ weight × ρ
    stencil_weights: Doubles  # [tap][axis] tables: the same without the weights of the faces
    draw_weights: Doubles  # [tap]: Z = Σ weight × draw


@inline
def mobility_weight(s: Noise, tap: int, face: int) -> Vector:
    return load(s.mobility_weights, tap * s.grid.axes * s.grid.size + face)


@inline
def mobility_at_face(s: Noise, density: Pointer, axis: int, i: int) -> Vector:
    total = splat(0.0)
    for tap in range(s.taps):
        rho = load(density, i + (s.first_tap + tap) * s.grid.stride[axis])
        total = fma(mobility_weight(s, tap, axis * s.grid.size + i), rho, total)
    return total


@inline
def draw_at_face(s: Noise, draws: Pointer, axis: int, i: int) -> Vector:
    total = splat(0.0)
    for tap in range(s.taps):
        if s.draw_weights[tap] != 0.0:
            draw = load(draws, axis * s.grid.size + i + (s.first_tap + tap) * s.grid.stride[axis])
            total = fma(cast(draw, np.float64), s.draw_weights[tap], total)
    return total


@inline
def quick_root(particles: Vector) -> Vector:
    """√max(m ΔV, 0) in the precision of the draws. Counting in particles keeps it in range in any units."""
    return sqrt(maximum(cast(particles, np.float32), 0.0))


def weighted(s: Noise, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """h F_s/Δx with F_s = √(2Dm/(ΔV h)) Z."""
    grid = s.grid
    for axis in range(grid.axes):
        scale = s.scale[axis] * math.sqrt(h)
        for i in face_range(grid, axis):
            particles = mobility_at_face(s, density, axis, i) * grid.cell_volume
            amplitude = particles if s.is_linear else cast(quick_root(particles), np.float64)
            store(out, axis * grid.size + i, scale * amplitude * draw_at_face(s, s.draws, axis, i))
    close_faces(grid, out)
    return 0


def weigh_stencil(s: Noise, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Where the weights of the faces change with D."""
    grid = s.grid
    for tap in range(0, s.taps * grid.axes * grid.size, grid.axes * grid.size):
        for face in range(0, grid.axes * grid.size, WIDTH):
            weight = per_cell(grid, s.stencil_weights, tap + face) * per_cell(
                grid, s.faces.bare_weights, face
            )
            store(out, tap + face, weight)
    return 0


def weigh_upwind(s: Noise, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Four weights that give m = ρ_j^E where Z > 0 and ρ_{j+1}^W elsewhere."""
    grid = s.grid
    tap = grid.axes * grid.size
    for axis in range(grid.axes):
        up = grid.stride[axis]
        for i in face_range(grid, axis):
            rising = draw_at_face(s, s.draws, axis, i) > 0.0
            of_behind = of_ahead = splat(0.0)
            if s.second_order:
                low, high = load(density, i), load(density, i + up)
                behind = where(rising, low - load(density, i - up), high - load(density, i + 2 * up))
                ahead = where(rising, high - low, low - high)
                slope = limited_half_slope(behind, ahead)
                centred = where(slope == 0.0, 0.0, 0.25)
                is_centred = (slope == 0.0) | (slope == 0.25 * (behind + ahead))
                of_behind = where(is_centred, centred, where(slope == behind, 1.0, 0.0))
                of_ahead = where(is_centred, centred, 1.0 - of_behind)
            own, face = 1.0 + of_behind - of_ahead, axis * grid.size + i
            weight = per_cell(grid, s.faces.bare_weights, face) if s.faces.is_weighted else splat(1.0)
            store(out, face, weight * where(rising, -of_behind, 0.0))
            store(out, tap + face, weight * where(rising, own, of_ahead))
            store(out, 2 * tap + face, weight * where(rising, of_ahead, own))
            store(out, 3 * tap + face, weight * where(rising, 0.0, -of_behind))
    return 0
