"""The loop over trajectories and steps.

A set of lanes is an integer with a bit for each. *Free* lanes keep their own time: one takes the next
trajectory as soon as its own has ended, and halves a step while the others go on. Other lanes keep in step.
"""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch, Positivity
from fddft_mpi.domain.ghosts import fill_ghosts, move_and_check
from fddft_mpi.random.streams import ROOT_NODE, Purpose, draw, draw_auxiliaries
from fddft_mpi.simd.compiling import inline, kernel, routine
from fddft_mpi.simd.maths import lane_minimum
from fddft_mpi.simd.memory import Pointer, load, pointer, shifted, store
from fddft_mpi.simd.vectors import Vector, bit_set, first_lane, lane, lanes_of, minimum, splat, where
from fddft_mpi.stepping.clock import Clock, length_of, time_of
from fddft_mpi.stepping.free_lanes import draw_for_nodes, settle
from fddft_mpi.stepping.lanes import copy_flags, get, get_flags, get_marked, put, put_flags, sample_at


@routine
def _repair(b: Batch, one: Batch, old: Pointer, new: Pointer, failed: int, h: float, t: float) -> int:
    """Take the step again for each lane that failed, alone in the batch `one`. Gives those that blew up."""
    alone = one.density if b.lanes > 1 else one.unchanged
    while failed:
        place = first_lane(failed)
        store(one.trajectories, 0, splat(b.trajectories[place]))
        get(b, old, place, one.scratch)
        put(one, one.scratch, alone, 0)
        fill_ghosts(one, alone, one.held_density)
        copy_flags(b, place, one, 0)
        one.step[0], one.busy[0] = b.step[0], 1
        if one.repair(one, alone, one.measured, h, t):
            return 1 << place
        get(one, alone, 0, one.scratch)
        put(b, one.scratch, new, place)
        copy_flags(one, 0, b, place)
        b.reached[place], failed = one.measured[0], failed & (failed - 1)
    fill_ghosts(b, new, b.held_density)
    return 0


@inline
def _try_step(b: Batch, old: Pointer, new: Pointer, h: float, t: float) -> Vector:
    if b.lanes_are_free:
        draw_for_nodes(b)
    if b.sweep_planes:
        b.sweep(b, old, new, h, t)
        return load(b.measured, 0)
    if b.has_noise and not b.lanes_are_free:
        draw(b, b.draws, b.step[0], Purpose.INCREMENT.value, ROOT_NODE)
        draw_auxiliaries(b, b.step[0], ROOT_NODE)
    if b.integrate(b, old, b.transfers, h, t):
        return splat(np.nan)
    return move_and_check(b, old, b.transfers, new)


@inline
def _passed(b: Batch, earlier: Pointer, density: Pointer, h: float, t: float) -> int:
    """In the step of length h, if it is not 0, that led from `earlier` to `density`."""
    b.passage_observable(b, density, b.measured, 0.0, t)
    value = load(b.measured, 0)
    passed = bit_set((value - b.passage_threshold) * b.passage_sign > 0.0)
    if b.tests_between_steps:
        store(b.crossings.after, 0, value)
        if h:
            passed |= b.crossed(b, earlier, density, h, t)
        store(b.crossings.before, 0, value)
    return passed


