"""A step of whole particles that hop between cells. It is exact at any length while the potential holds still.

Every particle gets turns at one rate, that of leaving the cell that is left soonest. On a turn it hops, or
stays, with chances in proportion to its own cell's rates (uniformisation). The number of its turns in a step is
then Poisson wherever it goes, so particles need no names: in round r, those that have had r turns split
binomially into those that are done and those that go on, and the latter multinomially among the directions.
"""

import math

import numpy as np

from fddft_mpi.domain.ghosts import add_periodic_faces, fill_ghosts, gather_ghosts
from fddft_mpi.domain.moves import verdict
from fddft_mpi.domain.stencils import cell_range, is_inside, per_cell
from fddft_mpi.engines.hopping.hop_rates import MOST_MEAN_TURNS, ROUNDS, Known, Rounds, set_turns
from fddft_mpi.random.counts import ATTEMPTS, binomial, chance_of, nearest_whole, poisson
from fddft_mpi.random.streams import Purpose, place_of, uniform_pair
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, minimum, splat, view, where

MOST_PIECES = 2**32 // (ROUNDS * ATTEMPTS)  # so that a node fits its word of the key
MOST_PARTICLES = 2.0**50  # in a cell: a density still tells the count
_INFLOW_DRAW = 7  # after the one for going on, and those of six directions
_UNSEEN = 2.0**-60  # a mean that no uniform number can tell from zero


@inline
def _add(field: Pointer, i: int, counts: Vector) -> None:
    store(field, i, load(field, i) + counts)


@inline
def _count(s: Rounds, i: int, direction: int, leaving: Vector) -> None:
    grid, axis = s.grid, direction >> 1
    if direction & 1:
        _add(s.crossed, axis * grid.size + i, leaving)
    else:
        _add(s.crossed, axis * grid.size + i - grid.stride[axis], -leaving)


@routine
def _count_entries(s: Rounds, i: int, entering: Vector, node: int) -> None:
    """A cell in a corner shares them out among its reservoirs, with draws that belong to their ghost cells."""
    grid, stream = s.grid, s.stream
    for direction in range(2 * grid.axes):
        own, others = per_cell(grid, s.inflows, direction * s.pitch * grid.lanes + i), splat(0.0)
        for later in range(direction + 1, 2 * grid.axes):
            others += per_cell(grid, s.inflows, later * s.pitch * grid.lanes + i)
        drawn = where(own > 0.0, entering, 0.0)
        if bit_set(drawn * others > 0.0):
            place = place_of(stream, i + (2 * (direction & 1) - 1) * grid.stride[direction >> 1])
            _, u = uniform_pair(stream, place, 4 * Purpose.HOP.value + (_INFLOW_DRAW >> 1), node)
            chance, log_of_rest = chance_of(own, others)
            drawn = binomial(stream, place, _INFLOW_DRAW, node, u, drawn, chance, log_of_rest)
        _count(s, i, direction, -drawn)
        entering -= drawn


@inline
def _tally(s: Rounds, h: float, t: float) -> None:
    grid, crossed = s.grid, s.crossed
    add_periodic_faces(grid, crossed)
    for i in range(0, grid.axes * grid.size, WIDTH):
        store(crossed, i, load(crossed, i) / grid.cell_volume)
    run(s.tally, crossed, s.reached, h, t)
    for i in range(0, grid.axes * grid.size, WIDTH):
        store(crossed, i, splat(0.0))


