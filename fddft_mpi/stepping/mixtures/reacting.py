"""A step with reactions: they run for half of it, then transport for all of it, then they run for the other half.

The splitting is of second order, and leaves a Poisson equilibrium exact. Take a mode that diffuses at the rate w/h
and reacts at z/h. What its structure factor has beyond Poisson's is too large by the share w(2w + z)/6.
`transport.reactions.kinetics` gives the error of the reactions themselves.
"""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.stencils import cell_range, is_inside
from fddft_mpi.random.counts import nearest_whole
from fddft_mpi.random.streams import Purpose
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.maths import lane_minimum
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Integers, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lanes_of, minimum, splat, where
from fddft_mpi.stepping.lanes import Lanes
from fddft_mpi.transport.reactions.kinetics import USES, Kinetics, evolve
from fddft_mpi.transport.thin import Status


class Reacting(Struct):
    grid: Geometry  # of all species
    kinetics: Kinetics
    transport: Pass
    lanes: Lanes
    status: Integers
    thin_below: float
    tolerance: float  # as in `ThinCells`
    most: float  # particles in a cell
    give_up: Pass  # ends the run. A repair would only pick the draws that do not explode
    counts: Doubles  # [species][16], before they react
    halfway: Doubles


@routine
def _react(
    s: Reacting, densities: Pointer, out: Pointer, is_second: int, duration: float
) -> tuple[Vector, int]:
    """Gives the lowest density that it has left in a cell that it changed, and whether any has exploded."""
    kinetics, grid, lowest, failed = s.kinetics, s.kinetics.grid, splat(np.inf), 0
    use = 4 * Purpose.REACTION.value + (2 * s.status[Status.NODE.value] + is_second) * USES
    busy = s.lanes.busy[0] if grid.lanes > 1 else (1 << WIDTH) - 1
    if is_second:
        busy &= bit_set((load(s.lanes.reached, 0) if grid.lanes > 1 else splat(s.lanes.reached[0])) >= 0.0)
    for i in cell_range(grid):
        for one in range(kinetics.species):
            count = load(densities, one * grid.size + i) * grid.cell_volume
            count = where(abs(count - nearest_whole(count)) < s.tolerance, nearest_whole(count), count)
            store(s.counts, one * WIDTH, count)
            store(kinetics.counts, one * WIDTH, count)
        failed |= evolve(kinetics, i, use, where(lanes_of(busy), duration, 0.0))
        for one in range(kinetics.species):
            count, density = load(kinetics.counts, one * WIDTH), load(densities, one * grid.size + i)
            changed = (count != load(s.counts, one * WIDTH)) & is_inside(grid, i) & lanes_of(busy)
            density = where(changed, count / grid.cell_volume, density)
            store(out, one * grid.size + i, density)
            lowest = minimum(where(changed, density, np.inf), lowest)
            failed |= bit_set(changed & ~(count < s.most))
        if failed:
            break
    fill_ghosts(s.grid, out, s.grid.held_density)
    if bit_set(lowest < s.thin_below):
        s.status[Status.ALL_THICK.value] = 0
    return lane_minimum(lowest) if grid.lanes == 1 else lowest, failed


def step(s: Reacting, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    reached = s.lanes.reached
    lowest, failed = _react(s, densities, s.halfway, 0, 0.5 * h)
    if not failed:
        run(s.transport, s.halfway, out, h, t)
        lowest, failed = _react(s, out, out, 1, 0.5 * h)
    if failed:
        run(s.give_up, reached, reached, h, t)
    store(reached, 0, splat(np.nan) if failed else minimum(lowest, load(reached, 0)))
    return 0
