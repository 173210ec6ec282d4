"""Whole particles hop through thin faces: a multinomial draw for each cell, with the chances rate × h.

The rate is (T/Δx²) B(ΔE/T), where ΔE is what the excess and external energy gain when that one particle moves.
Direction 2 × axis is down that axis, and the next is up.
"""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import add_periodic_faces
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import is_inside, is_row, per_cell
from fddft_mpi.energy.free_energy import Energy, hop_energies
from fddft_mpi.random.counts import ATTEMPTS, poisson
from fddft_mpi.random.multinomial import (
    CHANCES,
    COUNT,
    MOST_PARTICLES,
    QUEUE,
    ROW,
    SENT,
    Queue,
    build_queue,
    draw_hops,
)
from fddft_mpi.random.streams import Purpose, Stream, place_of, uniform_pair
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import single_bernoulli
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Struct
from fddft_mpi.simd.vectors import (
    WIDTH,
    Vector,
    bit_set,
    cast,
    first_lane,
    lane_total,
    maximum,
    splat,
    where,
)
from fddft_mpi.transport.flux import FaceRates
from fddft_mpi.transport.thin import Status, ThinCells, is_thin_face

_INFLOW_DRAW = 6  # after those of the six directions
_FEW_LANES, _ALL_LANES = 4, (1 << WIDTH) - 1


class Hops(Struct):
    grid: Geometry
    faces: FaceRates
    thin: ThinCells
    queue: Queue
    queued: Integers  # for each listed vector: its lanes that are in the queue
    find_energies: Pass  # writes the next three, as `free_energy.hop_energies` describes them
    insertion: Doubles
    removal: Doubles
    shared: Doubles


@inline
def _single(s: Hops, table: Pointer, i: int, scale: float) -> Vector:
    if s.grid.lanes == 1:
        return cast(load(table, i) * scale, np.float32)
    return splat(np.float32(table[i >> 4] * scale))


@inline
def _chance(s: Hops, axis: int, sign: int, i: int, h: float, inwards: bool) -> Vector:
    """That a particle hops to the neighbour on that side; or, `inwards`, that one comes from a reservoir there."""
    grid, faces = s.grid, s.faces
    neighbour = i + sign * grid.stride[axis]
    face = axis * grid.size + min(i, neighbour)
    table, scale = (
        face + grid.axes * grid.size * ((sign < 0) != inwards),
        h * faces.temperature * grid.inverse_square[axis],
    )
    if not faces.interacts:
        return _single(s, faces.fixed_rates, table, 2.0 * scale)
    beyond = load(s.insertion, neighbour) - sign * per_cell(grid, faces.pushes, face)
    if inwards:
        gain = load(s.insertion, i) - beyond
    else:
        shared = load(s.shared, face)
        if grid.has_reservoir:
            shared = where(per_cell(grid, grid.mobile, neighbour) != 0, shared, 0.0)
        gain = beyond - load(s.removal, i) - shared
    weight = _single(s, faces.weights, table, scale)
    return where(
        weight > 0.0, single_bernoulli(cast(gain * (1.0 / faces.temperature), np.float32)) * weight, 0.0
    )


@inline
def _face(s: Hops, direction: int, i: int) -> int:
    axis = direction >> 1
    return axis * s.grid.size + i - s.grid.stride[axis] * (1 - (direction & 1))


@inline
def _enqueue(s: Hops, density: Pointer, i: int, filled: int, h: float) -> int:
    """The cells of a vector that can send anything. Gives their lanes: all, if they are many."""
    grid = s.grid
    queue, count = s.queue, maximum(load(density, i) * grid.cell_volume, 0.0)
    if not is_row(grid):
        count = where(is_inside(grid, i), count, 0.0)
    senders = bit_set(count > 0.0)
    if not senders:
        return 0
    at_thin_faces, all_thin = 0, s.thin.status[Status.ALL_THIN.value]
    for direction in range(2 * grid.axes):
        axis, sign = direction >> 1, 2 * (direction & 1) - 1
        chance = _chance(s, axis, sign, i, h, np.bool_(False))
        if not all_thin:
            is_thin = is_thin_face(s.thin, i, i + sign * grid.stride[axis])
            chance, at_thin_faces = where(is_thin, chance, 0.0), at_thin_faces | bit_set(is_thin)
        store(queue.singles, (CHANCES + direction) * ROW + filled, chance)
    slots, trajectories = place_of(s.queue.stream, i)
    store(queue.doubles, COUNT * ROW + filled, count)
    store(queue.places, filled, slots)
    store(queue.places, ROW + filled, trajectories)
    senders &= -1 if all_thin else at_thin_faces
    if lane_total(senders) > _FEW_LANES:
        return _ALL_LANES
    left, j = senders, filled
    while left:
        source, left = filled + first_lane(left), left & (left - 1)
        for row in range(CHANCES * ROW, (CHANCES + 2 * grid.axes) * ROW, ROW):
            queue.singles[row + j] = queue.singles[row + source]
        queue.doubles[COUNT * ROW + j] = queue.doubles[COUNT * ROW + source]
        queue.places[j], queue.places[ROW + j], j = queue.places[source], queue.places[ROW + source], j + 1
    return senders