@inline
def _take_turn(s: Rounds, i: int, left: Vector, done: Pointer, moved: Pointer, r: int, node: int) -> None:
    grid, stream = s.grid, s.stream
    pair, first, second = -1, splat(0.0), splat(0.0)
    chance, log_of_rest = splat(s.turns[ROUNDS + r]), splat(s.turns[2 * ROUNDS + r])
    for draw in range(2 * grid.axes + 1):
        direction = draw - 1
        if draw:
            place = 2 * direction * s.pitch * grid.lanes + i
            chance = per_cell(grid, s.chances, place)
            log_of_rest = per_cell(grid, s.chances, place + s.pitch * grid.lanes)
        if pair != draw >> 1 and bit_set(left * chance != 0.0):
            pair = draw >> 1
            first, second = uniform_pair(stream, place_of(stream, i), 4 * Purpose.HOP.value + pair, node)
        drawn = binomial(
            stream, place_of(stream, i), draw, node, second if draw & 1 else first, left, chance, log_of_rest
        )
        if draw:
            _add(moved, i + (2 * (direction & 1) - 1) * grid.stride[direction >> 1], drawn)
            left -= drawn
            if s.tally:
                _count(s, i, direction, drawn)
        else:
            _add(done, i, left - drawn)
            left = drawn
        if not bit_set(left > 0.0):
            return
    _add(moved, i, left)


@inline
def _admit(s: Rounds, moved: Pointer, share: float, node: int) -> None:
    """A reservoir's particles take turns like the others, and `share` of them are still doing so."""
    stream = s.stream
    for i in cell_range(s.grid):
        mean = per_cell(s.grid, s.inflow, i) * share
        if bit_set(mean > 0.0):
            _, u = uniform_pair(
                stream, place_of(stream, i), 4 * Purpose.HOP.value + (_INFLOW_DRAW >> 1), node
            )
            entering = poisson(stream, place_of(stream, i), _INFLOW_DRAW, node, u, mean)
            _add(moved, i, entering)
            if s.tally:
                _count_entries(s, i, entering, node)


@routine
def _hop(s: Rounds, counts: Pointer, piece: int) -> None:
    """One piece of a step, in place. Both fields of work space are empty before and after."""
    grid = s.grid
    waiting, moved = s.waiting, s.moved
    for i in cell_range(grid):
        store(waiting, i, load(counts, i))
        store(counts, i, splat(0.0))
    for r in range(ROUNDS):
        node, busy = (piece * ROUNDS + r) * ATTEMPTS, False
        for i in cell_range(grid):
            here = load(waiting, i)
            if bit_set(here > 0.0):
                store(waiting, i, splat(0.0))
                _take_turn(s, i, here, counts, moved, r, node)
                busy = True
        share = s.turns[r]
        if share * s.numbers[Known.MOST_INFLOW.value] > _UNSEEN:
            _admit(s, moved, share, node)
        elif not busy or share == 0.0:
            return
        gather_ghosts(grid, moved)
        waiting, moved = moved, waiting


def step(s: Rounds, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """A moving potential is held at the middle of the step."""
    grid = s.grid
    store(s.reached, 0, splat(np.nan))
    if s.faces.move_potential and run(s.set_rates, density, out, h, t + h / 2):
        return 0
    turns = s.numbers[Known.TURN_RATE.value] * h
    if not (turns <= MOST_PIECES * MOST_MEAN_TURNS and s.numbers[Known.MOST_INFLOW.value] < MOST_PARTICLES):
        return 0
    pieces = max(1, math.ceil(turns / MOST_MEAN_TURNS))
    set_turns(s, turns / pieces)
    for i in cell_range(grid):
        store(out, i, where(is_inside(grid, i), nearest_whole(load(density, i) * grid.cell_volume), 0.0))
    for piece in range(pieces):
        _hop(s, out, piece)
    lowest, worst = splat(np.inf), splat(0.0)
    for i in cell_range(grid):
        counts = load(out, i)
        store(out, i, counts / grid.cell_volume)
        lowest = where(is_inside(grid, i), minimum(lowest, load(out, i)), lowest)
        worst = where(counts < MOST_PARTICLES, worst, np.nan)
    fill_ghosts(grid, out, grid.held_density)
    store(s.reached, 0, verdict(grid, lowest, view(worst, np.int64)))
    if s.tally:
        _tally(s, h, t)
    return 0
