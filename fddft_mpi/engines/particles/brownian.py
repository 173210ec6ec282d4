"""Brownian dynamics: Euler's move with a Metropolis test on each particle, and Heun's mean of the other forces.

The test keeps exp(−V/T) exact at any step, across jumps, kinks and walls. A draw's address is that of
`random.streams`, with the substep in place of the bridge node, and the species in the top bits of the step.
"""

import math

import numpy as np

from fddft_mpi.engines.particles.swarm import Crowd, Swarm, filled, swarm_of
from fddft_mpi.random.streams import DRAWS_AT_ONCE, Purpose, box_muller, threefry
from fddft_mpi.simd.compiling import inline, kernel, routine
from fddft_mpi.simd.maths import exp
from fddft_mpi.simd.memory import Pointer, load, pointer, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import (
    WIDTH,
    Vector,
    bit_set,
    cast,
    fma,
    lane_numbers,
    maximum,
    minimum,
    splat,
    view,
    where,
)
from fddft_mpi.stepping.clock import Clock, length_of, time_of

_ROUNDER = 1.5 * 2.0**52  # adding it and taking it away leaves the nearest integer
_NEXT_SPECIES = 2**48  # in the step of an address


@routine
def _draw_bits(s: Swarm, out: Pointer, count: int, address: tuple[int, int, int], purpose: int) -> None:
    trajectory, step, substep = address
    group, index = cast(lane_numbers(), np.uint32), cast(splat(trajectory), np.uint32)
    low, high = cast(splat(step), np.uint32), cast(splat(step >> 32), np.uint32)
    for i in range(0, count, DRAWS_AT_ONCE):
        words = threefry(group, index, low, high, s.seed, s.seed >> 32, 4 * purpose, substep)
        for k in range(4):
            store(out, i + k * WIDTH, view(words[k], np.float32))
        group += WIDTH


@routine
def _draw_normals(s: Swarm, address: tuple[int, int, int]) -> None:
    count = s.axes * filled(s)
    count += -count % (2 * WIDTH)
    _draw_bits(s, s.normals, count, address, Purpose.PARTICLE_MOVE.value)
    box_muller(s.normals, 0, count)


@inline
def _fold(y: Vector, length: float, periodic: int) -> tuple[Vector, Vector]:
    """Into the box from any distance; and −1 where that mirrors the axis."""
    if periodic:
        y = fma((fma(y, 1 / length, -0.5) + _ROUNDER) - _ROUNDER, -length, y)
        return minimum(maximum(y, 0.0), length), splat(1.0)
    y = fma(fma(y, 0.5 / length, _ROUNDER) - _ROUNDER, -2 * length, y)
    return minimum(abs(y), length), where(y < 0.0, -1.0, 1.0)


@routine
def _move_freely(s: Swarm, x: Pointer, h: float) -> None:
    spread, count = math.sqrt(2 * s.conditions[0] * h), filled(s)
    for axis in range(s.axes):
        row, normals = shifted(x, axis * s.capacity), shifted(s.normals, axis * count)
        drift, length, periodic = h * s.force[axis], s.length[axis], s.periodic[axis]
        for i in range(0, count, WIDTH):
            moved = fma(cast(load(normals, i), np.float64), spread, drift)
            store(row, i, _fold(load(row, i) + moved, length, periodic)[0])


@inline
def _tamed(s: Swarm, values: Pointer, i: int, strongest: float) -> Vector:
    """The potential's force, from what `evaluate` gave."""
    return minimum(maximum(load(values, s.capacity + i), -strongest), strongest)


@inline
def _propose(s: Swarm, x: Pointer, h: float, strongest: float) -> None:
    spread, count = math.sqrt(2 * s.conditions[0] * h), filled(s)
    for axis in range(s.axes):
        first, length, periodic = axis * s.capacity, s.length[axis], s.periodic[axis]
        normals = shifted(s.normals, axis * count - first)
        for i in range(first, first + count, WIDTH):
            force = _tamed(s, s.here, i, strongest) + load(s.push, i)
            moved = fma(cast(load(normals, i), np.float64), spread, h * force)
            folded, mirrored = _fold(load(x, i) + moved, length, periodic)
            store(s.trial, i, folded)
            store(s.moved, i, moved)
            if not periodic:
                store(s.mirrored, i, mirrored)


@inline
def _cost(s: Swarm, x: Pointer, i: int, h: float, strongest: float) -> Vector:
    """−T ln of the Metropolis–Hastings ratio. Beyond a wall lies the mirror image of the box."""
    cost = load(s.there, i) - load(s.here, i)
    for axis in range(s.axes):
        j = axis * s.capacity + i
        push, moved = load(s.push, j), load(s.moved, j)
        before, after = _tamed(s, s.here, j, strongest) + push, _tamed(s, s.there, j, strongest) + push
        if s.periodic[axis]:
            cost -= push * moved
        else:
            cost -= push * (load(s.trial, j) - load(x, j))
            after *= load(s.mirrored, j)
        cost += (after + before) * fma(after - before, 0.25 * h, 0.5 * moved)
    return cost


@routine
def _move(s: Swarm, x: Pointer, out: Pointer, h: float, t: float, is_final: bool) -> None:
    strongest = s.longest_drift * math.sqrt(2 * s.conditions[0] / h)
    _propose(s, x, h, strongest)
    if s.evaluate:
        run(s.evaluate, s.trial, s.there, h, t)
    beta = 1 / s.conditions[0]
    for i in range(0, filled(s), WIDTH):
        cost = _cost(s, x, i, h, strongest) * beta
        chance = fma(cast(view(load(s.chances, i), np.int32), np.float64), 2.0**-32, 0.5 + 2.0**-33)
        accepted = chance < 1.0 - cost
        if bit_set(accepted) != (1 << WIDTH) - 1:  # seldom, so the exponential costs little
            accepted = chance < exp(-cost)
        for axis in range(s.axes):
            j = axis * s.capacity + i
            store(out, j, where(accepted, load(s.trial, j), load(x, j)))
        for row in range(s.axes + 1 if is_final else 0):
            j = row * s.capacity + i
            store(s.here, j, where(accepted, load(s.there, j), load(s.here, j)))


