"""The chances of `hopping`: where a particle goes on its turn, and how many turns it has.

Direction 2 × axis is down that axis, and the next is up.
"""

import enum

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_table_ghosts
from fddft_mpi.domain.moves import largest_bits
from fddft_mpi.domain.sums import table_maximum
from fddft_mpi.random.counts import chance_of
from fddft_mpi.random.streams import Stream
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import bernoulli_pair, exp
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Bytes, Doubles, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane, maximum, splat, view, where
from fddft_mpi.transport.flux import FaceRates

MOST_MEAN_TURNS = 64.0  # in one piece of a step
ROUNDS = 256  # a particle has that many turns in a piece less than once in 1e70


class Rounds(Struct):
    """Its tables lie `pitch` apart."""

    grid: Geometry
    stream: Stream
    faces: FaceRates
    set_rates: Pass
    pitch: int
    kinds: Bytes  # [direction] tables: a `Face`
    reservoirs: Doubles  # [direction]: particles a cell
    chances: Doubles  # [direction][2] tables
    inflow: Doubles  # table
    inflows: Doubles  # [direction] tables: in proportion to what enters from there
    turns: Doubles
    numbers: Doubles  # [Known]
    waiting: Doubles  # fields of counts
    moved: Doubles
    reached: Doubles  # [16]: the lanes'
    tally: Pass  # `observing.tally.add`, if transfers are added up
    crossed: Doubles  # for it, a face field of counts; zero between steps


class Face(enum.IntEnum):
    CLOSED = 0
    OPEN = 1
    RESERVOIR = 2


class Known(enum.IntEnum):
    """The entries of `numbers`."""

    TURN_RATE = 0  # the rate of leaving the cell that is left soonest
    MOST_INFLOW = 1  # into one cell, in 1/TURN_RATE of time
    MEAN_TURNS = 2  # that `turns` was made for


@inline
def _plain_rates(s: Rounds, direction: int, i: int) -> tuple[Vector, Vector]:
    """B of the hop out of a cell, and of the hop back."""
    faces = s.faces
    axis, sign = direction >> 1, 2 * (direction & 1) - 1
    is_reservoir = load(s.kinds, direction * s.pitch + i) == Face.RESERVOIR.value
    beyond = where(is_reservoir, 0.0, load(faces.external, i + sign * (s.grid.stride[axis] // s.grid.lanes)))
    return bernoulli_pair((beyond - load(faces.external, i) - sign * faces.push[axis]) / faces.temperature)


@inline
def _weighted_rates(s: Rounds, direction: int, i: int) -> tuple[Vector, Vector]:
    grid = s.grid
    axis, slots = direction >> 1, grid.size // grid.lanes
    face = axis * slots + i - (grid.stride[axis] // grid.lanes) * (1 - (direction & 1))
    upward, downward = (
        2.0 * load(s.faces.fixed_rates, face),
        2.0 * load(s.faces.fixed_rates, grid.axes * slots + face),
    )
    return (upward, downward) if direction & 1 else (downward, upward)


def set_rates(s: Rounds, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Fill `chances` and `inflow` for the potential at time t. Gives 1 if a rate is not finite."""
    grid, faces = s.grid, s.faces
    if faces.move_potential:
        run(faces.move_potential, density, faces.external, h, t)
    fill_table_ghosts(grid, faces.external)
    first, stop, pitch, largest = grid.first // grid.lanes, grid.stop // grid.lanes, s.pitch, splat(0)
    for i in range(first, stop, WIDTH):
        leaving, inflow = splat(0.0), splat(0.0)
        for direction in range(2 * grid.axes):
            face = load(s.kinds, direction * pitch + i)
            if faces.is_weighted:
                outwards, inwards = _weighted_rates(s, direction, i)
            else:
                outwards, inwards = _plain_rates(s, direction, i)
            scale = faces.diffusion * grid.inverse_square[direction >> 1]
            rate = where(face == Face.CLOSED.value, 0.0, scale * outwards)
            store(s.chances, 2 * direction * pitch + i, rate)
            leaving += rate
            entering = where(face == Face.RESERVOIR.value, scale * s.reservoirs[direction] * inwards, 0.0)
            store(s.inflows, direction * pitch + i, entering)
            inflow += entering
        store(s.chances, pitch + i, leaving)
        store(s.inflow, i, inflow)
        largest = largest_bits(largest, leaving)
    if bit_set(~(view(largest, np.float64) < np.inf)):
        return 1
    # Any rate from the largest up is exact. The floor serves a grid that nothing can leave.
    turn_rate = max(table_maximum(view(largest, np.float64)), faces.diffusion * grid.inverse_square[0])
    most_inflow = splat(0.0)
    for i in range(first, stop, WIDTH):
        # Each direction has its chance among the particles that the earlier ones have left.
        rest = turn_rate - load(s.chances, pitch + i)
        for direction in range(2 * grid.axes - 1, -1, -1):
            rate = load(s.chances, 2 * direction * pitch + i)
            chance, log_of_rest = chance_of(rate, rest)
            store(s.chances, 2 * direction * pitch + i, chance)
            store(s.chances, (2 * direction + 1) * pitch + i, log_of_rest)
            rest += rate
        store(s.inflow, i, load(s.inflow, i) / turn_rate)
        most_inflow = maximum(most_inflow, load(s.inflow, i))
    s.numbers[Known.TURN_RATE.value] = turn_rate
    s.numbers[Known.MOST_INFLOW.value] = table_maximum(most_inflow)
    return 0


@routine
def set_turns(s: Rounds, mean: float) -> None:
    """Three rows of `turns`, by round r, for a Poisson number K of turns.

    They are P(K > r), and the two parts of `chance_of` for K > r once K ≥ r.
    """
    if mean == s.numbers[Known.MEAN_TURNS.value]:
        return
    s.numbers[Known.MEAN_TURNS.value] = mean
    turns, term, count, more = s.turns, lane(exp(splat(-mean)), 0), 0, 0.0
    while count < ROUNDS and term > 1e-60:
        turns[ROUNDS + count], count = term, count + 1
        term *= mean / count
    for r in range(count - 1, -1, -1):
        turns[r], more = more, more + turns[ROUNDS + r]
    for r in range(0, count, WIDTH):
        chance, log_of_rest = chance_of(load(turns, r), load(turns, ROUNDS + r))
        store(turns, ROUNDS + r, chance)
        store(turns, 2 * ROUNDS + r, log_of_rest)
