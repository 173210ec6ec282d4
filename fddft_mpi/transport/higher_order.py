"""The noise terms of Milstein and rk2, in O(cells).

A source of noise moves a few cells, and so changes the amplitude at a few faces. `transport.noise_stencils`
lists, for a face, the sources that reach it and how. Draws are ξ = ΔW/√h, and amplitudes are σ√h.
"""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch, face_range, per_cell
from fddft_mpi.domain.ghosts import close_faces, move
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import clipped_sqrt
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.vectors import Vector, cast, fma, maximum, splat, sqrt, where
from fddft_mpi.transport.noises import draw_at_face, mobility_at_face, mobility_weight


@inline
def _scale(b: Batch, axis: int, h: float) -> float:
    return (
        b.noise_scale[axis] * math.sqrt(h) * (b.cell_volume if b.linear_noise else math.sqrt(b.cell_volume))
    )


@inline
def _shape(b: Batch, mobility: Vector) -> Vector:
    return mobility if b.linear_noise else sqrt(maximum(mobility, 0.0))


@inline
def _shapes_about(b: Batch, mobility: Vector, change: Vector) -> tuple[Vector, Vector]:
    """At m + change and m − change. The two kinds of root run on different units, side by side."""
    lower = mobility - change
    return _shape(b, mobility + change), lower if b.linear_noise else clipped_sqrt(lower)


@routine
def _fill_amplitudes(b: Batch, density: Pointer, h: float) -> None:
    for axis in range(b.axes):
        scale = _scale(b, axis, h)
        for i in face_range(b, axis):
            store(b.amplitudes, axis * b.size + i, scale * _shape(b, mobility_at_face(b, density, axis, i)))
    close_faces(b, b.amplitudes)


@inline
def _mobility_change(b: Batch, source: int, axis: int, i: int) -> Vector:
    """m(ρ + σ√h) − m(ρ), for the σ of one source."""
    change = splat(0.0)
    for term in range(b.term_starts[source], b.term_starts[source + 1]):
        tap = b.term_taps[term]
        weight = mobility_weight(b, tap, axis * b.size + i) * b.term_factors[term]
        if b.has_reservoir:
            weight = where(per_cell(b, b.mobile, i + (b.first_tap + tap) * b.stride[axis]) != 0, weight, 0.0)
        change = fma(weight, load(b.amplitudes, i + b.term_faces[term]), change)
    return change


@inline
def _draw(b: Batch, field: int, i: int) -> Vector:
    return cast(load(b.draws, field * b.axes * b.size + i), np.float64)


@inline
def _face_draw(b: Batch, field: int, axis: int, i: int) -> Vector:
    return draw_at_face(b, shifted(b.draws, field * b.axes * b.size), axis, i)


@inline
def _levy_area(b: Batch, there: int, axis: int, i: int, xi: Vector, xi_face: Vector) -> Vector:
    """Between a source and the noise of a face, over h. The draws are ξ, ν, ζ₁, η₁, ζ₂, η₂, ..."""
    area = b.levy_remainder * (_draw(b, 1, there) * xi_face - _face_draw(b, 1, axis, i) * xi)
    for r in range(1, b.levy_terms + 1):
        one = _draw(b, 2 * r, there) * fma(xi_face, math.sqrt(2.0), _face_draw(b, 2 * r + 1, axis, i))
        other = _face_draw(b, 2 * r, axis, i) * fma(xi, math.sqrt(2.0), _draw(b, 2 * r + 1, there))
        area = fma(one - other, 1.0 / (2.0 * math.pi * r), area)
    return area


def milstein_kicks(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Σ σ_m ΔW_m + h^−½ Σ [σ_m(ρ + σ_l√h) − σ_m(ρ)] I_lm."""
    _fill_amplitudes(b, density, h)
    for axis in range(b.axes):
        scale = _scale(b, axis, h)
        for i in face_range(b, axis):
            mobility, amplitude = mobility_at_face(b, density, axis, i), load(b.amplitudes, axis * b.size + i)
            xi_face = _face_draw(b, 0, axis, i)
            total = amplitude * xi_face
            for source in range(b.source_starts[axis], b.source_starts[axis + 1]):
                there = i + b.source_offsets[source]
                xi = _draw(b, 0, there)
                integral = 0.5 * (xi * xi_face - b.source_weights[source])
                integral += _levy_area(b, there, axis, i, xi, xi_face)
                moved = scale * _shape(b, mobility + _mobility_change(b, source, axis, i))
                total = fma(moved - amplitude, integral, total)
            store(out, axis * b.size + i, total)
    close_faces(b, out)
    return 0


@inline
def _two_point(one: Vector, other: Vector) -> Vector:
    """V/h = ±1 from one normal for each source: antisymmetric, and uncorrelated between pairs."""
    return where((abs(one) > abs(other)) ^ (one * other > 0.0), -1.0, 1.0)


def rk2_kicks(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Φ of the weak order 2 scheme, and σΔW in `plain_kicks`. Needs `first_drift`."""
    _fill_amplitudes(b, density, h)
    move(b, density, b.first_drift, b.stage)
    signs = shifted(b.draws, b.axes * b.size)
    for axis in range(b.axes):
        scale, first_source = _scale(b, axis, h), b.source_starts[axis]
        end_of_own = first_source  # the sources that drive this face come first
        while end_of_own < b.source_starts[axis + 1] and b.source_weights[end_of_own] != 0.0:
            end_of_own += 1
        for i in face_range(b, axis):
            face = axis * b.size + i
            mobility, drifted = mobility_at_face(b, density, axis, i), mobility_at_face(b, b.stage, axis, i)
            xi_face = _face_draw(b, 0, axis, i)
            supports, centre = splat(0.0), xi_face
            for source in range(first_source, b.source_starts[axis + 1]):
                there, weight = i + b.source_offsets[source], b.source_weights[source]
                xi, change = _draw(b, 0, there), _mobility_change(b, source, axis, i)
                if source < end_of_own:
                    plus, minus = _shapes_about(b, drifted, change)
                    supports += weight * fma(plus + minus, xi, (plus - minus) * fma(xi, xi, -1.0))
                    if end_of_own == first_source + 1:
                        continue
                others = xi_face - weight * xi
                mixed = others * xi
                for own in range(first_source, end_of_own):
                    if own != source:
                        sign = _two_point(load(signs, there), load(signs, i + b.source_offsets[own]))
                        mixed = fma(sign, b.source_weights[own], mixed)
                plus, minus = _shapes_about(b, mobility, change)
                supports += fma(plus + minus, others, (plus - minus) * mixed)
                centre -= others
            amplitude = load(b.amplitudes, face)
            store(b.plain_kicks, face, amplitude * xi_face)
            store(out, face, fma(supports, 0.25 * scale, 0.5 * amplitude * centre))
    close_faces(b, b.plain_kicks)
    close_faces(b, out)
    return 0
