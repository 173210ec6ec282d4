"""`gradient.Gradients` in the kernels. The densities come with their ghosts."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain.box import Box
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, per_cell
from fddft_mpi.energy.functionals.gradient import face_weights
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.structs import Doubles, Struct
from fddft_mpi.simd.vectors import Vector, fma, splat


class Springs(Struct):
    grid: Geometry
    species: int
    strengths: Doubles  # [species][axis]: κ/Δx²
    is_weighted: int  # or else the ghosts see to every side
    weights: Doubles  # [species][axis] tables


@inline
def _along(s: Springs, field: Pointer, row: int, up: int, i: int, total: Vector) -> Vector:
    grid, own = s.grid, load(field, i)
    above, below = own - load(field, i + up), own - load(field, i - up)
    if s.is_weighted:
        above *= per_cell(grid, s.weights, row * grid.size + i)
        below *= per_cell(grid, s.weights, row * grid.size + i - up)
    return fma(above + below, s.strengths[row], total)


@inline
def bending(s: Springs, field: Pointer, species: int, i: int) -> Vector:
    """−κ∇² of the field of one species."""
    grid, row = s.grid, species * s.grid.axes
    total = _along(s, field, row, grid.first_stride, i, splat(0.0))
    if grid.axes > 1:
        total = _along(s, field, row + 1, grid.second_stride, i, total)
    if grid.axes > 2:
        total = _along(s, field, row + 2, grid.lanes, i, total)
    return total


def potential(s: Springs, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    for species in range(s.species):
        start = species * s.grid.size
        for i in cell_range(s.grid):
            store(out, start + i, bending(s, shifted(densities, start), species, i))
    return 0


def energy(s: Springs, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    grid = s.grid
    for i in cell_range(grid):
        total = splat(0.0)
        for row in range(s.species * grid.axes):
            field, up = shifted(densities, row // grid.axes * grid.size), grid.stride[row % grid.axes]
            for face in (i - up, i):
                jump = load(field, face + up) - load(field, face)
                if s.is_weighted:
                    jump *= per_cell(grid, s.weights, row * grid.size + face)
                total = fma(jump * jump, 0.25 * s.strengths[row], total)
        store(out, i, total)
    return 0


def build_springs(
    coefficients: Sequence[float] | np.ndarray, boxes: Sequence[Box], layout: Layout
) -> Springs:
    s = Springs(grid=layout.geometry, species=len(boxes))
    s.strengths = np.outer(coefficients, 1 / np.square(layout.grid.spacing))
    s.is_weighted = any(box.solid.any() or box.reservoirs for box in boxes)
    if s.is_weighted:
        axes = range(layout.grid.axes)
        s.weights = layout.face_tables(*([face_weights(box, axis) for axis in axes] for box in boxes))
    return s
