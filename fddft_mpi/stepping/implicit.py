"""θ > 0: Newton's method with GMRES, in one lane.

Products with the Jacobian are differences of the drift, so every flux and fluid is served. The
preconditioner is the Jacobian's tridiagonal part along each axis in turn, so the iterations do not grow with
the grid. The step is made of the fluxes at the solution, so it conserves mass whatever the tolerance.
"""

import math

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, closed_face_range, is_inside, outflow
from fddft_mpi.domain.sums import grid_sum
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Bytes, Doubles, Struct
from fddft_mpi.simd.vectors import fma, lane, maximum, splat, where
from fddft_mpi.stepping.integrators import Integrator, combine, start_step

KRYLOV_SIZE = 24
# Rows of `krylov`, before the basis. They are zero outside the grid.
_KNOWN, _ITERATE, _RESIDUAL, _DIRECTION, _NEXT, _BASIS = range(6)
KRYLOV_FIELDS = _BASIS + KRYLOV_SIZE + 1
HESSENBERG_SIZE = (KRYLOV_SIZE + 3) * (KRYLOV_SIZE + 1)
_NEWTON_ITERATIONS = 20
_TOLERANCE = 1e-12
_NUDGE = 1e-8


class Implicit(Struct):
    grid: Geometry
    parts: Integrator
    theta: float
    colours: Bytes  # table: a chequerboard
    krylov: Doubles  # fields
    couplings: Doubles  # two face fields, for the preconditioner
    pivots: Doubles
    hessenberg: Doubles


@inline
def _row(s: Implicit, row: int) -> Pointer:
    return shifted(s.krylov, row * s.grid.size)


@routine
def _dot(s: Implicit, one: Pointer, other: Pointer) -> float:
    total = splat(0.0)
    for i in cell_range(s.grid):
        total = fma(load(one, i), load(other, i), total)
    return lane(grid_sum(s.grid, total), 0)


@routine
def _blend(s: Implicit, keep: float, one: Pointer, weight: float, other: Pointer, out: Pointer) -> None:
    for i in cell_range(s.grid):
        store(out, i, fma(load(other, i), weight, keep * load(one, i)))


@routine
def _drift_at(
    s: Implicit, base: Pointer, weight: float, change: Pointer, out: Pointer, h: float, t: float
) -> None:
    _blend(s, 1.0, base, weight, change, s.parts.stage)
    fill_ghosts(s.grid, s.parts.stage, s.grid.held_density)
    run(s.parts.drift, s.parts.stage, out, h, t)


@routine
def _residual(s: Implicit, iterate: Pointer, h: float, t: float) -> float:
    """Sets the residual and `second_drift` at `iterate`, and gives the norm."""
    grid = s.grid
    known, residual = _row(s, _KNOWN), _row(s, _RESIDUAL)
    _drift_at(s, iterate, 0.0, iterate, s.parts.second_drift, h, t)
    for i in cell_range(grid):
        excess = load(known, i) - load(iterate, i) - outflow(grid, s.parts.second_drift, i)
        store(residual, i, where(is_inside(grid, i), excess, 0.0))
    return math.sqrt(_dot(s, residual, residual))


@routine
def _factorise(s: Implicit, nudge: float, work: Pointer, h: float, t: float) -> float:
    """Probe the drift with the two colours of a chequerboard. Gives the largest pivot."""
    grid = s.grid
    lower, upper, probe = s.couplings, shifted(s.couplings, grid.axes * grid.size), _row(s, _DIRECTION)
    for colour in range(2):
        for i in cell_range(grid):
            store(probe, i, where(is_inside(grid, i) & (load(s.colours, i) == colour), 1.0, 0.0))
        _drift_at(s, _row(s, _ITERATE), nudge, probe, work, h, t)
        for axis in range(grid.axes):
            for face in closed_face_range(grid, axis):
                slope = (load(work, face) - load(s.parts.second_drift, face)) * (1.0 / nudge)
                from_below = load(s.colours, face - axis * grid.size) == colour
                store(lower, face, where(from_below, maximum(slope, 0.0), load(lower, face)))
                store(upper, face, where(from_below, load(upper, face), maximum(-slope, 0.0)))
    largest = 1.0
    for axis in range(grid.axes):
        up = grid.stride[axis]
        for cell in range(grid.cells):
            face = axis * grid.size + grid.cell_slots[cell]
            # Outside the grid `pivots` stays zero, which cuts the lines apart.
            pivot = 1.0 + lower[face] + upper[face - up] * (1.0 - lower[face - up] * s.pivots[face - up])
            s.pivots[face] = 1.0 / pivot
            largest = max(largest, pivot)
    return largest


@routine
def _precondition(s: Implicit, values: Pointer) -> None:
    grid = s.grid
    lower, upper = s.couplings, shifted(s.couplings, grid.axes * grid.size)
    for axis in range(grid.axes):
        up, faces = grid.stride[axis], axis * grid.size
        for cell in range(grid.cells):
            i = grid.cell_slots[cell]
            values[i] = (values[i] + lower[faces + i - up] * values[i - up]) * s.pivots[faces + i]
        for cell in range(grid.cells - 1, -1, -1):
            i = grid.cell_slots[cell]
            values[i] += upper[faces + i] * s.pivots[faces + i] * values[i + up]


