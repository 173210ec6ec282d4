"""Whole particles hop through thin faces: a multinomial draw for each cell, with the chances rate × h.

The rate is (T/Δx²) B(ΔE/T), where ΔE is what the excess and external energy gain when that one particle moves.
Direction 2 × axis is down that axis, and the next is up.
"""

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, is_inside, is_row, per_cell
from fddft_mpi.domain.ghosts import copy_links, fill_ghosts
from fddft_mpi.energy.free_energy import smooth
from fddft_mpi.random.counts import ATTEMPTS, poisson
from fddft_mpi.random.multinomial import CHANCES, COUNT, MOST_PARTICLES, QUEUE, ROW, SENT, draw_hops
from fddft_mpi.random.streams import Purpose, place_of, uniform_pair
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import single_bernoulli
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.vectors import (
    WIDTH,
    Vector,
    bit_set,
    cast,
    first_lane,
    lane_total,
    maximum,
    minimum,
    splat,
    where,
)
from fddft_mpi.transport.thin import Status, is_thin_face

_INFLOW_DRAW = 6  # after those of the six directions
_FEW_LANES, _ALL_LANES = 4, (1 << WIDTH) - 1


@inline
def _add_excess(b: Batch, density: Pointer, h: float, t: float) -> None:
    cells, one = b.thin, 1.0 / b.cell_volume
    own, changed, energy = b.other_scratch, b.scratch, b.trial
    b.excess_energy(b, density, own, h, t)
    for i in cell_range(b):
        store(changed, i, load(density, i) + one)
    b.excess_energy(b, changed, energy, h, t)
    for i in cell_range(b):
        gain = (load(energy, i) - load(own, i)) * b.cell_volume
        fits = (load(changed, i) < b.ceiling) & (gain == gain)
        store(cells.insertion, i, where(fits, load(cells.insertion, i) + gain, np.inf))
        store(changed, i, maximum(load(density, i) - one, 0.0))
    b.excess_energy(b, changed, energy, h, t)
    for i in cell_range(b):
        taken = maximum(minimum(load(density, i), one), 1e-12 * one)  # a fraction of a particle may be all
        store(cells.removal, i, load(cells.removal, i) + (load(own, i) - load(energy, i)) / taken)


@inline
def _find_slope_and_bend(b: Batch, density: Pointer, h: float, t: float) -> None:
    cells = b.thin
    smooth(b, density, h, t)
    b.coupling_slope(b, b.smoothed, cells.slope, h, t)
    b.coupling_curvature(b, b.smoothed, cells.bend, h, t)
    for i in cell_range(b):
        store(cells.bend, i, 0.5 * load(density, i) * load(cells.bend, i))
    fill_ghosts(b, cells.slope, b.held_zeros)
    fill_ghosts(b, cells.bend, b.held_zeros)