@inline
def _deliver(s: Hops, out: Pointer, i: int, j: int, lanes: int) -> None:
    """What the queue's cells from j on have sent."""
    one = 1.0 / s.grid.cell_volume
    for direction in range(2 * s.grid.axes):
        face, sent = _face(s, direction, i), shifted(s.queue.doubles, (SENT + direction) * ROW + j)
        size, left, k = one if direction & 1 else -one, lanes, 0
        if lanes == _ALL_LANES:
            store(out, face, load(out, face) + load(sent, 0) * size)
            continue
        while left:
            out[face + first_lane(left)] += sent[k] * size
            left, k = left & (left - 1), k + 1


@routine
def _admit(s: Hops, density: Pointer, out: Pointer, i: int, direction: int, node: int, h: float) -> None:
    """A reservoir sends a Poisson number."""
    grid = s.grid
    axis, sign = direction >> 1, 2 * (direction & 1) - 1
    neighbour = i + sign * grid.stride[axis]
    fed = (per_cell(grid, grid.mobile, neighbour) == 0) & is_inside(grid, i) & (load(s.thin.flags, i) != 0)
    chance = cast(_chance(s, axis, sign, i, h, np.bool_(True)), np.float64)
    mean = where(fed, chance * load(density, neighbour) * grid.cell_volume, 0.0)
    if not bit_set(mean != 0.0):
        return
    node, place, face = node + direction * ATTEMPTS, place_of(s.queue.stream, i), _face(s, direction, i)
    u = uniform_pair(s.queue.stream, place, 4 * Purpose.INFLOW.value, node)[0]
    entering = poisson(s.queue.stream, place, _INFLOW_DRAW, node, u, where(mean < MOST_PARTICLES, mean, 0.0))
    store(
        out,
        face,
        load(out, face) - where(mean < MOST_PARTICLES, entering, np.nan) * (sign / grid.cell_volume),
    )


def hop(s: Hops, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Adds the transfers through thin faces to `out`."""
    grid = s.grid
    cells = s.thin
    node = cells.status[Status.NODE.value] * 8 * ATTEMPTS
    if s.faces.interacts:
        run(s.find_energies, density, s.insertion, h, t)
    listed, first, filled = cells.status[Status.LISTED.value], 0, 0
    for entry in range(listed):
        s.queued[entry] = _enqueue(s, density, cells.listed[entry], filled, h)
        filled += lane_total(s.queued[entry])
        if filled >= QUEUE or entry == listed - 1:
            draw_hops(s.queue, filled, node)
            j = 0
            for done in range(first, entry + 1):
                _deliver(s, out, cells.listed[done], j, s.queued[done])
                j += lane_total(s.queued[done])
            first, filled = entry + 1, 0
    for entry in range(listed * grid.has_reservoir):
        i = cells.listed[entry]
        for direction in range(2 * grid.axes):
            neighbour = i + (2 * (direction & 1) - 1) * grid.stride[direction >> 1]
            if bit_set(per_cell(grid, grid.mobile, neighbour) == 0):
                _admit(s, density, out, i, direction, node, h)
    add_periodic_faces(grid, out)
    return 0


def hop_pass(layout: Layout, energy: Energy, faces: FaceRates, thin: ThinCells, stream: Stream) -> BoundPass:
    s = Hops(grid=layout.geometry, faces=faces, thin=thin, queue=build_queue(stream, thin.tolerance))
    s.queued = np.zeros_like(thin.listed)
    if faces.interacts:
        s.find_energies = BoundPass(hop_energies, energy)
        s.insertion, s.removal, s.shared = np.split(
            layout.field(2 + s.grid.axes), [layout.size, 2 * layout.size]
        )
    return BoundPass(hop, s)
