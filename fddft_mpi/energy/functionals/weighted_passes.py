"""`weighted.WeightedDensities` in the kernels."""

from typing import TYPE_CHECKING

import numpy as np

from fddft_mpi.domain.box import Box
from fddft_mpi.domain.formulas import fields_pass
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, per_cell
from fddft_mpi.domain.sums import grid_sum
from fddft_mpi.energy.functionals.functional import Bench
from fddft_mpi.energy.functionals.surroundings import Surroundings
from fddft_mpi.energy.functionals.weighting import by_hartley, by_stencils
from fddft_mpi.expressions.parsing import Expression, apply
from fddft_mpi.random.generators import SMALL_GRID
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.memory import Pointer, load, load_some, shifted, store, store_some
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Bytes, Doubles, Integers, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, splat, where

if TYPE_CHECKING:
    from fddft_mpi.energy.functionals.weighted import WeightedDensities


class Weighted(Struct):
    grid: Geometry
    outer: Geometry  # of the surroundings
    species: int
    rows: int  # of the grid, along its last axis
    row_length: int
    inner_rows: Integers  # where each starts in a field of the grid, and in one of the surroundings
    outer_rows: Integers
    spread: Pass  # `padded` -> `measures`
    gather: Pass  # its transpose
    find_slopes: Pass  # of TΦ, in place
    find_energy: Pass
    padded: Doubles  # [species] fields, which hold the reservoirs' densities beyond the grid
    measures: Doubles  # [weight] fields
    felt: Doubles  # [species] fields
    counted: Bytes  # table
    energy_beyond: float  # over T
    temperature: Doubles  # [1]


@routine
def _copy_rows(s: Weighted, source: Pointer, starts: Pointer, target: Pointer, places: Pointer) -> None:
    for row in range(s.rows):
        for i in range(0, s.row_length, WIDTH):
            left = s.row_length - i
            store_some(target, places[row] + i, load_some(source, starts[row] + i, left), left)


@routine
def _weigh(s: Weighted, densities: Pointer) -> None:
    for one in range(s.species):
        own, padded = shifted(densities, one * s.grid.size), shifted(s.padded, one * s.outer.size)
        _copy_rows(s, own, s.inner_rows, padded, s.outer_rows)
    run(s.spread, s.padded, s.measures, 0.0, 0.0)


def potential(s: Weighted, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    """NaN where space is overfilled, which fails the step."""
    _weigh(s, densities)
    run(s.find_slopes, s.measures, s.measures, h, t)
    run(s.gather, s.measures, s.felt, h, t)
    for one in range(s.species):
        _copy_rows(
            s,
            shifted(s.felt, one * s.outer.size),
            s.outer_rows,
            shifted(out, one * s.grid.size),
            s.inner_rows,
        )
    return 0


def energy(s: Weighted, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    _weigh(s, densities)
    run(s.find_energy, s.measures, s.measures, h, t)
    total = splat(0.0)
    for i in cell_range(s.outer):
        total += where(per_cell(s.outer, s.counted, i) != 0, load(s.measures, i), 0.0)
    each = (grid_sum(s.outer, total) - s.energy_beyond * s.temperature[0]) / s.grid.fluid_cells
    for i in cell_range(s.grid):
        store(out, i, each)
    return 0


def weighted_passes(
    functional: "WeightedDensities", surroundings: Surroundings, bench: Bench
) -> tuple[BoundPass, BoundPass]:
    layout, weights, species = bench.layout, functional.weights, len(bench.boxes)
    transforms = layout.grid.axes > 1 and layout.grid.cells > SMALL_GRID and min(surroundings.grid.shape) > 1
    box = Box(surroundings.grid, np.zeros(surroundings.grid.shape, bool), {}, 0.0, np.inf, is_signed=True)
    outer = Layout(box, 1 if transforms else max(*functional.reach, 1), layout.lanes)
    s = Weighted(grid=layout.geometry, outer=outer.geometry, species=species)
    s.spread, s.gather = (by_hartley if transforms else by_stencils)(weights, species, outer)
    s.inner_rows = layout.index[layout.interior][..., 0].ravel() * layout.lanes
    s.outer_rows = outer.index[outer.interior][surroundings.inner][..., 0].ravel() * layout.lanes
    s.rows, s.row_length = len(s.inner_rows), layout.grid.shape[-1] * layout.lanes
    s.padded = outer.with_lanes(np.concatenate([outer.table(one) for one in surroundings.beyond]))
    s.measures, s.felt = outer.field(len(weights)), outer.field(species)
    s.counted, s.energy_beyond = (
        outer.table(surroundings.counted, np.uint8),
        functional.energy_beyond(surroundings),
    )
    s.temperature = [functional.temperature] if bench.temperature is None else bench.temperature
    heat = Expression("T")
    s.find_slopes = fields_pass([apply("*", heat, one) for one in functional.slopes], outer, s.temperature)
    s.find_energy = fields_pass([apply("*", heat, functional.formula)], outer, s.temperature)
    return BoundPass(potential, s), BoundPass(energy, s)
