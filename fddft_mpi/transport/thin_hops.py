"""Whole particles hop through thin faces: a multinomial draw for each cell, with the chances rate × h.

The rate is (D/Δx²) B(ΔE/T), where ΔE is what the excess and external energy gain when that one particle moves.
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
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Singles, Struct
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
_FEW_LANES = 8  # a vector with more senders goes into the queue whole


class Hops(Struct):
    grid: Geometry
    faces: FaceRates
    thin: ThinCells
    queue: Queue
    chances: Singles  # [direction] fields
    crowded: Integers  # the starts of the vectors that go into the queue whole
    lone: Integers  # the other cells that can send anything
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
def _chance(s: Hops, along: int, up: int, i: int, scale: float, inwards: bool) -> Vector:
    """That a particle hops to the neighbour `up` from it; or, `inwards`, that one comes from a reservoir there.

    `along` is where that axis starts in a face field, and `scale` is hD/Δx².
    """
    grid, faces, neighbour, sign = s.grid, s.faces, i + up, 1.0 if up > 0 else -1.0
    face = along + min(i, neighbour)
    table = face + grid.axes * grid.size * ((up < 0) != inwards)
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
    if faces.has_mobility:
        mobility = faces.downward_mobility if (up < 0) != inwards else faces.upward_mobility
        weight *= cast(load(mobility, face), np.float32)
    return where(
        weight > 0.0, single_bernoulli(cast(gain * (1.0 / faces.temperature), np.float32)) * weight, 0.0
    )


@inline
def _face(s: Hops, direction: int, i: int) -> int:
    axis = direction >> 1
    return axis * s.grid.size + i - s.grid.stride[axis] * (1 - (direction & 1))


@inline
def _count(s: Hops, density: Pointer, i: int) -> Vector:
    count = maximum(load(density, i) * s.grid.cell_volume, 0.0)
    return count if is_row(s.grid) else where(is_inside(s.grid, i), count, 0.0)


@inline
def _fill_chances(s: Hops, h: float) -> None:
    grid, thin = s.grid, s.thin
    for direction in range(2 * grid.axes):
        axis, sign, chances = (
            direction >> 1,
            2 * (direction & 1) - 1,
            shifted(s.chances, direction * grid.size),
        )
        up, scale = sign * grid.stride[axis], h * s.faces.diffusion * grid.inverse_square[axis]
        for entry in range(thin.status[Status.LISTED.value]):
            i = thin.listed[entry]
            chance = _chance(s, axis * grid.size, up, i, scale, False)
            store(chances, i, where(is_thin_face(thin, i, i + up), chance, 0.0))


@inline
def _find_senders(s: Hops, density: Pointer) -> tuple[int, int]:
    """Fills `crowded` and `lone`, with few branches: none could be foreseen. Gives their lengths."""
    crowded = lone = 0
    for entry in range(s.thin.status[Status.LISTED.value]):
        i, total = s.thin.listed[entry], splat(np.float32(0.0))
        for axis in range(0, 2 * s.grid.axes * s.grid.size, 2 * s.grid.size):
            total += load(s.chances, axis + i) + load(s.chances, axis + s.grid.size + i)
        senders = bit_set((_count(s, density, i) > 0.0) & (total != 0.0))
        is_crowded = lane_total(senders) > _FEW_LANES
        s.crowded[crowded], crowded, left = i, crowded + is_crowded, senders * (not is_crowded)
        while True:
            for _ in range(3):
                s.lone[lone], lone, left = (
                    i + first_lane(left | 1 << WIDTH),
                    lone + (left != 0),
                    left & (left - 1),
                )
            if not left:
                break
    return crowded, lone


@inline
def _enqueue_vectors(s: Hops, density: Pointer, starts: Pointer, count: int) -> None:
    grid, queue = s.grid, s.queue
    for entry in range(count):
        i, j = starts[entry], entry * WIDTH
        slots, trajectories = place_of(queue.stream, i)
        store(queue.doubles, COUNT * ROW + j, _count(s, density, i))
        store(queue.places, j, slots)
        store(queue.places, ROW + j, trajectories)
    for direction in range(2 * grid.axes):
        for entry in range(count):
            chance = load(s.chances, direction * grid.size + starts[entry])
            store(queue.singles, (CHANCES + direction) * ROW + entry * WIDTH, chance)


@inline
def _enqueue_cells(s: Hops, density: Pointer, cells: Pointer, count: int) -> None:
    grid, queue = s.grid, s.queue
    for j in range(count):
        i = cells[j]
        queue.doubles[COUNT * ROW + j] = density[i] * grid.cell_volume
        queue.places[j] = i - grid.first if grid.lanes == 1 else (i - grid.first) >> 4
        queue.places[ROW + j] = queue.stream.trajectories[i & (grid.lanes - 1)]
        for axis in range(grid.axes):
            queue.singles[(CHANCES + 2 * axis) * ROW + j] = s.chances[2 * axis * grid.size + i]
            queue.singles[(CHANCES + 2 * axis + 1) * ROW + j] = s.chances[(2 * axis + 1) * grid.size + i]


@inline
def _deliver(s: Hops, out: Pointer, starts: Pointer, count: int, are_vectors: bool) -> None:
    one = 1.0 / s.grid.cell_volume
    for direction in range(2 * s.grid.axes):
        faces, sent = shifted(out, _face(s, direction, 0)), shifted(s.queue.doubles, (SENT + direction) * ROW)
        size = one if direction & 1 else -one
        for entry in range(count):
            i = starts[entry]
            if are_vectors:
                store(faces, i, load(faces, i) + load(sent, entry * WIDTH) * size)
            else:
                faces[i] += sent[entry] * size


@routine
def _admit(s: Hops, density: Pointer, out: Pointer, i: int, direction: int, node: int, h: float) -> None:
    """A reservoir sends a Poisson number."""
    grid = s.grid
    axis, sign = direction >> 1, 2 * (direction & 1) - 1
    neighbour = i + sign * grid.stride[axis]
    fed = (per_cell(grid, grid.mobile, neighbour) == 0) & is_inside(grid, i) & (load(s.thin.flags, i) != 0)
    scale = h * s.faces.diffusion * grid.inverse_square[axis]
    chance = cast(_chance(s, axis * grid.size, neighbour - i, i, scale, True), np.float64)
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
    _fill_chances(s, h)
    listed, (crowded, lone) = cells.status[Status.LISTED.value], _find_senders(s, density)
    for first in range(0, crowded, QUEUE // WIDTH):
        starts, count = shifted(s.crowded, first), min(QUEUE // WIDTH, crowded - first)
        _enqueue_vectors(s, density, starts, count)
        draw_hops(s.queue, count * WIDTH, node)
        _deliver(s, out, starts, count, True)
    for first in range(0, lone, QUEUE):
        starts, count = shifted(s.lone, first), min(QUEUE, lone - first)
        _enqueue_cells(s, density, starts, count)
        draw_hops(s.queue, count, node)
        _deliver(s, out, starts, count, False)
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
    s.crowded, s.lone = np.zeros_like(thin.listed), aligned_zeros(layout.size, np.int64)
    s.chances = layout.face_field(2, np.float32)
    if faces.interacts:
        s.find_energies = BoundPass(hop_energies, energy)
        s.insertion, s.removal, s.shared = np.split(
            layout.field(2 + s.grid.axes), [layout.size, 2 * layout.size]
        )
    return BoundPass(hop, s)