@kernel
def advance(
    b: Batch,
    one: Batch,
    clock: Clock,
    first_trajectory: int,
    chosen: np.ndarray,
    densities: np.ndarray,
    thin: np.ndarray,
    arrivals: np.ndarray,
    start: int,
    stop: int,
    sample_steps: np.ndarray,
    first_sample: int,
    samples: np.ndarray,
) -> tuple[float, int, float]:
    """Take the rows `chosen` of `densities`, and of their `thin` flags, from step `start` to step `stop`.

    After each of `sample_steps[first_sample:]`, a row's density goes to `samples`. A first passage goes to
    `arrivals`; a row that stops there is held as it is from then on. Gives the lowest density met, and the row
    and time of a blow-up, or −1.
    """
    rows, taken, due_steps, arrival = (
        pointer(densities),
        pointer(samples),
        pointer(sample_steps),
        pointer(arrivals),
    )
    each, wanted, count = samples.shape[1], len(sample_steps), len(chosen)
    acceptable = -np.inf if b.positivity == Positivity.SIGNED.value else 0.0
    old, new, lowest, last_step = b.density, b.next_density, splat(np.inf), 0.0
    admitted = busy = waiting = whole = 0  # `whole`: at the end of a whole step
    store(b.lane_nodes, 0, splat(ROOT_NODE))
    store(b.lane_targets, 0, splat(-1))
    while busy or admitted < count:
        if admitted < count and busy != (1 << b.lanes) - 1 and (b.lanes_are_free or not busy):
            for place in range(b.lanes):
                if not busy >> place & 1:
                    row = pointer(chosen)[min(admitted, count - 1)]  # spare lanes repeat the last row
                    put(b, shifted(rows, row * b.cells), old, place)
                    put_flags(b, shifted(pointer(thin), row * b.cells), place)
                    b.trajectories[place], b.lane_rows[place] = first_trajectory + row, row
                    b.lane_steps[place], b.lane_stops[place], b.lane_samples[place] = (
                        start,
                        start,
                        first_sample,
                    )
                    b.lengths[place] = b.length_roots[place] = 0.0
                    if admitted < count:
                        busy, whole, admitted = busy | 1 << place, whole | 1 << place, admitted + 1
                        waiting = waiting & ~(1 << place) | math.isnan(arrival[row]) << place
            if b.lanes == 1:
                store(b.trajectories, 0, splat(b.trajectories[0]))
            fill_ghosts(b, old, b.held_density)
            last_step = 0.0

        b.step[0] = b.lane_steps[first_lane(busy)]  # free lanes have no use for it, nor for t and h
        t, h = time_of(clock, b.step[0]), length_of(clock, b.step[0])
        passed = (
            whole & waiting & _passed(b, new, old, last_step, t) if b.has_passage and whole & waiting else 0
        )
        due = passed | whole & bit_set(load(b.lane_steps, 0) == load(b.lane_stops, 0))
        waiting, was_busy, any_due = waiting & ~passed, busy, due
        while due:
            place, due = first_lane(due), due & (due - 1)
            row, step, sample = b.lane_rows[place], b.lane_steps[place], b.lane_samples[place]
            if passed >> place & 1:
                arrival[row] = time_of(clock, step)
            ends = step == stop or (b.stop_at_passage != 0 and not waiting >> place & 1)
            if sample < wanted and due_steps[sample] == step:
                b.lane_targets[place], sample = (row * each + sample) * b.cells, sample + 1
            if ends:
                for held in range(sample, wanted):
                    get(b, old, place, sample_at(b, taken, each, row, held))
                get(b, old, place, shifted(rows, row * b.cells))
                get_flags(b, place, shifted(pointer(thin), row * b.cells))
                busy &= ~(1 << place)
            # The length of a step changes only at a sample.
            b.lane_samples[place], b.lane_stops[place] = (
                sample,
                due_steps[sample] if sample < wanted else stop,
            )
            b.lengths[place] = 0.0 if ends else length_of(clock, step)
            b.length_roots[place] = math.sqrt(b.lengths[place])
        if any_due:
            get_marked(b, old, taken)
        whole = 0
        if busy != was_busy:
            continue

        b.busy[0], last_step = busy, h
        reached, whole = _try_step(b, old, new, h, t), busy
        failed = busy & ~bit_set(reached >= acceptable)
        if failed or bit_set(load(b.lane_nodes, 0) != ROOT_NODE):
            store(b.reached, 0, reached)
            lost = (
                settle(b, old, new, busy, failed)
                if b.lanes_are_free
                else _repair(b, one, old, new, failed, h, t)
            )
            if lost:
                return np.nan, b.lane_rows[first_lane(lost)], time_of(clock, b.lane_steps[first_lane(lost)])
            reached, whole = load(b.reached, 0), busy & bit_set(load(b.lane_nodes, 0) == ROOT_NODE)
        lowest = minimum(lowest, where(lanes_of(busy), reached, np.inf))
        steps = load(b.lane_steps, 0)
        store(b.lane_steps, 0, where(lanes_of(whole), steps + 1, steps))
        old, new = new, old
    return lane(lane_minimum(lowest), 0), -1, 0.0