@routine
def _gmres(s: Implicit, norm: float, goal: float, nudge: float, work: Pointer, h: float, t: float) -> None:
    """The Newton direction, from at most `KRYLOV_SIZE` products, preconditioned on the right."""
    grid = s.grid
    direction, height = _row(s, _DIRECTION), KRYLOV_SIZE + 1
    cosines, sines, remaining = s.hessenberg, shifted(s.hessenberg, height), shifted(s.hessenberg, 2 * height)
    columns = shifted(s.hessenberg, 3 * height)
    _blend(s, 0.0, _row(s, _RESIDUAL), 1.0 / norm, _row(s, _RESIDUAL), _row(s, _BASIS))
    remaining[0], used = norm, 0
    while used < KRYLOV_SIZE and abs(remaining[used]) > goal:
        column, new = shifted(columns, used * height), _row(s, _BASIS + used + 1)
        _blend(s, 0.0, _row(s, _BASIS + used), 1.0, _row(s, _BASIS + used), direction)
        _precondition(s, direction)
        weight = nudge / math.sqrt(_dot(s, direction, direction) / grid.cells)
        _drift_at(s, _row(s, _ITERATE), weight, direction, work, h, t)
        for i in cell_range(grid):
            response = (outflow(grid, work, i) - outflow(grid, s.parts.second_drift, i)) * (1.0 / weight)
            store(new, i, where(is_inside(grid, i), load(direction, i) + response, 0.0))
        for k in range(used + 1):
            column[k] = _dot(s, new, _row(s, _BASIS + k))
            _blend(s, 1.0, new, -column[k], _row(s, _BASIS + k), new)
        length = math.sqrt(_dot(s, new, new))
        _blend(s, 1.0 / length if length > 0.0 else 0.0, new, 0.0, new, new)
        for k in range(used):
            column[k], column[k + 1] = (
                cosines[k] * column[k] + sines[k] * column[k + 1],
                cosines[k] * column[k + 1] - sines[k] * column[k],
            )
        diagonal = math.sqrt(column[used] * column[used] + length * length)
        cosines[used], sines[used], column[used] = column[used] / diagonal, length / diagonal, diagonal
        remaining[used], remaining[used + 1] = cosines[used] * remaining[used], -sines[used] * remaining[used]
        used += 1
    for i in cell_range(grid):
        store(direction, i, splat(0.0))
    for k in range(used - 1, -1, -1):
        coefficient = remaining[k] / columns[k * height + k]
        for j in range(k):
            remaining[j] -= coefficient * columns[k * height + j]
        _blend(s, 1.0, direction, coefficient, _row(s, _BASIS + k), direction)
    _precondition(s, direction)


def theta_method(s: Implicit, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """ρ′ = ρ + h[(1 − θ)A(ρ) + θA(ρ′)] + kicks. If Newton fails, gives 1 and the explicit transfers."""
    grid = s.grid
    known, iterate, direction = _row(s, _KNOWN), _row(s, _ITERATE), _row(s, _DIRECTION)
    start_step(s.parts, density, h, t)
    combine(grid, s.parts.kicks, 1.0 - s.theta, s.parts.first_drift, out)
    for i in cell_range(grid):
        store(known, i, where(is_inside(grid, i), load(density, i) - outflow(grid, out, i), 0.0))
        store(iterate, i, where(is_inside(grid, i), load(density, i), 0.0))
    implicit_step, end = s.theta * h, t + h
    norm = _residual(s, iterate, implicit_step, end)
    scale = math.sqrt(_dot(s, known, known)) + norm
    nudge, goal = _NUDGE * scale / math.sqrt(grid.cells), 0.0
    for _ in range(_NEWTON_ITERATIONS):
        if norm <= goal or not norm < np.inf:
            break
        stiffness = _factorise(s, nudge, out, implicit_step, end)
        goal = math.sqrt(_dot(s, iterate, iterate)) + scale / stiffness
        goal *= _TOLERANCE * (1.0 + 1e-3 * min(stiffness, 1e6))
        _gmres(s, norm, max(0.5 * goal, 1e-7 * norm), nudge, out, implicit_step, end)
        before, damping = norm, 1.0
        while not (norm < before or norm <= goal) and damping > 1e-3:
            _blend(s, 1.0, iterate, damping, direction, _row(s, _NEXT))
            norm = _residual(s, _row(s, _NEXT), implicit_step, end)
            damping *= 0.25
        if not norm < before:
            break
        _blend(s, 0.0, _row(s, _NEXT), 1.0, _row(s, _NEXT), iterate)
    converged = norm <= goal
    combine(grid, s.parts.kicks, 1.0 - s.theta if converged else 1.0, s.parts.first_drift, out)
    if converged:
        combine(grid, out, 1.0, s.parts.second_drift, out)
    return 0 if converged else 1


def implicit_pass(parts: Integrator, layout: Layout, theta: float) -> BoundPass:
    s = Implicit(grid=layout.geometry, parts=parts, theta=theta, colours=layout.chequerboard())
    s.krylov, s.couplings, s.pivots = layout.field(KRYLOV_FIELDS), layout.face_field(2), layout.face_field()
    s.hessenberg = aligned_zeros(HESSENBERG_SIZE)
    return BoundPass(theta_method, s)