@inline
def _add_field_forces(c: Crowd, x: Pointer, pushes: Pointer, h: float, t: float) -> None:
    """To the pair forces, if there are any."""
    for species in range(c.species):
        s, out = swarm_of(c, species), shifted(pushes, species * c.size)
        if s.field_forces:
            run(s.field_forces, shifted(x, species * c.size), s.field_push if c.pair_forces else out, h, t)
            for i in range(0, c.size if c.pair_forces else 0, WIDTH):
                store(out, i, load(out, i) + load(s.field_push, i))


@inline
def _begin_substep(s: Swarm, x: Pointer, address: tuple[int, int, int], h: float, t: float) -> None:
    _draw_normals(s, address)
    _draw_bits(s, s.chances, filled(s), address, Purpose.PARTICLE_TEST.value)
    if s.move_table:
        run(s.move_table, s.table, s.table, h, t)
    if s.has_moving_potential:
        run(s.evaluate, x, s.here, h, t)
    if s.move_conditions:
        run(s.move_conditions, x, s.conditions, h, t)


@inline
def _move_all(c: Crowd, x: Pointer, out: Pointer, h: float, t: float, is_final: bool) -> None:
    for species in range(c.species):
        s, first = swarm_of(c, species), species * c.size
        _move(s, shifted(x, first), shifted(out, first), h / s.conditions[WIDTH], t, is_final)


@routine
def _step(c: Crowd, x: Pointer, trajectory: int, step: int, whole: float, start: float) -> None:
    longest = c.longest_substep
    if c.pair_forces:
        run(c.pair_forces, x, c.push, whole, start)
        longest = min(longest, c.pair_substep / max(1.0, c.crowding[0] / c.usual_crowding))
    substeps = max(1, math.ceil(whole / longest * (1 - 1e-9)))
    h = whole / substeps
    for substep in range(substeps):
        t = start + (substep + 0.5) * h
        for species in range(c.species):
            address = (trajectory, step + species * _NEXT_SPECIES, substep)
            _begin_substep(swarm_of(c, species), shifted(x, species * c.size), address, h, t)
        if c.has_pushes:
            if c.pair_forces and substep:
                run(c.pair_forces, x, c.push, h, t)
            _add_field_forces(c, x, c.push, h, t)
            _move_all(c, x, c.predicted, h, t, False)
            if c.pair_forces:
                run(c.pair_forces, c.predicted, c.later_push, h, t)
            _add_field_forces(c, c.predicted, c.later_push, h, t)
            for i in range(0, c.species * c.size, WIDTH):
                store(c.push, i, 0.5 * (load(c.push, i) + load(c.later_push, i)))
        _move_all(c, x, x, h, t, True)


@inline
def _leap(c: Crowd, x: Pointer, trajectory: int, step: int, h: float) -> None:
    for species in range(c.species):
        s = swarm_of(c, species)
        _draw_normals(s, (trajectory, step + species * _NEXT_SPECIES, 0))
        _move_freely(s, shifted(x, species * c.size), h / s.conditions[WIDTH])


@routine
def _bin(s: Swarm, x: Pointer, density: Pointer, cells: int) -> None:
    for cell in range(cells):
        density[cell] = 0.0
    for i in range(0, s.count[0], WIDTH):
        index = splat(0.0)
        for axis in range(s.axes):
            along = s.shape[axis]
            scaled = fma(load(x, axis * s.capacity + i), along / s.length[axis], -0.5)
            index = fma(index, along, minimum(maximum((scaled + _ROUNDER) - _ROUNDER, 0.0), along - 1))
        store(s.cell_of, i, view(index + _ROUNDER, np.int64) & 0xFFFFFFFF)
    for i in range(s.count[0]):
        density[s.cell_of[i]] += 1.0
    for cell in range(cells):
        density[cell] /= s.cell_volume


@kernel
def advance(
    c: Crowd,
    clock: Clock,
    first_trajectory: int,
    chosen: np.ndarray,
    positions: np.ndarray,
    counts: np.ndarray,
    start: int,
    stop: int,
    sample_steps: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Take the rows `chosen` from step `start` to step `stop`, and bin them after each of `sample_steps`."""
    cells = samples.shape[2] // c.species
    for row in chosen:
        x, trajectory, step = (
            shifted(pointer(positions), row * c.species * c.size),
            first_trajectory + row,
            start,
        )
        for species in range(c.species):
            s = swarm_of(c, species)
            s.count[0] = int(counts[row, species])
            if s.evaluate and not s.has_moving_potential:
                run(s.evaluate, shifted(x, species * c.size), s.here, 0.0, 0.0)
        for sample in range(len(sample_steps) + 1):
            until = sample_steps[sample] if sample < len(sample_steps) else stop
            while step < until:
                t, h = time_of(clock, step), length_of(clock, step)
                steps = until - step if c.leaps else 1
                if c.is_free:
                    _leap(c, x, trajectory, step, steps * h)
                else:
                    _step(c, x, trajectory, step, h, t)
                step += steps
            for species in range(c.species if sample < len(sample_steps) else 0):
                first = ((row * samples.shape[1] + sample) * c.species + species) * cells
                _bin(
                    swarm_of(c, species),
                    shifted(x, species * c.size),
                    shifted(pointer(samples), first),
                    cells,
                )
