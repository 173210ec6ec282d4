"""A step in which thin cells move whole particles, and thick ones a Gaussian flux."""

import numpy as np

from fddft_mpi.domain.geometry import Batch, Count, cell_range, is_inside
from fddft_mpi.domain.ghosts import largest_bits, move, move_and_check, verdict
from fddft_mpi.random.streams import ROOT_NODE, Purpose, draw
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane_total, minimum, splat, where
from fddft_mpi.stepping.fused.split_heun import hold_potential
from fddft_mpi.transport.limiting import limit_transfers
from fddft_mpi.transport.thin import Status, clear_hops, mark_thin_cells, snap_to_whole

DEEPEST = 12  # halvings of a step


@routine
def _snap_and_check(b: Batch, density: Pointer) -> Vector:
    snap_to_whole(b, density)
    lowest, largest = splat(np.inf), splat(0)
    for i in cell_range(b):
        rho, inside = load(density, i), is_inside(b, i)
        lowest = where(inside, minimum(lowest, rho), lowest)
        largest = largest_bits(largest, where(inside, rho, 0.0))
    return verdict(b, lowest, largest)


def step(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """A `sweep`. A thick cell can still end negative, seldom: then what leaves it is scaled down."""
    cells, status, transfers = b.thin, b.thin.status, b.transfers
    if not status[Status.ALL_THICK.value]:
        mark_thin_cells(b, density)
    hold_potential(b, density, h, t)
    if status[Status.LISTED.value]:
        b.hop(b, density, cells.hops, h, t)
    if status[Status.ALL_THIN.value]:
        transfers = cells.hops
    else:
        draw(b, b.draws, b.step[0], Purpose.INCREMENT.value, status[Status.NODE.value])
        b.predict(b, density, transfers, h, t)
    if status[Status.LISTED.value]:
        move(b, density, transfers, out)
        clear_hops(b)
        reached = _snap_and_check(b, out)
    else:
        reached = move_and_check(b, density, transfers, out)
    negative = bit_set(reached < 0.0) & b.busy[0]
    if negative:
        limit_transfers(b, density, out, negative if b.lanes > 1 else (1 << WIDTH) - 1)
        b.counts[Count.FALLBACKS.value] += lane_total(negative)
        reached = _snap_and_check(b, out)
    stays_thick = not status[Status.LISTED.value] and not bit_set(~(reached >= cells.thin_below))
    status[Status.ALL_THICK.value] = stays_thick
    store(b.measured, 0, reached)
    return 0


def halve(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """The `repair`: a step that has overpacked a cell is taken again in halves, with new draws, in place."""
    status, node, depth, lowest = b.thin.status, ROOT_NODE, 0, np.inf
    reached = np.nan
    while True:
        if reached >= 0.0:
            for i in range(0, b.size, WIDTH):
                store(density, i, load(b.retaken, i))
            lowest = min(lowest, reached)
            while node & 1 and depth > 0:
                node, depth = node >> 1, depth - 1
            node += 1
        elif depth < DEEPEST:
            b.counts[Count.HALVINGS.value] += 1
            node, depth = 2 * node, depth + 1
        else:
            break
        if depth == 0:
            break
        length = h / (1 << depth)
        status[Status.NODE.value], status[Status.ALL_THICK.value] = node, 0
        b.sweep(b, density, b.retaken, length, t + (node - (1 << depth)) * length)
        reached = b.measured[0]
    status[Status.NODE.value], status[Status.ALL_THICK.value], out[0] = ROOT_NODE, 0, lowest
    return depth != 0
