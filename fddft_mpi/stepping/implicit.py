"""θ > 0: Newton's method with GMRES, in one lane.

Products with the Jacobian are differences of the drift, so every flux and fluid is served. The
preconditioner is the Jacobian's tridiagonal part along each axis in turn, so the iterations do not grow with
the grid. The step is made of the fluxes at the solution, so it conserves mass whatever the tolerance.
"""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, closed_face_range, is_inside, outflow
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import lane_sum
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.vectors import fma, maximum, splat, where
from fddft_mpi.stepping.integrators import combine, start_step

KRYLOV_SIZE = 24
# Rows of `krylov`, before the basis. They are zero outside the grid.
_KNOWN, _ITERATE, _RESIDUAL, _DIRECTION, _NEXT, _BASIS = range(6)
KRYLOV_FIELDS = _BASIS + KRYLOV_SIZE + 1
HESSENBERG_SIZE = (KRYLOV_SIZE + 3) * (KRYLOV_SIZE + 1)
_NEWTON_ITERATIONS = 20
_TOLERANCE = 1e-12
_NUDGE = 1e-8


@inline
def _row(b: Batch, row: int) -> Pointer:
    return shifted(b.krylov, row * b.size)


@routine
def _dot(b: Batch, one: Pointer, other: Pointer) -> float:
    total = splat(0.0)
    for i in cell_range(b):
        total = fma(load(one, i), load(other, i), total)
    return lane_sum(total)


@routine
def _blend(b: Batch, keep: float, one: Pointer, weight: float, other: Pointer, out: Pointer) -> None:
    for i in cell_range(b):
        store(out, i, fma(load(other, i), weight, keep * load(one, i)))


@routine
def _drift_at(
    b: Batch, base: Pointer, weight: float, change: Pointer, out: Pointer, h: float, t: float
) -> None:
    _blend(b, 1.0, base, weight, change, b.stage)
    fill_ghosts(b, b.stage, b.held_density)
    b.drift(b, b.stage, out, h, t)


@routine
def _residual(b: Batch, iterate: Pointer, h: float, t: float) -> float:
    """Sets the residual and `second_drift` at `iterate`, and gives the norm."""
    known, residual = _row(b, _KNOWN), _row(b, _RESIDUAL)
    _drift_at(b, iterate, 0.0, iterate, b.second_drift, h, t)
    for i in cell_range(b):
        excess = load(known, i) - load(iterate, i) - outflow(b, b.second_drift, i)
        store(residual, i, where(is_inside(b, i), excess, 0.0))
    return math.sqrt(_dot(b, residual, residual))


@routine
def _factorise(b: Batch, nudge: float, work: Pointer, h: float, t: float) -> float:
    """Probe the drift with the two colours of a chequerboard. Gives the largest pivot."""
    lower, upper, probe = b.couplings, shifted(b.couplings, b.axes * b.size), _row(b, _DIRECTION)
    for colour in range(2):
        for i in cell_range(b):
            store(probe, i, where(is_inside(b, i) & (load(b.colours, i) == colour), 1.0, 0.0))
        _drift_at(b, _row(b, _ITERATE), nudge, probe, work, h, t)
        for axis in range(b.axes):
            for face in closed_face_range(b, axis):
                slope = (load(work, face) - load(b.second_drift, face)) * (1.0 / nudge)
                from_below = load(b.colours, face - axis * b.size) == colour
                store(lower, face, where(from_below, maximum(slope, 0.0), load(lower, face)))
                store(upper, face, where(from_below, load(upper, face), maximum(-slope, 0.0)))
    largest = 1.0
    for axis in range(b.axes):
        up = b.stride[axis]
        for cell in range(b.cells):
            face = axis * b.size + b.cell_slots[cell]
            # Outside the grid `pivots` stays zero, which cuts the lines apart.
            pivot = 1.0 + lower[face] + upper[face - up] * (1.0 - lower[face - up] * b.pivots[face - up])
            b.pivots[face] = 1.0 / pivot
            largest = max(largest, pivot)
    return largest


@routine
def _precondition(b: Batch, values: Pointer) -> None:
    lower, upper = b.couplings, shifted(b.couplings, b.axes * b.size)
    for axis in range(b.axes):
        up, faces = b.stride[axis], axis * b.size
        for cell in range(b.cells):
            i = b.cell_slots[cell]
            values[i] = (values[i] + lower[faces + i - up] * values[i - up]) * b.pivots[faces + i]
        for cell in range(b.cells - 1, -1, -1):
            i = b.cell_slots[cell]
            values[i] += upper[faces + i] * b.pivots[faces + i] * values[i + up]


