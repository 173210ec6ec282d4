"""A step of Gaussian fluxes alone, and its repair in one lane: the Brownian bridge, and at its end the limiter."""

import enum
import math

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.moves import move_and_check
from fddft_mpi.random.streams import ROOT_NODE, Purpose, Stream, draw, draw_auxiliaries
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Singles, Struct
from fddft_mpi.simd.vectors import WIDTH, lane, splat
from fddft_mpi.stepping.lanes import Count, Lanes
from fddft_mpi.transport.limiting import Limiter, limit_transfers


class Positivity(enum.IntEnum):
    BRIDGE = 0
    LIMIT = 1
    CFL = 2
    SIGNED = 3


class GaussianStep(Struct):
    grid: Geometry
    lanes: Lanes
    stream: Stream
    limiter: Limiter
    integrate: Pass  # density -> the transfers of one step
    whole_step: Pass  # for free lanes, in place of that: density -> density
    tally: Pass  # `observing.tally.add`, if transfers are added up
    has_noise: int
    positivity: int
    deepest: int  # halvings
    explicit_limit: float  # the longest step that may stand in for an implicit one
    trial: Doubles
    fresh: Singles  # a face field of draws
    later_halves: Singles  # [depth] face fields


@inline
def transfer(s: GaussianStep, density: Pointer, out: Pointer, h: float, t: float) -> None:
    if run(s.integrate, density, s.limiter.transfers, h, t):
        store(s.lanes.reached, 0, splat(np.nan))
    else:
        store(s.lanes.reached, 0, move_and_check(s.grid, density, s.limiter.transfers, out))


def step(s: GaussianStep, density: Pointer, out: Pointer, h: float, t: float) -> int:
    stream = s.stream
    if s.has_noise:
        draw(stream, stream.draws, stream.step[0], Purpose.INCREMENT.value, ROOT_NODE)
        draw_auxiliaries(stream, stream.step[0], ROOT_NODE)
    transfer(s, density, out, h, t)
    if s.tally:
        run(s.tally, s.limiter.transfers, s.lanes.reached, h, t)
    return 0


@routine
def split_increment(s: GaussianStep, later: Pointer, step: int, node: int) -> None:
    """The Brownian bridge. `draws` becomes the first half and `later` the second, each of unit variance."""
    draw(s.stream, later, step, Purpose.BRIDGE.value, node)
    for i in range(0, s.grid.axes * s.grid.size, WIDTH):
        whole, wander = load(s.stream.draws, i), load(later, i)
        store(s.stream.draws, i, (whole + wander) * math.sqrt(0.5))
        store(later, i, (whole - wander) * math.sqrt(0.5))


@routine
def attempt(s: GaussianStep, density: Pointer, node: int, h: float, t: float, last_resort: bool) -> float:
    """Try a step on `draws`. Gives the new lowest density, or NaN, and then `density` is unchanged."""
    draw_auxiliaries(s.stream, s.stream.step[0], node)
    explicit_instead = run(s.integrate, density, s.limiter.transfers, h, t) != 0
    if explicit_instead and not (last_resort and h <= s.explicit_limit):
        return np.nan
    lowest = lane(move_and_check(s.grid, density, s.limiter.transfers, s.trial), 0)
    limited = lowest < 0.0 and s.positivity != Positivity.SIGNED.value
    if limited:
        if s.positivity == Positivity.BRIDGE.value and not last_resort:
            return np.nan
        lowest = lane(limit_transfers(s.limiter, density, s.trial, (1 << WIDTH) - 1), 0)
    if not math.isnan(lowest):
        s.lanes.counts[Count.FALLBACKS.value] += limited or explicit_instead
        for i in range(0, s.grid.size, WIDTH):
            store(density, i, load(s.trial, i))
        if s.tally:
            s.lanes.reached[1] = lowest  # a repair has one lane, whose own entry gathers its lowest density
            run(s.tally, s.limiter.transfers, shifted(s.lanes.reached, 1), h, t)
    return lowest


def bridge(s: GaussianStep, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Take a step that has failed in halves, on the same Brownian path, in place. Gives 1 for a blow-up.

    The halves of node n are the nodes 2n and 2n + 1, so each has random numbers of its own.
    """
    stream = s.stream
    field, step = s.grid.axes * s.grid.size, stream.step[0]
    node, depth, lowest = ROOT_NODE, 0, np.inf
    if s.has_noise:
        draw(stream, stream.draws, step, Purpose.INCREMENT.value, ROOT_NODE)
    while True:
        length, reached = h / (1 << depth), np.nan
        if depth > 0 or s.deepest == 0 or s.positivity == Positivity.LIMIT.value:
            start = t + (node - (1 << depth)) * length
            reached = attempt(s, density, node, length, start, depth == s.deepest)
        if math.isnan(reached):
            if depth == s.deepest:
                return 1
            if s.has_noise:
                split_increment(s, shifted(s.later_halves, depth * field), step, node)
            s.lanes.counts[Count.HALVINGS.value] += 1
            node, depth = 2 * node, depth + 1
            continue
        lowest = min(lowest, reached)
        while node & 1 and depth > 0:
            node, depth = node >> 1, depth - 1
        if depth == 0:
            out[0] = lowest
            return 0
        node += 1
        for i in range(0, field if s.has_noise else 0, WIDTH):
            store(stream.draws, i, load(s.later_halves, (depth - 1) * field + i))
