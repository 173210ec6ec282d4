"""Solves (1 + hL/2) δ = b, where −Lδ is the part of the drift's response to δ that is taken implicitly.

Where L is uniform, transforms solve it. Elsewhere they precondition van der Vorst's BiCGSTAB. A lane that has
converged stands still, so no lane's bits depend on another's.
"""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import close_faces, fill_ghosts
from fddft_mpi.domain.stencils import cell_range, face_range, is_inside, outflow, per_cell
from fddft_mpi.domain.sums import grid_sum
from fddft_mpi.energy.functionals.gradient_passes import Springs, bending
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Struct
from fddft_mpi.simd.vectors import Vector, bit_set, fma, splat, where
from fddft_mpi.transport.flux import FaceRates

TOLERANCE = 1e-3  # of the residual, over the change of the density in the step
MOST_TURNS = 300
WORK_FIELDS = 5


class Implicit(Struct):
    grid: Geometry
    faces: FaceRates
    springs: Springs
    is_uniform: int
    curvature: float  # a and m, if it is
    mobility: float
    curvatures: Doubles  # or else a field, and a face field
    mobilities: Doubles
    hops: Doubles  # with the ideal term: the rates upwards and downwards, as two face fields
    has_ideal_term: int
    invert: Pass  # for a uniform L, at the step `length`
    length: Doubles  # [1]
    renew: Pass  # makes it for the step that it is given as a time
    felt: Doubles
    response: Doubles  # face field
    work: Doubles  # [WORK_FIELDS]


@routine
def add_response(s: Implicit, change: Pointer, out: Pointer, h: float, adds: bool) -> None:
    """The transfers of −hLδ/2."""
    grid, faces, felt = s.grid, s.faces, s.felt
    fill_ghosts(grid, change, grid.held_zeros)
    for i in cell_range(grid):
        curvature = splat(s.curvature) if s.is_uniform else load(s.curvatures, i)
        store(felt, i, fma(curvature, load(change, i), bending(s.springs, change, 0, i)))
    fill_ghosts(grid, felt, grid.held_zeros)
    for axis in range(grid.axes):
        up, along = grid.stride[axis], axis * grid.size
        scale = 0.5 * h * faces.diffusion * grid.inverse_square[axis]
        for i in face_range(grid, axis):
            flux = (load(felt, i) - load(felt, i + up)) * (1.0 / faces.temperature)
            if not s.is_uniform:
                flux *= load(s.mobilities, along + i)
            else:
                flux *= (
                    per_cell(grid, faces.weights, along + i) * s.mobility
                    if faces.is_weighted
                    else splat(s.mobility)
                )
            if s.has_ideal_term:
                flux = fma(load(s.hops, along + i), load(change, i), flux)
                flux -= load(s.hops, grid.axes * grid.size + along + i) * load(change, i + up)
            store(out, along + i, fma(flux, scale, load(out, along + i)) if adds else flux * scale)
    close_faces(grid, out)


@routine
def _apply(s: Implicit, source: Pointer, eased: Pointer, out: Pointer, h: float) -> None:
    """`eased` is the source after the preconditioner, and `out` is 1 + hL/2 of that."""
    grid = s.grid
    run(s.invert, source, eased, h, 0.0)
    for i in cell_range(grid):
        store(eased, i, where(is_inside(grid, i), load(eased, i), 0.0))
    add_response(s, eased, s.response, h, False)
    for i in cell_range(grid):
        store(out, i, where(is_inside(grid, i), load(eased, i) + outflow(grid, s.response, i), 0.0))


@routine
def dot(grid: Geometry, one: Pointer, other: Pointer) -> Vector:
    total = splat(0.0)
    for i in cell_range(grid):
        total = where(is_inside(grid, i), fma(load(one, i), load(other, i), total), total)
    return grid_sum(grid, total)


@routine
def _advance(s: Implicit, going: Vector, share: Vector, change: Pointer, left: Pointer, turn: int) -> Vector:
    """Moves the solution and its residual along the last `_apply`. Gives the square of the residual."""
    grid = s.grid
    eased, image = shifted(s.work, grid.size), shifted(s.work, (2 + turn) * grid.size)
    for i in cell_range(grid):
        moves = (going != 0.0) & is_inside(grid, i)
        store(change, i, where(moves, fma(load(eased, i), share, load(change, i)), load(change, i)))
        store(left, i, where(moves, fma(load(image, i), -share, load(left, i)), load(left, i)))
    return dot(grid, left, left)


@inline
def _iterate(s: Implicit, left: Pointer, change: Pointer, h: float, size: Vector) -> None:
    grid = s.grid
    search, eased, shadow = s.work, shifted(s.work, grid.size), shifted(s.work, 4 * grid.size)
    first, second = shifted(s.work, 2 * grid.size), shifted(s.work, 3 * grid.size)
    for i in cell_range(grid):
        store(change, i, splat(0.0))
        store(search, i, load(left, i))
        store(shadow, i, load(left, i))
    overlap = dot(grid, left, left)
    going = where(overlap > TOLERANCE**2 * size, 1.0, 0.0)
    is_broken = ~(overlap < np.inf)
    for _ in range(MOST_TURNS):
        if not bit_set(going != 0.0):
            break
        _apply(s, search, eased, first, h)
        alpha = overlap / dot(grid, shadow, first)
        residual = _advance(s, going, alpha, change, left, 0)
        going = where(residual <= TOLERANCE**2 * (size + dot(grid, change, change)), 0.0, going)
        if not bit_set(going != 0.0):
            break
        _apply(s, left, eased, second, h)
        omega = dot(grid, second, left) / dot(grid, second, second)
        residual = _advance(s, going, omega, change, left, 1)
        is_broken |= (going != 0.0) & ~(residual < np.inf)
        going = where(residual > TOLERANCE**2 * (size + dot(grid, change, change)), going, 0.0)
        beta, overlap = alpha / (omega * overlap), dot(grid, shadow, left)
        for i in cell_range(grid):
            store(search, i, fma(fma(load(first, i), -omega, load(search, i)), beta * overlap, load(left, i)))
    for i in cell_range(grid):
        store(change, i, where(is_broken | (going != 0.0), np.nan, load(change, i)))


@routine
def solve(s: Implicit, source: Pointer, change: Pointer, h: float, earlier: Pointer, corrects: bool) -> None:
    """It spoils the source. One that `corrects` need only be small beside the `earlier` change. NaN if it fails."""
    if h != s.length[0]:
        s.length[0] = h
        run(s.renew, source, change, h, h)
    if s.is_uniform:
        run(s.invert, source, change, h, 0.0)
    else:
        _iterate(s, source, change, h, dot(s.grid, earlier, earlier) if corrects else splat(0.0))
