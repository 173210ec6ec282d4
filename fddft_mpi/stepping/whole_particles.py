"""A step in which thin cells move whole particles, and thick ones a Gaussian flux."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.moves import largest_bits, move, move_and_check, verdict
from fddft_mpi.domain.stencils import cell_range, is_inside
from fddft_mpi.random.streams import ROOT_NODE, Purpose, Stream, draw
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane_total, minimum, splat, where
from fddft_mpi.stepping.lanes import Count, Lanes
from fddft_mpi.transport.face_rates import hold_potential
from fddft_mpi.transport.flux import FaceRates
from fddft_mpi.transport.limiting import Limiter, limit_transfers
from fddft_mpi.transport.thin import Status, ThinCells, clear_hops, mark_thin_cells, snap_to_whole

DEEPEST = 12  # halvings of a step


class WholeStep(Struct):
    grid: Geometry
    lanes: Lanes
    stream: Stream
    faces: FaceRates
    thin: ThinCells
    limiter: Limiter
    hop: Pass  # density -> the transfers through thin faces
    thick_faces: Pass  # density -> all transfers, once those are drawn
    step: Pass  # the one below, for `halve`
    retaken: Doubles


@routine
def _snap_and_check(s: WholeStep, density: Pointer) -> Vector:
    grid = s.grid
    snap_to_whole(s.thin, density)
    lowest, largest = splat(np.inf), splat(0)
    for i in cell_range(grid):
        rho, inside = load(density, i), is_inside(grid, i)
        lowest = where(inside, minimum(lowest, rho), lowest)
        largest = largest_bits(largest, where(inside, rho, 0.0))
    return verdict(grid, lowest, largest)


def step(s: WholeStep, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """A thick cell can still end negative, seldom: then what leaves it is scaled down."""
    grid = s.grid
    cells, status, transfers = s.thin, s.thin.status, s.limiter.transfers
    if not status[Status.ALL_THICK.value]:
        mark_thin_cells(s.thin, density)
    hold_potential(s.faces, density, h, t)
    if status[Status.LISTED.value]:
        run(s.hop, density, cells.hops, h, t)
    if status[Status.ALL_THIN.value]:
        transfers = cells.hops
    else:
        draw(s.stream, s.stream.draws, s.stream.step[0], Purpose.INCREMENT.value, status[Status.NODE.value])
        run(s.thick_faces, density, transfers, h, t)
    if status[Status.LISTED.value]:
        move(grid, density, transfers, out)
        clear_hops(s.thin)
        reached = _snap_and_check(s, out)
    else:
        reached = move_and_check(grid, density, transfers, out)
    negative = bit_set(reached < 0.0) & s.lanes.busy[0]
    if negative:
        limit_transfers(s.limiter, density, out, negative if grid.lanes > 1 else (1 << WIDTH) - 1)
        s.lanes.counts[Count.FALLBACKS.value] += lane_total(negative)
        reached = _snap_and_check(s, out)
    stays_thick = not status[Status.LISTED.value] and not bit_set(~(reached >= cells.thin_below))
    status[Status.ALL_THICK.value] = stays_thick
    store(s.lanes.reached, 0, reached)
    return 0


def halve(s: WholeStep, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """The repair: a step that has overpacked a cell is taken again in halves, with new draws, in place."""
    status, node, depth, lowest = s.thin.status, ROOT_NODE, 0, np.inf
    reached = np.nan
    while True:
        if reached >= 0.0:
            for i in range(0, s.grid.size, WIDTH):
                store(density, i, load(s.retaken, i))
            lowest = min(lowest, reached)
            while node & 1 and depth > 0:
                node, depth = node >> 1, depth - 1
            node += 1
        elif depth < DEEPEST:
            s.lanes.counts[Count.HALVINGS.value] += 1
            node, depth = 2 * node, depth + 1
        else:
            break
        if depth == 0:
            break
        length = h / (1 << depth)
        status[Status.NODE.value], status[Status.ALL_THICK.value] = node, 0
        run(s.step, density, s.retaken, length, t + (node - (1 << depth)) * length)
        reached = s.lanes.reached[0]
    status[Status.NODE.value], status[Status.ALL_THICK.value], out[0] = ROOT_NODE, 0, lowest
    return depth != 0
