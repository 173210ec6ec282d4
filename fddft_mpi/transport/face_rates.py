"""The rates of hops across faces. `transport.faces` is the NumPy twin."""

from fddft_mpi.domain.stencils import per_cell
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.maths import bernoulli_pair
from fddft_mpi.simd.memory import Pointer, load
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import Vector, splat
from fddft_mpi.transport.flux import FaceRates


@inline
def rates_at(s: FaceRates, axis: int, up: int, i: int) -> tuple[Vector, Vector]:
    """B(d) and B(−d) with their weights, from `potential`."""
    grid = s.grid
    rise = load(s.potential, i + up) - load(s.potential, i)
    face = axis * grid.size + i
    push = per_cell(grid, s.pushes, face) if s.is_weighted else splat(s.push[axis])
    upward, downward = bernoulli_pair((rise - push) * (1.0 / s.temperature))
    if s.is_weighted:
        upward *= per_cell(grid, s.weights, face)
        downward *= per_cell(grid, s.weights, grid.axes * grid.size + face)
        if s.has_mobility:
            upward *= load(s.upward_mobility, face)
            downward *= load(s.downward_mobility, face)
    return upward, downward


@inline
def fixed_rates_at(s: FaceRates, face: int) -> tuple[Vector, Vector]:
    """Half of the same, for a particle that feels V and the force alone."""
    grid = s.grid
    return per_cell(grid, s.fixed_rates, face), per_cell(grid, s.fixed_rates, grid.axes * grid.size + face)


@inline
def hold_potential(s: FaceRates, density: Pointer, h: float, t: float) -> None:
    """At the middle of the step."""
    if s.interacts:
        run(s.update_potential, density, s.potential, h, t + 0.5 * h)
    elif s.move_potential:
        run(s.move_potential, density, s.external, h, t + 0.5 * h)
