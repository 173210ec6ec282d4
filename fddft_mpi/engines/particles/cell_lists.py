"""Pair forces by cell lists. Their cells are called boxes, to tell them from the grid's."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import lane_sum
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Integers, Passes, Singles, Struct
from fddft_mpi.simd.vectors import WIDTH, VectorType, cast, fma, lane_numbers, minimum, splat, sqrt, where


class CellLists(Struct):
    axes: int  # these are the swarm's
    capacity: int
    count: Integers
    length: Doubles
    periodic: Integers
    force: Doubles
    crowding: Doubles  # [1]: the density about a particle
    table: Singles  # −u′(r)/r at even steps of r, ending in two zeros
    intervals: int
    range: float
    per_length: float  # `sorted_positions` and `run_shifts` are multiplied by this
    force_unit: float  # of `sorted_forces`
    boxes: Integers  # [3]
    box_volume: float
    neighbours: Integers  # count, then offsets of three numbers. Within a species, half of them, zero first
    box_of: Integers
    box_starts: Integers
    order: Integers
    sorted_positions: Doubles  # three rows, however many axes
    sorted_forces: Singles  # likewise
    runs: Integers  # (start, stop) pairs in the sorted order
    run_shifts: Doubles  # three for each run: to its periodic image


class Encounter(Struct):
    """One pair of species, sorted into the same boxes. A species that acts on itself has one list for both."""

    own: CellLists  # of those that feel the force
    other: CellLists
    own_start: int  # in the arrays of the crowd
    other_start: int
    is_mutual: int  # the others are of another species, and feel it too
    own_usual: float  # the densities about a partner for which the substep was chosen
    other_usual: float
    crowding: Doubles  # [1]: the highest so far, of a density over the usual one


class Encounters(Struct):
    rows: int  # an axis of a species each
    capacity: int
    force: Doubles  # [row]
    crowding: Doubles
    count: int
    each: Passes


@intrinsic
def _look_up(_typing: Any, table: Any, place: Any) -> Any:
    """The entries on either side of each place, and how far between them it lies. Unchecked."""
    result = types.UniTuple(VectorType(table.dtype), 3)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        word, double_word = ir.IntType(32), ir.IntType(64)
        indices = builder.fptosi(values[1], ir.VectorType(word, WIDTH))
        both = ir.Constant(ir.VectorType(double_word, WIDTH), ir.Undefined)
        for lane in map(word, range(WIDTH)):  # one read brings two neighbouring entries
            address = builder.gep(values[0], [builder.extract_element(indices, lane)])
            entries = builder.load(builder.bitcast(address, double_word.as_pointer()), align=4)
            both = builder.insert_element(both, entries, lane)
        both = builder.bitcast(both, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        sides = [
            builder.shuffle_vector(both, both, ir.Constant(indices.type, list(range(side, 2 * WIDTH, 2))))
            for side in (0, 1)
        ]
        share = builder.fsub(values[1], builder.sitofp(indices, values[1].type))
        return context.make_tuple(builder, result, [*sides, share])

    return result(table, place), emit


@routine
def _sort(s: CellLists, x: Pointer) -> None:
    count, boxes, starts = s.count[0], s.boxes[0] * s.boxes[1] * s.boxes[2], s.box_starts
    for box in range(boxes + 2):
        starts[box] = 0
    for i in range(count):
        box = 0
        for axis in range(s.axes):
            along = s.boxes[axis]
            box = box * along + min(int(x[axis * s.capacity + i] * (along / s.length[axis])), along - 1)
        s.box_of[i] = box
        starts[box + 2] += 1
    companions = 0
    for box in range(2, boxes + 2):
        companions += starts[box] * (starts[box] - 1)
        starts[box] += starts[box - 1]
    s.crowding[0] = companions / (max(count, 1) * s.box_volume)
    for i in range(count):
        place = starts[s.box_of[i] + 1]
        starts[s.box_of[i] + 1] += 1
        s.order[place] = i
        for axis in range(s.axes):
            s.sorted_positions[axis * (s.capacity + WIDTH) + place] = x[axis * s.capacity + i] * s.per_length


@routine
def _list_runs(s: CellLists, box: int) -> int:
    """The stretches of the sorted particles that a box must meet, its own first. Gives their number."""
    home = (box // (s.boxes[1] * s.boxes[2]), box // s.boxes[2] % s.boxes[1], box % s.boxes[2])
    runs = 0
    for neighbour in range(s.neighbours[0]):
        other, inside, same_image = 0, True, runs > 0
        for axis in range(s.axes):
            index, shift = home[axis] + s.neighbours[1 + 3 * neighbour + axis], 0.0
            if not 0 <= index < s.boxes[axis]:
                inside &= s.periodic[axis] != 0
                index, shift = index % s.boxes[axis], index // s.boxes[axis] * s.length[axis]
            other = other * s.boxes[axis] + index
            s.run_shifts[3 * runs + axis] = shift = shift * s.per_length
            same_image = same_image and shift == s.run_shifts[3 * runs - 3 + axis]
        start, stop = s.box_starts[other], s.box_starts[other + 1]
        if inside and start < stop:
            if same_image and s.runs[2 * runs - 1] == start:
                s.runs[2 * runs - 1] = stop
            else:
                s.runs[2 * runs], s.runs[2 * runs + 1] = start, stop
                runs += 1
    return runs


@inline
def _meet(own: CellLists, s: CellLists, i: int, runs: int, are_alike: bool) -> None:
    """Add the forces between particle i of `own` and its partners in `s` to both."""
    row, positions, forces = s.capacity + WIDTH, s.sorted_positions, s.sorted_forces
    home, felt = own.sorted_positions, own.sorted_forces
    zero, lanes = splat(np.float32(0.0)), cast(lane_numbers(), np.int32)
    sum_x, sum_y, sum_z = zero, zero, zero
    for k in range(runs):
        x, y = home[i] - s.run_shifts[3 * k], home[row + i] - s.run_shifts[3 * k + 1]
        z, stop = home[2 * row + i] - s.run_shifts[3 * k + 2], s.runs[2 * k + 1]
        for j in range(i + 1 if are_alike and not k else s.runs[2 * k], stop, WIDTH):
            dx = cast(x - load(positions, j), np.float32)
            dy = cast(y - load(positions, row + j), np.float32) if s.axes > 1 else zero
            dz = cast(z - load(positions, 2 * row + j), np.float32) if s.axes > 2 else zero
            r = sqrt(fma(dx, dx, fma(dy, dy, dz * dz))) if s.axes > 1 else abs(dx)
            place = minimum(r * (s.intervals / (s.range * s.per_length)), s.intervals)
            below, above, share = _look_up(s.table, place)
            strength = where(lanes < min(stop - j, WIDTH), fma(above - below, share, below), zero)
            sum_x = fma(strength, dx, sum_x)
            store(forces, j, fma(-strength, dx, load(forces, j)))
            if s.axes > 1:
                sum_y = fma(strength, dy, sum_y)
                store(forces, row + j, fma(-strength, dy, load(forces, row + j)))
            if s.axes > 2:
                sum_z = fma(strength, dz, sum_z)
                store(forces, 2 * row + j, fma(-strength, dz, load(forces, 2 * row + j)))
    felt[i] += lane_sum(sum_x)
    if s.axes > 1:
        felt[row + i] += lane_sum(sum_y)
    if s.axes > 2:
        felt[2 * row + i] += lane_sum(sum_z)


@inline
def _meet_all(own: CellLists, other: CellLists, are_alike: bool) -> None:
    for box in range(own.boxes[0] * own.boxes[1] * own.boxes[2]):
        if own.box_starts[box] < own.box_starts[box + 1]:
            runs = _list_runs(other, box)
            for i in range(own.box_starts[box], own.box_starts[box + 1]):
                _meet(own, other, i, runs, are_alike)


@inline
def _begin(s: CellLists, x: Pointer) -> None:
    _sort(s, x)
    for i in range(s.axes * (s.capacity + WIDTH)):
        s.sorted_forces[i] = 0.0


def pair_forces(s: CellLists, x: Pointer, out: Pointer, h: float, t: float) -> int:
    """Of a single species."""
    row = s.capacity + WIDTH
    _begin(s, x)
    _meet_all(s, s, True)
    for axis in range(s.axes):
        for i in range(s.count[0]):
            out[axis * s.capacity + s.order[i]] = (
                s.force[axis] + s.force_unit * s.sorted_forces[axis * row + i]
            )
    return 0


@routine
def _add_forces(s: CellLists, out: Pointer) -> None:
    for axis in range(s.axes):
        for i in range(s.count[0]):
            out[axis * s.capacity + s.order[i]] += (
                s.force_unit * s.sorted_forces[axis * (s.capacity + WIDTH) + i]
            )


@inline
def _unlike_crowding(s: Encounter) -> float:
    ours, theirs, companions = s.own.box_starts, s.other.box_starts, 0
    for box in range(s.own.boxes[0] * s.own.boxes[1] * s.own.boxes[2]):
        companions += (ours[box + 1] - ours[box]) * (theirs[box + 1] - theirs[box])
    fewest = max(s.own.count[0], 1) * s.other_usual
    if s.is_mutual:
        fewest = min(fewest, max(s.other.count[0], 1) * s.own_usual)
    return companions / (fewest * s.own.box_volume)


def add_encounter(s: Encounter, x: Pointer, out: Pointer, h: float, t: float) -> int:
    are_alike = s.own_start == s.other_start
    _begin(s.own, shifted(x, s.own_start))
    if not are_alike:
        _begin(s.other, shifted(x, s.other_start))
    s.crowding[0] = max(s.crowding[0], s.own.crowding[0] / s.own_usual if are_alike else _unlike_crowding(s))
    _meet_all(s.own, s.other, are_alike)
    _add_forces(s.own, shifted(out, s.own_start))
    if s.is_mutual:
        _add_forces(s.other, shifted(out, s.other_start))
    return 0


def mixed_forces(s: Encounters, x: Pointer, out: Pointer, h: float, t: float) -> int:
    """Of a mixture."""
    s.crowding[0] = 0.0
    for row in range(s.rows):
        for i in range(row * s.capacity, (row + 1) * s.capacity, WIDTH):
            store(out, i, splat(s.force[row]))
    for pair in range(s.count):
        run(s.each[pair], x, out, h, t)
    return 0
