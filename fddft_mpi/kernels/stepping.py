"""The loop over trajectories and steps."""

import math
from typing import NamedTuple

import numpy as np

from fddft_mpi.kernels.batch import Batch, Positivity
from fddft_mpi.kernels.boundaries import fill_ghosts, move_and_check
from fddft_mpi.kernels.jit import inline, kernel, routine
from fddft_mpi.kernels.observables import total_density
from fddft_mpi.kernels.random import ROOT_NODE, Purpose, draw, draw_auxiliaries
from fddft_mpi.kernels.simd import (
    WIDTH,
    Pointer,
    Vector,
    bit_set,
    lane,
    lane_numbers,
    load,
    minimum,
    pointer,
    shifted,
    splat,
    store,
    where,
)


class Clock(NamedTuple):
    """`regular_steps` steps of length `step`, then steps of `last_step` that end the run on time."""

    step: float
    regular_steps: int
    last_step: float


@inline
def _time(clock: Clock, step: int) -> float:
    regular = min(step, clock.regular_steps)
    return regular * clock.step + (step - regular) * clock.last_step


@routine
def _put(b: Batch, row: Pointer, field: Pointer, place: int) -> None:
    for cell in range(b.cells):
        field[b.cell_slots[cell] + place] = row[cell]


@routine
def _get(b: Batch, field: Pointer, place: int, row: Pointer) -> None:
    for cell in range(b.cells):
        row[cell] = field[b.cell_slots[cell] + place]


@routine
def _repair(b: Batch, one: Batch, old: Pointer, new: Pointer, place: int, h: float, t: float) -> float:
    """Take the step again for the lane that failed, alone in the batch `one`."""
    store(one.trajectories, 0, splat(b.trajectories[place]))
    alone = old if b.lanes == 1 else one.density
    if b.lanes > 1:
        for cell in range(b.cells):
            alone[one.cell_slots[cell]] = old[b.cell_slots[cell] + place]
        fill_ghosts(one, alone, one.held_density)
    one.step[0] = b.step[0]
    if one.repair(one, alone, one.measured, h, t):
        return np.nan
    for cell in range(b.cells):
        new[b.cell_slots[cell] + place] = alone[one.cell_slots[cell]]
    fill_ghosts(b, new, b.held_density)
    return one.measured[0]


@inline
def _try_step(b: Batch, old: Pointer, new: Pointer, step: int, h: float, t: float) -> Vector:
    b.step[0] = step
    if b.sweep_planes:
        b.sweep(b, old, new, h, t)
        return load(b.measured, 0)
    if b.has_noise:
        draw(b, b.draws, step, Purpose.INCREMENT.value, ROOT_NODE)
        draw_auxiliaries(b, step, ROOT_NODE)
    if b.integrate(b, old, b.transfers, h, t):
        return splat(np.nan)
    return move_and_check(b, old, b.transfers, new)


@inline
def _passed(b: Batch, density: Pointer, t: float) -> int:
    b.passage_observable(b, density, b.measured, 0.0, t)
    return bit_set((load(b.measured, 0) - b.passage_threshold) * b.passage_sign > 0.0)


@inline
def _lanes_of(bits: int) -> Vector:
    return (bits >> lane_numbers()) & 1 != 0


@kernel
def advance(
    b: Batch,
    one: Batch,
    clock: Clock,
    first_trajectory: int,
    chosen: np.ndarray,
    densities: np.ndarray,
    arrivals: np.ndarray,
    start: int,
    stop: int,
    sample_steps: np.ndarray,
    first_sample: int,
    samples: np.ndarray,
    totals: np.ndarray,
) -> tuple[float, int, float]:
    """Take the rows `chosen` of `densities` from step `start` to step `stop`.

    After each of `sample_steps[first_sample:]`, a row's density goes to `samples`, and its particle number
    and free energy to `totals`. A first passage goes to `arrivals`; a row that stops there is held as it is
    from then on. Gives the lowest density met, and the row and time of a blow-up, or −1.
    """
    lowest = splat(np.inf)
    acceptable = -np.inf if b.positivity == Positivity.SIGNED.value else 0.0
    for first in range(0, len(chosen), b.lanes):
        filled = min(b.lanes, len(chosen) - first)
        old, new = b.density, b.next_density
        waiting = 0
        for place in range(WIDTH):  # spare lanes repeat the last row
            row = chosen[first + min(place, filled - 1)]
            b.trajectories[place] = first_trajectory + row
            if place < b.lanes:
                _put(b, shifted(pointer(densities), row * b.cells), old, place)
            if place < filled and math.isnan(arrivals[row]):
                waiting |= 1 << place
        fill_ghosts(b, old, b.held_density)
        running = waiting if b.stop_at_passage else (1 << filled) - 1
        step, sample = start, first_sample
        while True:
            t = _time(clock, step)
            if b.has_passage and waiting:
                passed = waiting & _passed(b, old, t)
                for place in range(filled if passed else 0):
                    if passed >> place & 1:
                        row = chosen[first + place]
                        arrivals[row] = t
                        _get(b, old, place, shifted(pointer(densities), row * b.cells))
                waiting &= ~passed
                if b.stop_at_passage:
                    running = waiting
            if sample < len(sample_steps) and step == sample_steps[sample]:
                for place in range(filled):
                    row = chosen[first + place]
                    if not running >> place & 1:
                        _put(b, shifted(pointer(densities), row * b.cells), old, place)
                    _get(
                        b, old, place, shifted(pointer(samples), (row * samples.shape[1] + sample) * b.cells)
                    )
                fill_ghosts(b, old, b.held_density)
                particles = total_density(b, old) * b.cell_volume
                b.energy(b, old, b.measured, 0.0, t)
                for place in range(filled):
                    totals[chosen[first + place], sample, 0] = lane(particles, place)
                    totals[chosen[first + place], sample, 1] = b.measured[place]
                sample += 1
            if step == stop:
                break
            if not running:
                step = sample_steps[sample] if sample < len(sample_steps) else stop
                continue
            h = clock.step if step < clock.regular_steps else clock.last_step
            reached = _try_step(b, old, new, step, h, t)
            failed = running & ~bit_set(reached >= acceptable)
            for place in range(filled if failed else 0):
                if failed >> place & 1:
                    repaired = _repair(b, one, old, new, place, h, t)
                    if math.isnan(repaired):
                        return np.nan, chosen[first + place], t
                    reached = where(lane_numbers() == place, repaired, reached)
            lowest = minimum(lowest, where(_lanes_of(running), reached, np.inf))
            old, new, step = new, old, step + 1
        for place in range(filled):
            if running >> place & 1:
                _get(b, old, place, shifted(pointer(densities), chosen[first + place] * b.cells))
    least = np.inf
    for place in range(WIDTH):
        least = min(least, lane(lowest, place))
    return least, -1, 0.0
