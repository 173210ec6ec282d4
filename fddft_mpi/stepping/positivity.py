"""Taking one step in one lane, whatever it needs: the Brownian bridge, and at its end the limiter."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch, Count, Positivity
from fddft_mpi.domain.ghosts import move_and_check
from fddft_mpi.random.streams import ROOT_NODE, Purpose, draw, draw_auxiliaries
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.vectors import WIDTH, lane
from fddft_mpi.transport.limiting import limit_transfers


@routine
def split_increment(b: Batch, later: Pointer, step: int, node: int) -> None:
    """The Brownian bridge. `draws` becomes the first half and `later` the second, each of unit variance."""
    draw(b, later, step, Purpose.BRIDGE.value, node)
    for i in range(0, b.axes * b.size, WIDTH):
        whole, wander = load(b.draws, i), load(later, i)
        store(b.draws, i, (whole + wander) * math.sqrt(0.5))
        store(later, i, (whole - wander) * math.sqrt(0.5))


@routine
def attempt(b: Batch, density: Pointer, node: int, h: float, t: float, last_resort: bool) -> float:
    """Try a step on `draws`. Gives the new lowest density, or NaN, and then `density` is unchanged."""
    draw_auxiliaries(b, b.step[0], node)
    explicit_instead = b.integrate(b, density, b.transfers, h, t) != 0
    if explicit_instead and not (last_resort and h <= b.explicit_limit):
        return np.nan
    lowest = lane(move_and_check(b, density, b.transfers, b.trial), 0)
    limited = lowest < 0.0 and b.positivity != Positivity.SIGNED.value
    if limited:
        if b.positivity == Positivity.BRIDGE.value and not last_resort:
            return np.nan
        lowest = lane(limit_transfers(b, density, b.trial, (1 << WIDTH) - 1), 0)
    if not math.isnan(lowest):
        b.counts[Count.FALLBACKS.value] += limited or explicit_instead
        for i in range(0, b.size, WIDTH):
            store(density, i, load(b.trial, i))
    return lowest


def bridge(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Take a step that has failed in halves, on the same Brownian path, in place. Gives 1 for a blow-up.

    The halves of node n are the nodes 2n and 2n + 1, so each has random numbers of its own.
    """
    field, step = b.axes * b.size, b.step[0]
    node, depth, lowest = ROOT_NODE, 0, np.inf
    if b.has_noise:
        draw(b, b.draws, step, Purpose.INCREMENT.value, ROOT_NODE)
    while True:
        length, reached = h / (1 << depth), np.nan
        if depth > 0 or b.deepest == 0 or b.positivity == Positivity.LIMIT.value:
            start = t + (node - (1 << depth)) * length
            reached = attempt(b, density, node, length, start, depth == b.deepest)
        if math.isnan(reached):
            if depth == b.deepest:
                return 1
            if b.has_noise:
                split_increment(b, shifted(b.later_halves, depth * field), step, node)
            b.counts[Count.HALVINGS.value] += 1
            node, depth = 2 * node, depth + 1
            continue
        lowest = min(lowest, reached)
        while node & 1 and depth > 0:
            node, depth = node >> 1, depth - 1
        if depth == 0:
            out[0] = lowest
            return 0
        node += 1
        for i in range(0, field if b.has_noise else 0, WIDTH):
            store(b.draws, i, load(b.later_halves, (depth - 1) * field + i))
