"""A step in which thin cells move whole particles, and thick ones a Gaussian flux."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.moves import largest_bits, verdict
from fddft_mpi.domain.stencils import cell_range, is_all_fluid, is_inside, outflow
from fddft_mpi.random.streams import ROOT_NODE, Purpose, Stream, draw
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane_total, lanes_of, minimum, splat, where
from fddft_mpi.stepping.lanes import Count, Lanes
from fddft_mpi.transport.face_rates import hold_potential
from fddft_mpi.transport.flux import FaceRates
from fddft_mpi.transport.limiting import Limiter, limit_transfers
from fddft_mpi.transport.thin import Status, ThinCells, clear_hops, mark_thin_cells, snapped

DEEPEST = 12  # halvings of a step


class WholeStep(Struct):
    grid: Geometry
    lanes: Lanes
    stream: Stream
    faces: FaceRates
    thin: ThinCells
    limiter: Limiter
    hop: Pass  # density -> the transfers through thin faces
    # Once those are drawn: density -> density, where the drift is linear; and density -> all transfers,
    # which then serves only the limiter, straight after the first
    thick_step: Pass
    thick_faces: Pass
    tally: Pass  # `observing.tally.add`, if transfers are added up
    tally_thick_step: Pass  # the same straight after `thick_step`, without the transfers
    step: Pass  # the one below, for `halve`
    limited: Doubles
    retaken: Doubles


@routine
def move_counts(s: WholeStep, density: Pointer, transfers: Pointer, out: Pointer) -> Vector:
    """As `move_and_check`, with whole counts kept whole."""
    grid, lowest, largest = s.grid, splat(np.inf), splat(0)
    has_thin = s.thin.status[Status.LISTED.value]
    for i in cell_range(grid):
        new = load(density, i) - outflow(grid, transfers, i)
        least = new = snapped(s.thin, i, new) if has_thin else new
        if not is_all_fluid(grid):
            new, least = where(is_inside(grid, i), new, 0.0), where(is_inside(grid, i), new, np.inf)
        store(out, i, new)
        lowest, largest = minimum(lowest, least), largest_bits(largest, new)
    fill_ghosts(grid, out, grid.held_density)
    return verdict(grid, lowest, largest)


@inline
def _limit(s: WholeStep, density: Pointer, out: Pointer, negative: int, h: float, t: float) -> None:
    """The other lanes keep their bits."""
    grid, transfers = s.grid, s.limiter.transfers
    lanes = negative if grid.lanes > 1 else (1 << WIDTH) - 1
    if s.thick_step:
        run(s.thick_faces, density, transfers, h, t)
    move_counts(s, density, transfers, s.limited)
    limit_transfers(s.limiter, density, s.limited, lanes)
    reached = move_counts(s, density, transfers, s.limited)
    for i in range(0, grid.size, WIDTH):
        store(out, i, where(lanes_of(lanes), load(s.limited, i), load(out, i)))
    store(s.lanes.reached, 0, where(lanes_of(lanes), reached, load(s.lanes.reached, 0)))
    s.lanes.counts[Count.FALLBACKS.value] += lane_total(negative)


@inline
def mark(s: WholeStep, density: Pointer) -> None:
    if not s.thin.status[Status.ALL_THICK.value]:
        mark_thin_cells(s.thin, density)


@inline
def draw_hops(s: WholeStep, density: Pointer, h: float, t: float) -> None:
    hold_potential(s.faces, density, h, t)
    if s.thin.status[Status.LISTED.value]:
        run(s.hop, density, s.thin.hops, h, t)


@inline
def draw_noise(s: WholeStep) -> None:
    stream = s.stream
    draw(stream, stream.draws, stream.step[0], Purpose.INCREMENT.value, s.thin.status[Status.NODE.value])


@inline
def keep_positive(s: WholeStep, density: Pointer, out: Pointer, h: float, t: float) -> bool:
    """A thick cell can still end negative, seldom: then what leaves it is scaled down. Says if one did."""
    negative = bit_set(load(s.lanes.reached, 0) < 0.0) & s.lanes.busy[0]
    if negative:
        _limit(s, density, out, negative, h, t)
    return negative != 0


@inline
def tidy_up(s: WholeStep) -> None:
    thin, status = s.thin, s.thin.status
    clear_hops(thin)
    turns_thin = bit_set(~(load(s.lanes.reached, 0) >= thin.thin_below))
    status[Status.ALL_THICK.value] = not status[Status.LISTED.value] and not turns_thin


def step(s: WholeStep, density: Pointer, out: Pointer, h: float, t: float) -> int:
    transfers, is_implied = s.thin.hops, False
    mark(s, density)
    draw_hops(s, density, h, t)
    if s.thin.status[Status.ALL_THIN.value]:
        store(s.lanes.reached, 0, move_counts(s, density, transfers, out))
    else:
        transfers = s.limiter.transfers
        if s.thick_step:
            run(s.thick_step, density, out, h, t)
        else:
            draw_noise(s)
            run(s.thick_faces, density, transfers, h, t)
            store(s.lanes.reached, 0, move_counts(s, density, transfers, out))
        is_implied = not keep_positive(s, density, out, h, t)
    if s.tally:
        if s.tally_thick_step and is_implied:
            run(s.tally_thick_step, density, out, h, t)
        else:
            run(s.tally, transfers, s.lanes.reached, h, t)
    tidy_up(s)
    return 0


def halve(s: WholeStep, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """The repair: a step that has overpacked a cell is taken again in halves, with new draws, in place."""
    status, node, depth, lowest = s.thin.status, ROOT_NODE, 0, np.inf
    reached = np.nan
    while True:
        if reached >= s.lanes.least_density:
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
