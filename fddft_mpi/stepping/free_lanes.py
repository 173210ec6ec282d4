"""The Brownian bridge in all lanes at once. A lane that fails halves its own step, and no other waits for it.

A lane's node says where it is: 1 is a whole step, and the halves of n are 2n and 2n + 1. The arithmetic is
that of `positivity.bridge`, bit for bit.
"""

import math

import numpy as np

from fddft_mpi.random.streams import EACH_LANES_OWN, ROOT_NODE, draw
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import WIDTH, bit_set, lane_total, lanes_of, pinned, sqrt, where
from fddft_mpi.stepping.lanes import Count, failed_lanes
from fddft_mpi.stepping.positivity import GaussianStep, Positivity, transfer
from fddft_mpi.transport.limiting import limit_transfers


@routine
def _split_or_recall(s: GaussianStep, fresh: Pointer) -> None:
    """A whole step takes the `fresh` draws, a first half splits its parent's with them, and a second recalls."""
    grid, stream = s.grid, s.stream
    nodes, field = load(stream.lane_nodes, 0), grid.axes * grid.size
    is_whole, is_first = nodes == ROOT_NODE, nodes & 1 == 0
    faces, root_half = (
        range(stream.first_draw[0], field - grid.size + grid.stop, WIDTH),
        pinned(math.sqrt(0.5), load(fresh, 0)),
    )
    for i in faces:
        parent, wander = load(stream.draws, i), load(fresh, i)
        store(stream.draws, i, where(is_whole, wander, (parent + wander) * root_half))
        store(fresh, i, (parent - wander) * root_half)
    for depth in range(1, s.deepest + 1):
        here, later = nodes >> depth == 1, shifted(s.later_halves, (depth - 1) * field)
        splits, recalls = here & is_first, here & ~is_first
        for i in faces if bit_set(here) else range(0, 0, WIDTH):
            kept = load(later, i)
            store(stream.draws, i, where(recalls, kept, load(stream.draws, i)))
            store(later, i, where(splits, load(fresh, i), kept))


def step(s: GaussianStep, density: Pointer, out: Pointer, h: float, t: float) -> int:
    halved = bit_set(load(s.stream.lane_nodes, 0) != ROOT_NODE)
    draw(s.stream, s.fresh if halved else s.stream.draws, EACH_LANES_OWN, 0, 0)
    if halved:
        _split_or_recall(s, s.fresh)
    if s.whole_step:
        run(s.whole_step, density, out, h, t)
    else:
        transfer(s, density, out, h, t)
    return 0


def settle(s: GaussianStep, old: Pointer, new: Pointer, h: float, t: float) -> int:
    """Limit or undo the tries that failed, and move each lane to its next node. Gives those that blew up."""
    lanes = s.lanes
    busy, failed = lanes.busy[0], failed_lanes(lanes)
    nodes, lengths, reached = load(s.stream.lane_nodes, 0), load(lanes.lengths, 0), load(lanes.reached, 0)
    deepest = bit_set(nodes >> s.deepest != 0)
    limited = failed & bit_set(reached < 0.0) & (busy if s.positivity == Positivity.LIMIT.value else deepest)
    if limited:
        reached = limit_transfers(s.limiter, old, new, limited)
        limited &= bit_set(reached == reached)
        failed &= ~limited
        lanes.counts[Count.FALLBACKS.value] += lane_total(limited)
    if failed & deepest:
        return failed & deepest
    halves, rising = lanes_of(failed), lanes_of(busy & ~failed)
    for i in range(0, s.grid.size * (failed != 0), WIDTH):
        store(new, i, where(halves, load(old, i), load(new, i)))
    lanes.counts[Count.HALVINGS.value] += lane_total(failed)
    for _ in range(s.deepest):  # a second half ends its parent too
        ends = rising & (nodes & 1 == 1) & (nodes != ROOT_NODE)
        nodes, lengths = where(ends, nodes >> 1, nodes), where(ends, 2.0 * lengths, lengths)
    nodes = where(halves, nodes + nodes, where(rising & (nodes != ROOT_NODE), nodes + 1, nodes))
    lengths = where(halves, 0.5 * lengths, lengths)
    store(s.stream.lane_nodes, 0, nodes)
    store(lanes.lengths, 0, lengths)
    store(lanes.length_roots, 0, sqrt(lengths))
    store(lanes.reached, 0, where(halves, np.inf, reached))
    return 0
