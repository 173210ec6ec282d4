"""The loop over trajectories and steps. `stepping.lanes` explains the terms."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.random.streams import ROOT_NODE, Stream
from fddft_mpi.simd.compiling import inline, kernel, routine
from fddft_mpi.simd.maths import lane_minimum
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Bytes, Doubles, Integers, Pass, Struct
from fddft_mpi.simd.vectors import bit_set, first_lane, lane, lane_total, lanes_of, minimum, splat, where
from fddft_mpi.stepping.clock import Clock, length_of, time_of
from fddft_mpi.stepping.lanes import Lanes, failed_lanes
from fddft_mpi.stepping.loading import (
    copy_flags,
    get,
    get_flags,
    get_marked,
    get_slots,
    put,
    put_flags,
    put_slots,
)
from fddft_mpi.stepping.observing.tally import Tally
from fddft_mpi.stepping.passage import Passage, passed_lanes
from fddft_mpi.transport.thin import ThinCells


class Batch(Struct):
    grid: Geometry
    lanes: Lanes
    stream: Stream
    thin: ThinCells
    passage: Passage
    tally: Tally
    step: Pass  # density -> density after one step, with its verdict in `lanes.reached`
    # In one lane, takes the step that failed again, in place. For free lanes, `free_lanes.settle`.
    repair: Pass
    is_repaired_alone: int  # in a batch of one lane. With neither, a step that fails is a blow-up
    density: Doubles
    next_density: Doubles
    unchanged: Doubles  # a step is repaired on this copy
    row: Doubles


class Span(Struct):
    """Trajectories to advance, in arrays with a row for each."""

    first_trajectory: int  # of the first row
    chosen: Integers  # the rows to advance
    count: int
    start: int  # steps
    stop: int
    densities: Doubles
    thin: Bytes
    tallies: Doubles
    arrivals: Doubles  # of the first passage. A row that stops there is held as it is from then on
    samples: Doubles  # [row][sample][cell]
    tally_samples: Doubles  # [row][sample][face]
    samples_each: int
    sample_steps: Integers
    first_sample: int  # those that are due on the way
    sample_stop: int


@inline
def _get_tally(tally: Tally, place: int, rows: Pointer, row: int) -> None:
    get_slots(tally.slots, tally.count, tally.sums, place, shifted(rows, row * tally.count))


@routine
def _copy_tally(source: Tally, source_place: int, target: Tally, target_place: int) -> None:
    _get_tally(source, source_place, source.row, 0)
    put_slots(target.slots, target.count, source.row, target.sums, target_place)


@routine
def _repair(b: Batch, one: Batch, old: Pointer, new: Pointer, failed: int, h: float, t: float) -> int:
    """Take the step again for each lane that failed, alone in the batch `one`. Gives those that blew up."""
    alone = one.density if b.grid.lanes > 1 else one.unchanged
    while failed:
        place = first_lane(failed)
        store(one.stream.trajectories, 0, splat(b.stream.trajectories[place]))
        get(b.grid, old, place, one.row)
        put(one.grid, one.row, alone, 0)
        fill_ghosts(one.grid, alone, one.grid.held_density)
        copy_flags(b.thin, place, one.thin, 0)
        _copy_tally(b.tally, place, one.tally, 0)
        one.stream.step[0], one.lanes.busy[0] = b.stream.step[0], 1
        if run(one.repair, alone, one.lanes.reached, h, t):
            return 1 << place
        get(one.grid, alone, 0, one.row)
        put(b.grid, one.row, new, place)
        copy_flags(one.thin, 0, b.thin, place)
        _copy_tally(one.tally, 0, b.tally, place)
        b.lanes.reached[place], failed = one.lanes.reached[0], failed & (failed - 1)
    fill_ghosts(b.grid, new, b.grid.held_density)
    return 0


@inline
def _admit(b: Batch, span: Span, density: Pointer, busy: int, admitted: int) -> tuple[int, int]:
    """Fill the idle lanes. Gives those that got a trajectory, and those of them that have yet to pass."""
    grid, lanes, tally, filled, waiting = b.grid, b.lanes, b.tally, 0, 0
    for place in range(grid.lanes):
        if not busy >> place & 1:
            row = span.chosen[min(admitted, span.count - 1)]  # spare lanes repeat the last row
            put(grid, shifted(span.densities, row * grid.cells), density, place)
            put_flags(b.thin, shifted(span.thin, row * grid.cells), place)
            put_slots(tally.slots, tally.count, shifted(span.tallies, row * tally.count), tally.sums, place)
            b.stream.trajectories[place], lanes.rows[place] = span.first_trajectory + row, row
            lanes.steps[place] = lanes.stops[place] = span.start
            lanes.samples[place] = span.first_sample
            lanes.lengths[place] = lanes.length_roots[place] = 0.0
            if admitted < span.count:
                filled, admitted = filled | 1 << place, admitted + 1
                waiting |= math.isnan(span.arrivals[row]) << place
    if grid.lanes == 1:
        store(b.stream.trajectories, 0, splat(b.stream.trajectories[0]))
    fill_ghosts(grid, density, grid.held_density)
    return filled, waiting


@inline
def _record(b: Batch, span: Span, clock: Clock, density: Pointer, due: int, passed: int, waiting: int) -> int:
    """The samples, passages and last states of the lanes `due`. Gives those whose trajectory has ended."""
    grid, lanes, tally, ended = b.grid, b.lanes, b.tally, 0
    while due:
        place, due = first_lane(due), due & (due - 1)
        row, step, sample = lanes.rows[place], lanes.steps[place], lanes.samples[place]
        if passed >> place & 1:
            span.arrivals[row] = time_of(clock, step)
        ends = step == span.stop or (b.passage.stops != 0 and not waiting >> place & 1)
        if sample < span.sample_stop and span.sample_steps[sample] == step:
            entry, sample = row * span.samples_each + sample, sample + 1
            lanes.targets[place] = entry * grid.cells
            if tally.count:
                tally.marks[place] = entry * tally.count
        if ends:
            for held in range(row * span.samples_each + sample, row * span.samples_each + span.sample_stop):
                get(grid, density, place, shifted(span.samples, held * grid.cells))
                _get_tally(tally, place, span.tally_samples, held)
            get(grid, density, place, shifted(span.densities, row * grid.cells))
            _get_tally(tally, place, span.tallies, row)
            get_flags(b.thin, place, shifted(span.thin, row * grid.cells))
            ended |= 1 << place
        lanes.samples[place] = sample
        lanes.stops[place] = span.sample_steps[sample] if sample < span.sample_stop else span.stop
        lanes.lengths[place] = 0.0 if ends else length_of(clock, step)  # it changes only at a sample
        lanes.length_roots[place] = math.sqrt(lanes.lengths[place])
    get_marked(grid.cell_slots, grid.cells, density, span.samples, lanes.targets)
    if tally.count:
        run(tally.sample, density, span.tally_samples, 0.0, 0.0)
    return ended


@kernel
def advance(b: Batch, one: Batch, clock: Clock, span: Span) -> tuple[float, int, float]:
    """Gives the lowest density met, and the row and time of a blow-up, or −1."""
    lanes, old, new, lowest, last_step = b.lanes, b.density, b.next_density, splat(np.inf), 0.0
    admitted = busy = waiting = whole = 0  # `whole`: at the end of a whole step
    store(lanes.nodes, 0, splat(ROOT_NODE))
    store(lanes.targets, 0, splat(-1))
    while busy or admitted < span.count:
        if admitted < span.count and busy != (1 << b.grid.lanes) - 1 and (lanes.are_free or not busy):
            filled, fresh = _admit(b, span, old, busy, admitted)
            busy, whole, waiting = busy | filled, whole | filled, waiting & ~filled | fresh
            admitted, last_step = admitted + lane_total(filled), 0.0
        b.stream.step[0] = step = lanes.steps[
            first_lane(busy)
        ]  # free lanes have no use for it, nor for t and h
        t, h, passed = time_of(clock, step), length_of(clock, step), 0
        if b.passage.observable and whole & waiting:
            passed = whole & waiting & passed_lanes(b.passage, new, old, last_step, t)
        due = passed | whole & bit_set(load(lanes.steps, 0) == load(lanes.stops, 0))
        waiting, whole = waiting & ~passed, 0
        ended = _record(b, span, clock, old, due, passed, waiting) if due else 0
        if ended:
            busy &= ~ended
            continue
        lanes.busy[0], whole, last_step = busy, busy, h
        run(b.step, old, new, h, t)
        failed = failed_lanes(lanes)
        if failed or bit_set(load(lanes.nodes, 0) != ROOT_NODE):
            lost = run(b.repair, old, new, h, t) if lanes.are_free else failed
            if b.is_repaired_alone:
                lost = _repair(b, one, old, new, failed, h, t)
            if lost:
                return np.nan, lanes.rows[first_lane(lost)], time_of(clock, lanes.steps[first_lane(lost)])
            whole = busy & bit_set(load(lanes.nodes, 0) == ROOT_NODE)
        lowest = minimum(lowest, where(lanes_of(busy), load(lanes.reached, 0), np.inf))
        steps = load(lanes.steps, 0)
        store(lanes.steps, 0, where(lanes_of(whole), steps + 1, steps))
        old, new = new, old
    return lane(lane_minimum(lowest), 0), -1, 0.0