@routine
def _gmres(b: Batch, norm: float, goal: float, nudge: float, work: Pointer, h: float, t: float) -> None:
    """The Newton direction, from at most `KRYLOV_SIZE` products, preconditioned on the right."""
    direction, height = _row(b, _DIRECTION), KRYLOV_SIZE + 1
    cosines, sines, remaining = b.hessenberg, shifted(b.hessenberg, height), shifted(b.hessenberg, 2 * height)
    columns = shifted(b.hessenberg, 3 * height)
    _blend(b, 0.0, _row(b, _RESIDUAL), 1.0 / norm, _row(b, _RESIDUAL), _row(b, _BASIS))
    remaining[0], used = norm, 0
    while used < KRYLOV_SIZE and abs(remaining[used]) > goal:
        column, new = shifted(columns, used * height), _row(b, _BASIS + used + 1)
        _blend(b, 0.0, _row(b, _BASIS + used), 1.0, _row(b, _BASIS + used), direction)
        _precondition(b, direction)
        weight = nudge / math.sqrt(_dot(b, direction, direction) / b.cells)
        _drift_at(b, _row(b, _ITERATE), weight, direction, work, h, t)
        for i in cell_range(b):
            response = (outflow(b, work, i) - outflow(b, b.second_drift, i)) * (1.0 / weight)
            store(new, i, where(is_inside(b, i), load(direction, i) + response, 0.0))
        for k in range(used + 1):
            column[k] = _dot(b, new, _row(b, _BASIS + k))
            _blend(b, 1.0, new, -column[k], _row(b, _BASIS + k), new)
        length = math.sqrt(_dot(b, new, new))
        _blend(b, 1.0 / length if length > 0.0 else 0.0, new, 0.0, new, new)
        for k in range(used):
            column[k], column[k + 1] = (
                cosines[k] * column[k] + sines[k] * column[k + 1],
                cosines[k] * column[k + 1] - sines[k] * column[k],
            )
        diagonal = math.sqrt(column[used] * column[used] + length * length)
        cosines[used], sines[used], column[used] = column[used] / diagonal, length / diagonal, diagonal
        remaining[used], remaining[used + 1] = cosines[used] * remaining[used], -sines[used] * remaining[used]
        used += 1
    for i in cell_range(b):
        store(direction, i, splat(0.0))
    for k in range(used - 1, -1, -1):
        coefficient = remaining[k] / columns[k * height + k]
        for j in range(k):
            remaining[j] -= coefficient * columns[k * height + j]
        _blend(b, 1.0, direction, coefficient, _row(b, _BASIS + k), direction)
    _precondition(b, direction)


def theta_method(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """ρ′ = ρ + h[(1 − θ)A(ρ) + θA(ρ′)] + kicks. If Newton fails, gives 1 and the explicit transfers."""
    known, iterate, direction = _row(b, _KNOWN), _row(b, _ITERATE), _row(b, _DIRECTION)
    start_step(b, density, h, t)
    combine(b, b.kicks, 1.0 - b.theta, b.first_drift, out)
    for i in cell_range(b):
        store(known, i, where(is_inside(b, i), load(density, i) - outflow(b, out, i), 0.0))
        store(iterate, i, where(is_inside(b, i), load(density, i), 0.0))
    implicit_step, end = b.theta * h, t + h
    norm = _residual(b, iterate, implicit_step, end)
    scale = math.sqrt(_dot(b, known, known)) + norm
    nudge, goal = _NUDGE * scale / math.sqrt(b.cells), 0.0
    for _ in range(_NEWTON_ITERATIONS):
        if norm <= goal or not norm < np.inf:
            break
        stiffness = _factorise(b, nudge, out, implicit_step, end)
        goal = math.sqrt(_dot(b, iterate, iterate)) + scale / stiffness
        goal *= _TOLERANCE * (1.0 + 1e-3 * min(stiffness, 1e6))
        _gmres(b, norm, max(0.5 * goal, 1e-7 * norm), nudge, out, implicit_step, end)
        before, damping = norm, 1.0
        while not (norm < before or norm <= goal) and damping > 1e-3:
            _blend(b, 1.0, iterate, damping, direction, _row(b, _NEXT))
            norm = _residual(b, _row(b, _NEXT), implicit_step, end)
            damping *= 0.25
        if not norm < before:
            break
        _blend(b, 0.0, _row(b, _NEXT), 1.0, _row(b, _NEXT), iterate)
    converged = norm <= goal
    combine(b, b.kicks, 1.0 - b.theta if converged else 1.0, b.first_drift, out)
    if converged:
        combine(b, out, 1.0, b.second_drift, out)
    return 0 if converged else 1
