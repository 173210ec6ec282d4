"""The chances of `hopping`: where a particle goes on its turn, and how many turns it has.

Direction 2 × axis is down that axis, and the next is up.
"""

import enum

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.domain.ghosts import largest_bits
from fddft_mpi.random.counts import chance_of
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import bernoulli_pair, exp, lane_minimum
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane, maximum, splat, view, where
from fddft_mpi.transport.face_rates import fill_table_ghosts

MOST_MEAN_TURNS = 64.0  # in one piece of a step
ROUNDS = 256  # a particle has that many turns in a piece less than once in 1e70


class Face(enum.IntEnum):
    CLOSED = 0
    OPEN = 1
    RESERVOIR = 2


class Known(enum.IntEnum):
    """The entries of `hop_numbers`."""

    TURN_RATE = 0  # the rate of leaving the cell that is left soonest
    MOST_INFLOW = 1  # into one cell, in 1/TURN_RATE of time
    MEAN_TURNS = 2  # that `hop_turns` was made for


@inline
def _plain_rates(b: Batch, direction: int, i: int) -> tuple[Vector, Vector]:
    """B of the hop out of a cell, and of the hop back."""
    axis, sign = direction >> 1, 2 * (direction & 1) - 1
    is_reservoir = load(b.hop_faces, direction * b.hop_pitch + i) == Face.RESERVOIR.value
    beyond = where(is_reservoir, 0.0, load(b.external, i + sign * (b.stride[axis] // b.lanes)))
    return bernoulli_pair((beyond - load(b.external, i) - sign * b.push[axis]) / b.temperature)


@inline
def _weighted_rates(b: Batch, direction: int, i: int) -> tuple[Vector, Vector]:
    axis, slots = direction >> 1, b.size // b.lanes
    face = axis * slots + i - (b.stride[axis] // b.lanes) * (1 - (direction & 1))
    upward, downward = 2.0 * load(b.fixed_rates, face), 2.0 * load(b.fixed_rates, b.axes * slots + face)
    return (upward, downward) if direction & 1 else (downward, upward)


def set_rates(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Fill `hop_chances` and `hop_inflow` for the potential at time t. Gives 1 if a rate is not finite."""
    if b.has_moving_potential:
        b.move_potential(b, density, b.external, h, t)
    fill_table_ghosts(b, b.external)
    first, stop, pitch, largest = b.first // b.lanes, b.stop // b.lanes, b.hop_pitch, splat(0)
    for i in range(first, stop, WIDTH):
        leaving, inflow = splat(0.0), splat(0.0)
        for direction in range(2 * b.axes):
            face = load(b.hop_faces, direction * pitch + i)
            if b.faces.is_weighted:
                outwards, inwards = _weighted_rates(b, direction, i)
            else:
                outwards, inwards = _plain_rates(b, direction, i)
            scale = b.temperature * b.inverse_square[direction >> 1]
            rate = where(face == Face.CLOSED.value, 0.0, scale * outwards)
            store(b.hop_chances, 2 * direction * pitch + i, rate)
            leaving += rate
            inflow += where(face == Face.RESERVOIR.value, scale * b.hop_reservoirs[direction] * inwards, 0.0)
        store(b.hop_chances, pitch + i, leaving)
        store(b.hop_inflow, i, inflow)
        largest = largest_bits(largest, leaving)
    if bit_set(~(view(largest, np.float64) < np.inf)):
        return 1
    # Any rate from the largest up is exact. The floor serves a grid that nothing can leave.
    turn_rate = max(-lane(lane_minimum(-view(largest, np.float64)), 0), b.temperature * b.inverse_square[0])
    most_inflow = splat(0.0)
    for i in range(first, stop, WIDTH):
        # Each direction has its chance among the particles that the earlier ones have left.
        rest = turn_rate - load(b.hop_chances, pitch + i)
        for direction in range(2 * b.axes - 1, -1, -1):
            rate = load(b.hop_chances, 2 * direction * pitch + i)
            chance, log_of_rest = chance_of(rate, rest)
            store(b.hop_chances, 2 * direction * pitch + i, chance)
            store(b.hop_chances, (2 * direction + 1) * pitch + i, log_of_rest)
            rest += rate
        store(b.hop_inflow, i, load(b.hop_inflow, i) / turn_rate)
        most_inflow = maximum(most_inflow, load(b.hop_inflow, i))
    b.hop_numbers[Known.TURN_RATE.value] = turn_rate
    b.hop_numbers[Known.MOST_INFLOW.value] = -lane(lane_minimum(-most_inflow), 0)
    return 0


@routine
def set_turns(b: Batch, mean: float) -> None:
    """Three rows of `hop_turns`, by round r, for a Poisson number K of turns.

    They are P(K > r), and the two parts of `chance_of` for K > r once K ≥ r.
    """
    if mean == b.hop_numbers[Known.MEAN_TURNS.value]:
        return
    b.hop_numbers[Known.MEAN_TURNS.value] = mean
    turns, term, count, more = b.hop_turns, lane(exp(splat(-mean)), 0), 0, 0.0
    while count < ROUNDS and term > 1e-60:
        turns[ROUNDS + count], count = term, count + 1
        term *= mean / count
    for r in range(count - 1, -1, -1):
        turns[r], more = more, more + turns[ROUNDS + r]
    for r in range(0, count, WIDTH):
        chance, log_of_rest = chance_of(load(turns, r), load(turns, ROUNDS + r))
        store(turns, ROUNDS + r, chance)
        store(turns, 2 * ROUNDS + r, log_of_rest)
