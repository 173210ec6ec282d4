"""Numbers of a whole trajectory, one for each lane: those that a first passage can watch, and those of a sample."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.observables import OfCells
from fddft_mpi.domain.stencils import cell_range, is_inside
from fddft_mpi.domain.sums import grid_maximum, grid_sum
from fddft_mpi.simd.compiling import inline, kernel
from fddft_mpi.simd.memory import TILE, Pointer, aligned_zeros, load, pointer, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Passes, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, lane_numbers, maximum, minimum, splat, where
from fddft_mpi.stepping.loading import put, put_all
from fddft_mpi.stepping.observing.formulas import observable_pass


def max_density(grid: Geometry, density: Pointer, out: Pointer, h: float, t: float) -> int:
    highest = splat(-np.inf)
    for i in cell_range(grid):
        highest = maximum(highest, where(is_inside(grid, i), load(density, i), -np.inf))
    store(out, 0, grid_maximum(grid, highest))
    return 0


@inline
def total_density(grid: Geometry, density: Pointer) -> Vector:
    total = splat(0.0)
    for i in cell_range(grid):
        total += where(is_inside(grid, i), load(density, i), 0.0)
    return grid_sum(grid, total)


def mean_density(grid: Geometry, density: Pointer, out: Pointer, h: float, t: float) -> int:
    store(out, 0, total_density(grid, density) / grid.fluid_cells)
    return 0


class Totals(Struct):
    grid: Geometry  # of all species
    one: Geometry  # of one
    energy: Pass  # none where there is no free energy
    own: Passes  # the observables of the cells that the case defines
    own_count: int
    density: Doubles
    starts: Integers  # [16]
    energies: Doubles  # [16]


@kernel
def measure(s: Totals, samples: np.ndarray, times: np.ndarray, totals: np.ndarray, own: np.ndarray) -> None:
    """The number of each species and the free energy of `samples`, and the case's `own` numbers."""
    grid, count, each, out = s.grid, len(samples), len(times), pointer(totals)
    columns = totals.shape[2]
    for first in range(0, count, grid.lanes):
        filled = min(grid.lanes, count - first)
        store(s.starts, 0, minimum(lane_numbers(), filled - 1) * (each * grid.cells))
        for sample in range(each):
            rows = shifted(pointer(samples), (first * each + sample) * grid.cells)
            if grid.lanes > 1 and grid.cells >= TILE:
                put_all(grid, rows, s.starts, s.density)
            else:
                for place in range(filled):
                    put(grid, shifted(rows, s.starts[place]), s.density, place)
            fill_ghosts(grid, s.density, grid.held_density)
            for column in range(columns):
                if column < columns - 1:
                    store(
                        s.energies,
                        0,
                        total_density(s.one, shifted(s.density, column * s.one.size)) * grid.cell_volume,
                    )
                elif s.energy:
                    run(s.energy, s.density, s.energies, 0.0, pointer(times)[sample])
                else:
                    store(s.energies, 0, splat(0.0))
                for place in range(filled):
                    out[columns * ((first + place) * each + sample) + column] = s.energies[place]
            for column in range(s.own_count):
                run(s.own[column], s.density, s.energies, 0.0, pointer(times)[sample])
                for place in range(filled):
                    pointer(own)[((first + place) * each + sample) * own.shape[2] + column] = s.energies[
                        place
                    ]


def build_totals(
    layout: Layout, grid: Geometry, energy: BoundPass | None, observables: Sequence[OfCells]
) -> Totals:
    s = Totals(grid=grid, one=layout.geometry, energy=energy, density=aligned_zeros(grid.size))
    s.starts, s.energies = aligned_zeros(WIDTH, np.int64), aligned_zeros(WIDTH)
    s.own, s.own_count = (
        [observable_pass(one.expression, one.kind, layout) for one in observables],
        len(observables),
    )
    return s
