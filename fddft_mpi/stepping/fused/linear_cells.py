"""What noise, drift and hops take from a cell, for `stepping.fused.linear`.

Both cells of a face compute the same bits for it. Walls need no list: their rates are zero, or the ghost mirrors the
cell. A cell with no thin face has the same bits whether its vector is listed or not.
"""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import close_faces
from fddft_mpi.domain.stencils import outflow
from fddft_mpi.random.generators import BLOCK, SMALL_GRID
from fddft_mpi.random.streams import Purpose, Stream
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.structs import Doubles, Integers, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma, where
from fddft_mpi.stepping.fused.parts import Fused
from fddft_mpi.transport.face_rates import fixed_rates_at
from fddft_mpi.transport.noises import quick_root
from fddft_mpi.transport.thin import Status, is_thin_face

ByAxis = tuple[float, float, float]


class Linear(Struct):
    grid: Geometry
    stream: Stream
    fused: Fused
    noise: Doubles  # field: w
    early: Doubles  # Y
    midway: Doubles  # P
    sums: Doubles  # of `observing.tally`
    edges: Integers  # the cells at the ends of a row, for each of the three stages


@inline
def by_axis(values: Pointer, axes: int, factor: float) -> ByAxis:
    return values[0] * factor, values[1 % axes] * factor, values[axes - 1] * factor


@inline
def kick(s: Linear, density: Pointer, axes: int, uniform: bool) -> None:
    """`draws` become √(m ΔV) Z, a block at a time, while they are in the cache."""
    grid, stream, node = s.grid, s.stream, s.fused.thin.status[Status.NODE.value]
    block = BLOCK if grid.cells > SMALL_GRID else grid.stop
    for offset in range(0, grid.stop - grid.first_face[0] + grid.second_stride, block):
        for axis in range(axes):
            start, kicks = grid.first_face[axis] + offset, shifted(stream.draws, axis * grid.size)
            stop, above = min(start + block, grid.stop), shifted(density, grid.stride[axis])
            if start >= stop:
                continue
            purpose, step = Purpose.INCREMENT.value, stream.step[0]
            stream.fill_normals(
                stream, shifted(kicks, start), stop - start, step, axis, offset, purpose, node
            )
            for i in range(start, stop, WIDTH):
                if uniform:
                    particles = (load(density, i) + load(above, i)) * (0.5 * grid.cell_volume)
                else:
                    upward, downward = fixed_rates_at(s.fused.faces, axis * grid.size + i)
                    particles = fma(upward, load(density, i), downward * load(above, i)) * grid.cell_volume
                store(kicks, i, quick_root(particles) * load(kicks, i))
    close_faces(grid, stream.draws)


@inline
def _kicked_along(s: Linear, i: int, face: int, up: int, listed: bool) -> Vector:
    upper, lower = load(s.stream.draws, face), load(s.stream.draws, face - up)
    if listed:
        upper = where(is_thin_face(s.fused.thin, i, i + up), 0.0, upper)
        lower = where(is_thin_face(s.fused.thin, i, i - up), 0.0, lower)
    return cast(upper, np.float64) - cast(lower, np.float64)


@inline
def kicked(s: Linear, i: int, scales: ByAxis, axes: int, listed: bool) -> Vector:
    """w."""
    grid = s.grid
    lost = _kicked_along(s, i, i, grid.first_stride, listed) * scales[0]
    if axes > 1:
        lost = fma(_kicked_along(s, i, grid.size + i, grid.second_stride, listed), scales[1], lost)
    if axes > 2:
        lost = fma(_kicked_along(s, i, 2 * grid.size + i, grid.lanes, listed), scales[2], lost)
    return lost


@inline
def flow(s: Linear, face: int, below: Vector, above: Vector, uniform: bool) -> Vector:
    """Upwards, in units of hD/Δx², or of twice that where the rates are tables."""
    if uniform:
        return below - above
    upward, downward = fixed_rates_at(s.fused.faces, face)
    return fma(upward, below, -(downward * above))


Kind = tuple[int, bool, bool]  # the axes; whether the rates are uniform; whether the vector is listed


@inline
def _drifted_along(s: Linear, rho: Pointer, i: int, face: int, up: int, kind: Kind, scatter: float) -> Vector:
    own, (_, uniform, listed) = load(rho, i), kind
    upper, lower = (
        flow(s, face, own, load(rho, i + up), uniform),
        flow(s, face - up, load(rho, i - up), own, uniform),
    )
    if listed:
        upper = where(is_thin_face(s.fused.thin, i, i + up), upper * (1.0 - scatter), upper)
        lower = where(is_thin_face(s.fused.thin, i, i - up), lower * (1.0 - scatter), lower)
    return upper - lower


@inline
def lost_by(
    s: Linear, rho: Pointer, i: int, noise: Vector, scales: ByAxis, kind: Kind, scatter: float
) -> Vector:
    """D + w + H, where the hops have so many times their scatter about their mean."""
    grid, (axes, _, listed) = s.grid, kind
    lost = fma(_drifted_along(s, rho, i, i, grid.first_stride, kind, scatter), scales[0], noise)
    if axes > 1:
        lost = fma(
            _drifted_along(s, rho, i, grid.size + i, grid.second_stride, kind, scatter), scales[1], lost
        )
    if axes > 2:
        lost = fma(_drifted_along(s, rho, i, 2 * grid.size + i, grid.lanes, kind, scatter), scales[2], lost)
    return fma(outflow(grid, s.fused.thin.hops, i), scatter, lost) if listed else lost
