"""`stepping.crossings` for a case's own observables. Within a step, each is taken to be linear in the counts."""

from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.stencils import cell_range, is_inside, per_cell
from fddft_mpi.domain.sums import grid_maximum, grid_product, grid_sum
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, maximum, splat, where
from fddft_mpi.stepping.crossings import (
    Crossings,
    crossing_chance,
    decide,
    exchange_of,
    exchange_through,
    hops_at,
)

# Of a walk in a step: its variance towards the threshold, and away; the first times the chance of a move to be undone;
# by how much whole moves outweigh others; and the longest move.
Moves = tuple[Vector, Vector, Vector, Vector, Vector]
MOVES = 5
_TINY = 1e-300
_FAR = 14.0  # as in `stepping.crossings`


class OwnCrossings(Struct):
    common: Crossings  # its sign is 1, since hops here are counted towards the threshold
    sign: float
    value: Pass  # density -> the expression in each cell
    slope: Pass  # density -> its derivative
    any_cell: int  # an extremum passes if one cell does; else only if all do
    plane: Doubles  # a table for each axis: 1 at the faces that are counted
    slopes: Doubles
    earlier: Doubles
    later: Doubles


@inline
def find_slopes(s: OwnCrossings, density: Pointer, h: float, t: float) -> None:
    if s.slope:
        run(s.slope, density, s.slopes, h, t)
        fill_ghosts(s.common.grid, s.slopes, s.common.grid.held_zeros)


@inline
def hop_moves(s: OwnCrossings, before: Pointer, after: Pointer, h: float) -> Moves:
    common, grid = s.common, s.common.grid
    towards = away = returning = whole = pace = splat(0.0)
    for i in cell_range(grid):
        for direction in range(2 * grid.axes):
            axis, side = direction >> 1, 2 * (direction & 1) - 1
            other = i + side * grid.stride[axis]
            counted = per_cell(grid, s.plane, axis * grid.size + min(i, other)) * float(side)
            gain = where(
                is_inside(grid, i), (load(s.slopes, other) - load(s.slopes, i) + counted) * s.sign, 0.0
            )
            if not bit_set(gain != 0.0):
                continue
            inward, outward, leaves = exchange_through(common, before, after, axis, i, other, h)
            # A face between cells is met twice.
            weight = where(per_cell(grid, grid.mobile, other) == 0, 1.0, 0.5) * gain * gain
            towards += weight * where(gain > 0.0, outward, inward)
            away += weight * where(gain > 0.0, inward, outward)
            returning += where(gain > 0.0, 0.0, inward * leaves * gain * gain)
            whole += weight * (inward + outward) * (maximum(hops_at(common, i), hops_at(common, other)) - 0.5)
            pace = maximum(pace, where(leaves > 0.0, abs(gain), 0.0))
    return towards, away, returning, whole, pace


@inline
def add_moves(totals: Pointer, moves: Moves) -> None:
    for place in range(MOVES - 1):
        store(totals, place * WIDTH, load(totals, place * WIDTH) + moves[place])
    store(totals, (MOVES - 1) * WIDTH, maximum(load(totals, (MOVES - 1) * WIDTH), moves[MOVES - 1]))


@inline
def crosses(s: OwnCrossings, found: Moves) -> int:
    common, grid = s.common, s.common.grid
    towards, away, returning, whole, pace = found
    pace, towards, away = grid_maximum(grid, pace), grid_sum(grid, towards), grid_sum(grid, away)
    moves, scale = pace > 0.0, 1.0 / where(pace > 0.0, pace, 1.0)
    start = (common.threshold - load(common.before, 0)) * scale * s.sign
    end = (common.threshold - load(common.after, 0)) * scale * s.sign
    exchange = towards * scale * scale, away * scale * scale, grid_sum(grid, returning) / (towards + _TINY)
    return decide(
        common, where(moves, crossing_chance(common, start, end, exchange, grid_sum(grid, whole)), 0.0)
    )


def summed(s: OwnCrossings, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """An integral or a count through a plane, as a walk whose pace is the most that one hop changes it by."""
    find_slopes(s, after, h, t)
    return crosses(s, hop_moves(s, before, after, h))


def extreme(s: OwnCrossings, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """Where all cells have to pass, the one that ends furthest off stands for them."""
    common, grid = s.common, s.common.grid
    run(s.value, before, s.earlier, h, t - h)
    run(s.value, after, s.later, h, t)
    run(s.slope, after, s.slopes, h, t)
    missed, furthest = splat(1.0), splat(0.0)
    for i in cell_range(grid):
        slope = load(s.slopes, i) * s.sign
        scale = s.sign * grid.cell_volume / abs(slope)
        start, end = (
            (common.threshold - load(s.earlier, i)) * scale,
            (common.threshold - load(s.later, i)) * scale,
        )
        fullest = maximum(load(before, i), load(after, i)) * grid.cell_volume + abs(start)
        counts = start * end < _FAR * (2.0 * common.fastest_exit * h * fullest + 1.0)
        counts &= is_inside(grid, i) & (slope != 0.0)
        if not s.any_cell:
            counts &= load(s.later, i) == load(common.after, 0)
        if bit_set(counts):
            entering, leaving, for_each = exchange_of(common, before, after, i, h, 1)
            exchange = entering, leaving, where(slope > 0.0, for_each, 0.0)
            chance = where(counts, crossing_chance(common, start, end, exchange, hops_at(common, i)), 0.0)
            missed, furthest = missed * (1.0 - chance), maximum(furthest, chance)
    return decide(common, 1.0 - grid_product(grid, missed) if s.any_cell else grid_maximum(grid, furthest))
