"""`observing.crossings.summed` for a mixture: the hops of every species move the walk, and so do reactions."""

import numpy as np

from fddft_mpi.domain.stencils import cell_range
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Pass, Passes, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, maximum, splat, where
from fddft_mpi.stepping.observing.crossings import (
    MOVES,
    OwnCrossings,
    add_moves,
    crosses,
    find_slopes,
    hop_moves,
)
from fddft_mpi.transport.reactions.kinetics import Kinetics, add_events, propensity


class OfSpecies(Struct):
    own: OwnCrossings
    offset: int  # of its field
    moves: Doubles


class MixedCrossings(Struct):
    first: OwnCrossings
    species: int
    of_species: Passes
    of_reactions: Pass
    moves: Doubles  # [MOVES][16]


class OfReactions(Struct):
    kinetics: Kinetics  # whose vectors serve here between steps
    sign: float
    slopes: Doubles  # [species] fields
    moves: Doubles


def of_species(s: OfSpecies, before: Pointer, after: Pointer, h: float, t: float) -> int:
    find_slopes(s.own, after, h, t)
    add_moves(s.moves, hop_moves(s.own, shifted(before, s.offset), shifted(after, s.offset), h))
    return 0


@inline
def _gain(s: OfReactions, reaction: int, i: int) -> Vector:
    kinetics, gain = s.kinetics, splat(0.0)
    for entry in range(kinetics.first_change[reaction], kinetics.first_change[reaction + 1]):
        field = kinetics.changed[entry] // WIDTH * kinetics.grid.size
        gain += load(s.slopes, field + i) * (kinetics.changes[entry] * s.sign)
    return gain


def of_reactions(s: OfReactions, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """An event is undone by the events that it adds in the other direction."""
    kinetics, grid = s.kinetics, s.kinetics.grid
    counts, moved = kinetics.counts, kinetics.bounds
    towards = away = returning = pace = splat(0.0)
    for i in cell_range(grid):
        for one in range(kinetics.species):
            both = load(before, one * grid.size + i) + load(after, one * grid.size + i)
            store(counts, one * WIDTH, both * (0.5 * grid.cell_volume))
            store(moved, one * WIDTH, splat(0.0))
        own = splat(0.0)
        for reaction in range(kinetics.reactions):
            events, gain = propensity(kinetics, reaction, counts, i) * h, _gain(s, reaction, i)
            store(kinetics.propensities, reaction * WIDTH, events)
            store(kinetics.sizes, reaction * WIDTH, gain)
            weight = where(events > 0.0, events * gain * gain, 0.0)
            own, away = own + where(gain > 0.0, weight, 0.0), away + where(gain > 0.0, 0.0, weight)
            add_events(kinetics, reaction, where(gain > 0.0, weight, 0.0), moved, -np.inf)
            pace = maximum(pace, where(events > 0.0, abs(gain), 0.0))
        if not bit_set(own > 0.0):
            continue
        towards, inverse = towards + own, 1.0 / where(own > 0.0, own, 1.0)
        for one in range(0, kinetics.species * WIDTH, WIDTH):
            store(moved, one, load(counts, one) + load(moved, one) * inverse)
        for reaction in range(kinetics.reactions):
            added = propensity(kinetics, reaction, moved, i) * h - load(
                kinetics.propensities, reaction * WIDTH
            )
            returning += where(
                (load(kinetics.sizes, reaction * WIDTH) < 0.0) & (added > 0.0), own * added, 0.0
            )
    add_moves(s.moves, (towards, away, returning, 0.5 * (towards + away), pace))
    return 0


def summed(s: MixedCrossings, before: Pointer, after: Pointer, h: float, t: float) -> int:
    moves = s.moves
    for place in range(0, MOVES * WIDTH, WIDTH):
        store(moves, place, splat(0.0))
    for one in range(s.species):
        run(s.of_species[one], before, after, h, t)
    if s.of_reactions:
        run(s.of_reactions, before, after, h, t)
    towards, away, returning = load(moves, 0), load(moves, WIDTH), load(moves, 2 * WIDTH)
    return crosses(s.first, (towards, away, returning, load(moves, 3 * WIDTH), load(moves, 4 * WIDTH)))