def find_energies(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """`insertion` and `removal`, straight after `update_potential`. Exact, but of second order in a nonlinear g."""
    cells, half = b.thin, 0.5 / b.cell_volume
    for i in cell_range(b):
        store(cells.removal, i, per_cell(b, b.external, i) + load(b.smoothed, i))
    if b.has_coupling:
        _find_slope_and_bend(b, density, h, t)
    for i in cell_range(b):
        felt, own = load(cells.removal, i), splat(half * cells.own_weight)
        if b.has_coupling:
            own = own * load(cells.slope, i) + half * cells.own_overlap * load(cells.bend, i)
        store(cells.insertion, i, felt + own)
        store(cells.removal, i, felt - own)
    if b.has_excess:
        _add_excess(b, density, h, t)
    fill_ghosts(b, cells.insertion, b.held_potential)
    return 0


@inline
def _shared_energy(b: Batch, axis: int, i: int, neighbour: int) -> Vector:
    """`insertion` counts the pair that a particle would form with itself, in the cell that it has left."""
    cells = b.thin
    shared = splat(cells.neighbour_weights[axis])
    if b.has_coupling:
        shared *= 0.5 * (load(cells.slope, i) + load(cells.slope, neighbour))
        shared += 0.5 * cells.neighbour_overlaps[axis] * (load(cells.bend, i) + load(cells.bend, neighbour))
    if b.has_reservoir:
        shared = where(per_cell(b, b.mobile, neighbour) != 0, shared, 0.0)
    return shared * (1.0 / b.cell_volume)


@inline
def _single(b: Batch, table: Pointer, i: int, scale: float) -> Vector:
    if b.lanes == 1:
        return cast(load(table, i) * scale, np.float32)
    return splat(np.float32(table[i >> 4] * scale))


@inline
def _chance(b: Batch, axis: int, sign: int, i: int, h: float, inwards: bool) -> Vector:
    """That a particle hops to the neighbour on that side; or, `inwards`, that one comes from a reservoir there."""
    cells, neighbour = b.thin, i + sign * b.stride[axis]
    face = axis * b.size + min(i, neighbour)
    table, scale = (
        face + b.axes * b.size * ((sign < 0) != inwards),
        h * b.temperature * b.inverse_square[axis],
    )
    if not b.interacts:
        return _single(b, b.fixed_rates, table, 2.0 * scale)
    beyond = load(cells.insertion, neighbour) - sign * per_cell(b, b.faces.push, face)
    if inwards:
        gain = load(cells.insertion, i) - beyond
    else:
        gain = beyond - load(cells.removal, i) - _shared_energy(b, axis, i, neighbour)
    weight = _single(b, b.faces.weights, table, scale)
    return where(weight > 0.0, single_bernoulli(cast(gain * (1.0 / b.temperature), np.float32)) * weight, 0.0)


@inline
def _face(b: Batch, direction: int, i: int) -> int:
    axis = direction >> 1
    return axis * b.size + i - b.stride[axis] * (1 - (direction & 1))


@inline
def _enqueue(b: Batch, density: Pointer, i: int, filled: int, h: float) -> int:
    """The cells of a vector that can send anything. Gives their lanes: all, if they are many."""
    cells, count = b.thin, maximum(load(density, i) * b.cell_volume, 0.0)
    if not is_row(b):
        count = where(is_inside(b, i), count, 0.0)
    senders = bit_set(count > 0.0)
    if not senders:
        return 0
    at_thin_faces, all_thin = 0, cells.status[Status.ALL_THIN.value]
    for direction in range(2 * b.axes):
        axis, sign = direction >> 1, 2 * (direction & 1) - 1
        chance = _chance(b, axis, sign, i, h, np.bool_(False))
        if not all_thin:
            is_thin = is_thin_face(b, i, i + sign * b.stride[axis])
            chance, at_thin_faces = where(is_thin, chance, 0.0), at_thin_faces | bit_set(is_thin)
        store(cells.singles, (CHANCES + direction) * ROW + filled, chance)
    slots, trajectories = place_of(b, i)
    store(cells.doubles, COUNT * ROW + filled, count)
    store(cells.places, filled, slots)
    store(cells.places, ROW + filled, trajectories)
    senders &= -1 if all_thin else at_thin_faces
    if lane_total(senders) > _FEW_LANES:
        return _ALL_LANES
    left, j = senders, filled
    while left:
        source, left = filled + first_lane(left), left & (left - 1)
        for row in range(CHANCES * ROW, (CHANCES + 2 * b.axes) * ROW, ROW):
            cells.singles[row + j] = cells.singles[row + source]
        cells.doubles[COUNT * ROW + j] = cells.doubles[COUNT * ROW + source]
        cells.places[j], cells.places[ROW + j], j = cells.places[source], cells.places[ROW + source], j + 1
    return senders


@inline
def _deliver(b: Batch, out: Pointer, i: int, j: int, lanes: int) -> None:
    """What the queue's cells from j on have sent."""
    one = 1.0 / b.cell_volume
    for direction in range(2 * b.axes):
        face, sent = _face(b, direction, i), shifted(b.thin.doubles, (SENT + direction) * ROW + j)
        size, left, k = one if direction & 1 else -one, lanes, 0
        if lanes == _ALL_LANES:
            store(out, face, load(out, face) + load(sent, 0) * size)
            continue
        while left:
            out[face + first_lane(left)] += sent[k] * size
            left, k = left & (left - 1), k + 1


@routine
def _admit(b: Batch, density: Pointer, out: Pointer, i: int, direction: int, node: int, h: float) -> None:
    """A reservoir sends a Poisson number."""
    axis, sign = direction >> 1, 2 * (direction & 1) - 1
    neighbour = i + sign * b.stride[axis]
    fed = (per_cell(b, b.mobile, neighbour) == 0) & is_inside(b, i) & (load(b.thin.flags, i) != 0)
    chance = cast(_chance(b, axis, sign, i, h, np.bool_(True)), np.float64)
    mean = where(fed, chance * load(density, neighbour) * b.cell_volume, 0.0)
    if not bit_set(mean != 0.0):
        return
    node, place, face = node + direction * ATTEMPTS, place_of(b, i), _face(b, direction, i)
    u = uniform_pair(b, place, 4 * Purpose.INFLOW.value, node)[0]
    entering = poisson(b, place, _INFLOW_DRAW, node, u, where(mean < MOST_PARTICLES, mean, 0.0))
    store(
        out, face, load(out, face) - where(mean < MOST_PARTICLES, entering, np.nan) * (sign / b.cell_volume)
    )


@inline
def _fold_periodic_faces(b: Batch, out: Pointer) -> None:
    k = 0
    while b.face_links[k] >= 0:
        image, source, k = b.face_links[k], b.face_links[k + 1], k + 2
        if b.lanes == 1:
            out[source] += out[image]
        else:
            store(out, source, load(out, source) + load(out, image))
    copy_links(b, out, b.face_links)


def hop(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Adds the transfers through thin faces to `out`."""
    cells = b.thin
    node = cells.status[Status.NODE.value] * 8 * ATTEMPTS
    if b.interacts:
        b.find_energies(b, density, out, h, t)
    listed, first, filled = cells.status[Status.LISTED.value], 0, 0
    for entry in range(listed):
        cells.queued[entry] = _enqueue(b, density, cells.listed[entry], filled, h)
        filled += lane_total(cells.queued[entry])
        if filled >= QUEUE or entry == listed - 1:
            draw_hops(b, filled, node)
            j = 0
            for done in range(first, entry + 1):
                _deliver(b, out, cells.listed[done], j, cells.queued[done])
                j += lane_total(cells.queued[done])
            first, filled = entry + 1, 0
    for entry in range(listed * b.has_reservoir):
        i = cells.listed[entry]
        for direction in range(2 * b.axes):
            neighbour = i + (2 * (direction & 1) - 1) * b.stride[direction >> 1]
            if bit_set(per_cell(b, b.mobile, neighbour) == 0):
                _admit(b, density, out, i, direction, node, h)
    _fold_periodic_faces(b, out)
    return 0
