"""`poisson.Poisson.solve` in the kernels: by Gauss's law on a line, by a matrix on a small grid, or by transforms."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, per_cell
from fddft_mpi.energy.convolution import matrix_pass, transform_costs
from fddft_mpi.energy.hartley_setup import filter_pass
from fddft_mpi.energy.mixtures.poisson import Poisson
from fddft_mpi.random.generators import SMALL_GRID
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.structs import BoundPass, Doubles, Struct, python_pass
from fddft_mpi.simd.vectors import Vector, fma, splat

Sums = tuple[Vector, Vector, Vector]  # the total charge, ψ beyond the last cell, and the sum of ψ


class Line(Struct):
    """In units of a cell's width."""

    grid: Geometry
    square: float  # Δx²
    places: Doubles  # table: the distance from the low side
    parabola: Doubles  # [power of that][`Sums`]: what is added to meet the conditions at the sides


@inline
def _integrate(grid: Geometry, charges: Pointer, out: Pointer) -> Sums:
    """Twice, from the low side, where ψ and its slope start at 0."""
    if grid.lanes == 1:
        charge = value = total = 0.0
        for i in range(grid.first, grid.stop):
            out[i] = value
            charge, total = charge + charges[i], total + value
            value -= charge
        return splat(charge), splat(value), splat(total)
    enclosed = values = totals = splat(0.0)
    for i in cell_range(grid):
        store(out, i, values)
        enclosed, totals = enclosed + load(charges, i), totals + values
        values -= enclosed
    return enclosed, values, totals


@inline
def _coefficient(s: Line, power: int, sums: Sums) -> Vector:
    row = 3 * power
    return sums[0] * s.parabola[row] + sums[1] * s.parabola[row + 1] + sums[2] * s.parabola[row + 2]


def by_gauss(s: Line, charges: Pointer, out: Pointer, h: float, t: float) -> int:
    sums = _integrate(s.grid, charges, out)
    level, slope, bend = _coefficient(s, 0, sums), _coefficient(s, 1, sums), _coefficient(s, 2, sums)
    for i in cell_range(s.grid):
        x = per_cell(s.grid, s.places, i)
        store(out, i, (load(out, i) + fma(fma(bend, x, slope), x, level)) * s.square)
    return 0


def _parabola(poisson: Poisson, places: np.ndarray) -> np.ndarray:
    cells, (charge, beyond, total), none = len(places), np.eye(3), np.zeros(3)
    at_high_side = beyond + charge / 2
    if (0, 0) in poisson.grounded:
        return np.array([none, -at_high_side / cells if (0, 1) in poisson.grounded else charge, none])
    if poisson.grounded:
        return np.array([-at_high_side, none, none])
    bend = charge / (2 * cells)
    slope = -at_high_side / cells - bend * cells if poisson.grid.periodic[0] else none
    return np.array([-total / cells - slope * places.mean() - bend * (places**2).mean(), slope, bend])


def poisson_pass(poisson: Poisson, layout: Layout, faults: list[BaseException]) -> BoundPass:
    grid = layout.grid
    if grid.axes == 1:
        places = np.arange(grid.cells) + 0.5
        s = Line(grid=layout.geometry, square=grid.spacing[0] ** 2, places=layout.table(places))
        s.parabola = _parabola(poisson, places)
        return BoundPass(by_gauss, s)
    return spectrum_pass(poisson, poisson.spectrum, layout, faults)


def spectrum_pass(
    sides: Poisson, spectrum: np.ndarray, layout: Layout, faults: list[BaseException]
) -> BoundPass:
    """`Poisson.filtered`."""

    def by_scipy(source: np.ndarray, target: np.ndarray, _t: float) -> None:
        with np.errstate(all="ignore"):  # a step that fails may bring anything
            layout.cells_of(target)[...] = sides.filtered(layout.cells_of(source), spectrum)

    grid = layout.grid
    if grid.cells <= SMALL_GRID:
        green = sides.filtered(np.eye(grid.cells).reshape(-1, *grid.shape), spectrum)
        return matrix_pass(green.reshape(grid.cells, -1), layout)
    costs = transform_costs(grid.shape)
    if all(grid.periodic) and costs.get("hartley", np.inf) < costs["transform"]:
        return filter_pass(spectrum, grid.shape, layout)
    return python_pass(by_scipy, layout.size, faults)
