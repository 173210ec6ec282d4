"""The noise terms of Milstein and rk2, in O(cells).

A source of noise moves a few cells, and so changes the amplitude at a few faces. `transport.noise_stencils`
lists, for a face, the sources that reach it and how. Draws are ξ = ΔW/√h, and amplitudes are σ√h.
"""

import math

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import close_faces
from fddft_mpi.domain.moves import move
from fddft_mpi.domain.stencils import face_range, per_cell
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import clipped_sqrt
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.structs import Doubles, Integers, Struct
from fddft_mpi.simd.vectors import Vector, cast, fma, maximum, splat, sqrt, where
from fddft_mpi.transport.noises import Noise, draw_at_face, mobility_at_face, mobility_weight


class Sources(Struct):
    grid: Geometry
    noise: Noise
    source_starts: Integers  # [axis + 1] into the next three
    source_offsets: Integers
    source_weights: Doubles
    term_starts: Integers  # [source + 1] into the next three
    term_taps: Integers
    term_faces: Integers
    term_factors: Doubles
    levy_terms: int
    levy_remainder: float  # √k_p
    amplitudes: Doubles  # face field
    first_drift: Doubles  # the integrator's, like the next two
    plain_kicks: Doubles  # σΔW, beside the Φ of rk2
    stage: Doubles


@inline
def _scale(s: Sources, axis: int, h: float) -> float:
    return (
        s.noise.scale[axis]
        * math.sqrt(h)
        * (s.grid.cell_volume if s.noise.is_linear else math.sqrt(s.grid.cell_volume))
    )


@inline
def _shape(s: Sources, mobility: Vector) -> Vector:
    return mobility if s.noise.is_linear else sqrt(maximum(mobility, 0.0))


@inline
def _shapes_about(s: Sources, mobility: Vector, change: Vector) -> tuple[Vector, Vector]:
    """At m + change and m − change. The two kinds of root run on different units, side by side."""
    lower = mobility - change
    return _shape(s, mobility + change), lower if s.noise.is_linear else clipped_sqrt(lower)


@routine
def _fill_amplitudes(s: Sources, density: Pointer, h: float) -> None:
    grid = s.grid
    for axis in range(grid.axes):
        scale = _scale(s, axis, h)
        for i in face_range(grid, axis):
            store(
                s.amplitudes,
                axis * grid.size + i,
                scale * _shape(s, mobility_at_face(s.noise, density, axis, i)),
            )
    close_faces(grid, s.amplitudes)


@inline
def _mobility_change(s: Sources, source: int, axis: int, i: int) -> Vector:
    """m(ρ + σ√h) − m(ρ), for the σ of one source."""
    grid = s.grid
    change = splat(0.0)
    for term in range(s.term_starts[source], s.term_starts[source + 1]):
        tap = s.term_taps[term]
        weight = mobility_weight(s.noise, tap, axis * grid.size + i) * s.term_factors[term]
        if grid.has_reservoir:
            weight = where(
                per_cell(grid, grid.mobile, i + (s.noise.first_tap + tap) * grid.stride[axis]) != 0,
                weight,
                0.0,
            )
        change = fma(weight, load(s.amplitudes, i + s.term_faces[term]), change)
    return change


@inline
def _draw(s: Sources, field: int, i: int) -> Vector:
    return cast(load(s.noise.draws, field * s.grid.axes * s.grid.size + i), np.float64)


@inline
def _face_draw(s: Sources, field: int, axis: int, i: int) -> Vector:
    return draw_at_face(s.noise, shifted(s.noise.draws, field * s.grid.axes * s.grid.size), axis, i)


@inline
def _levy_area(s: Sources, there: int, axis: int, i: int, xi: Vector, xi_face: Vector) -> Vector:
    """Between a source and the noise of a face, over h. The draws are ξ, ν, ζ₁, η₁, ζ₂, η₂, ..."""
    area = s.levy_remainder * (_draw(s, 1, there) * xi_face - _face_draw(s, 1, axis, i) * xi)
    for r in range(1, s.levy_terms + 1):
        one = _draw(s, 2 * r, there) * fma(xi_face, math.sqrt(2.0), _face_draw(s, 2 * r + 1, axis, i))
        other = _face_draw(s, 2 * r, axis, i) * fma(xi, math.sqrt(2.0), _draw(s, 2 * r + 1, there))
        area = fma(one - other, 1.0 / (2.0 * math.pi * r), area)
    return area


def milstein_kicks(s: Sources, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Σ σ_m ΔW_m + h^−½ Σ [σ_m(ρ + σ_l√h) − σ_m(ρ)] I_lm."""
    grid = s.grid
    _fill_amplitudes(s, density, h)
    for axis in range(grid.axes):
        scale = _scale(s, axis, h)
        for i in face_range(grid, axis):
            mobility, amplitude = (
                mobility_at_face(s.noise, density, axis, i),
                load(s.amplitudes, axis * grid.size + i),
            )
            xi_face = _face_draw(s, 0, axis, i)
            total = amplitude * xi_face
            for source in range(s.source_starts[axis], s.source_starts[axis + 1]):
                there = i + s.source_offsets[source]
                xi = _draw(s, 0, there)
                integral = 0.5 * (xi * xi_face - s.source_weights[source])
                integral += _levy_area(s, there, axis, i, xi, xi_face)
                moved = scale * _shape(s, mobility + _mobility_change(s, source, axis, i))
                total = fma(moved - amplitude, integral, total)
            store(out, axis * grid.size + i, total)
    close_faces(grid, out)
    return 0


@inline
def _two_point(one: Vector, other: Vector) -> Vector:
    """V/h = ±1 from one normal for each source: antisymmetric, and uncorrelated between pairs."""
    return where((abs(one) > abs(other)) ^ (one * other > 0.0), -1.0, 1.0)


def rk2_kicks(s: Sources, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Φ of the weak order 2 scheme, and σΔW in `plain_kicks`. Needs `first_drift`."""
    grid = s.grid
    _fill_amplitudes(s, density, h)
    move(grid, density, s.first_drift, s.stage)
    signs = shifted(s.noise.draws, grid.axes * grid.size)
    for axis in range(grid.axes):
        scale, first_source = _scale(s, axis, h), s.source_starts[axis]
        end_of_own = first_source  # the sources that drive this face come first
        while end_of_own < s.source_starts[axis + 1] and s.source_weights[end_of_own] != 0.0:
            end_of_own += 1
        for i in face_range(grid, axis):
            face = axis * grid.size + i
            mobility, drifted = (
                mobility_at_face(s.noise, density, axis, i),
                mobility_at_face(s.noise, s.stage, axis, i),
            )
            xi_face = _face_draw(s, 0, axis, i)
            supports, centre = splat(0.0), xi_face
            for source in range(first_source, s.source_starts[axis + 1]):
                there, weight = i + s.source_offsets[source], s.source_weights[source]
                xi, change = _draw(s, 0, there), _mobility_change(s, source, axis, i)
                if source < end_of_own:
                    plus, minus = _shapes_about(s, drifted, change)
                    supports += weight * fma(plus + minus, xi, (plus - minus) * fma(xi, xi, -1.0))
                    if end_of_own == first_source + 1:
                        continue
                others = xi_face - weight * xi
                mixed = others * xi
                for own in range(first_source, end_of_own):
                    if own != source:
                        sign = _two_point(load(signs, there), load(signs, i + s.source_offsets[own]))
                        mixed = fma(sign, s.source_weights[own], mixed)
                plus, minus = _shapes_about(s, mobility, change)
                supports += fma(plus + minus, others, (plus - minus) * mixed)
                centre -= others
            amplitude = load(s.amplitudes, face)
            store(s.plain_kicks, face, amplitude * xi_face)
            store(out, face, fma(supports, 0.25 * scale, 0.5 * amplitude * centre))
    close_faces(grid, s.plain_kicks)
    close_faces(grid, out)
    return 0
