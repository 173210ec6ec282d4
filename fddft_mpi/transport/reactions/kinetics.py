"""Mass action on the counts of a vector of cells, over a given time.

Each cell takes its own substeps. Where few events are due, it draws them one by one, exactly (Gillespie's method).
Else it leaps, in two halves of Poisson numbers: the first at the propensities a of the start, and the second at
2a′ − a, with a′ those of the middle. Means and variances are then right to second order: a rate is off by about
z²/6, where z is that rate times the leap. A leap keeps z below 0.1 for every species, and lower for one with
few particles, so it is stable however long the step is. Without noise, this is the midpoint rule.

A thick cell that has turned thin holds a fraction of a particle. Where less is left than an event takes, that
rest reacts as a smaller event, at a rate that keeps the mean.
"""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import per_cell
from fddft_mpi.random.counts import ATTEMPTS, nearest_whole, poisson
from fddft_mpi.random.streams import Purpose, Stream, place_of, uniform_pair
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import positive_log
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, store
from fddft_mpi.simd.structs import Bytes, Doubles, Integers, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, fma, maximum, minimum, splat, where
from fddft_mpi.transport.reactions.network import MOST_REACTIONS, Network

USES = 4 * MOST_REACTIONS  # of the random streams, by one call of `evolve`
_LONGEST_LEAP = 0.1  # of a particle's life
_LEAP_FOR_EACH = 1 / 256  # the same for each particle: with few, 2a′ − a can be negative, and is cut off
_FEW_EVENTS = 3.0  # cost less one by one than a leap does
_MOST_EVENTS = 1e24  # in a leap: a Poisson draw loses its digits beyond
_MOST_SUBSTEPS = 2**20


class Kinetics(Struct):
    """Lists hold the entries of one reaction after another. A species is named by where its vector starts."""

    grid: Geometry  # of one species
    stream: Stream
    species: int
    reactions: int
    is_noisy: int
    constants: Doubles  # [reaction], for counts
    allowed: Bytes  # [reaction] tables: 0 where any of its species meets a solid
    first_factor: Integers  # [reaction + 1]: a factor for each particle that it takes
    factors: Integers
    taken_before: Doubles  # particles of the same species
    factor_changes: Doubles  # the size of the change in that species
    first_change: Integers  # [reaction + 1]
    changed: Integers
    changes: Doubles
    # Vectors, for each species
    counts: Doubles
    bounds: Doubles
    paces: Doubles
    # and for each reaction
    propensities: Doubles
    at_start: Doubles
    sizes: Doubles  # of an event: 1, or the fraction that is left
    uniforms: Doubles


@inline
def _constant(s: Kinetics, reaction: int, i: int) -> Vector:
    return where(per_cell(s.grid, s.allowed, reaction * s.grid.size + i) != 0, s.constants[reaction], 0.0)


@inline
def propensity(s: Kinetics, reaction: int, counts: Pointer, i: int) -> Vector:
    value = _constant(s, reaction, i)
    for factor in range(s.first_factor[reaction], s.first_factor[reaction + 1]):
        value *= maximum(load(counts, s.factors[factor]) - s.taken_before[factor], 0.0)
    return value


@inline
def _available(s: Kinetics, reaction: int) -> Vector:
    """The events that would use up a reactant."""
    most = splat(np.inf)
    for entry in range(s.first_change[reaction], s.first_change[reaction + 1]):
        if s.changes[entry] < 0.0:
            count = load(s.counts, s.changed[entry])
            most = minimum(most, count if s.changes[entry] == -1.0 else count / -s.changes[entry])
    return most


@inline
def _frequency(s: Kinetics, reaction: int, rate: Vector) -> Vector:
    size = load(s.sizes, reaction * WIDTH)
    return rate / size if bit_set(size < 1.0) else rate


@routine
def _survey(s: Kinetics, i: int) -> Vector:
    """Finds the propensities and the sizes. Gives the rate of all events."""
    total = splat(0.0)
    for reaction in range(s.reactions):
        rate, size = propensity(s, reaction, s.counts, i), splat(1.0)
        if s.is_noisy:
            size = where(rate > 0.0, minimum(_available(s, reaction), 1.0), 1.0)
        store(s.propensities, reaction * WIDTH, rate)
        store(s.sizes, reaction * WIDTH, size)
        total += _frequency(s, reaction, rate)
    return total


@inline
def add_events(s: Kinetics, reaction: int, events: Vector, counts: Pointer, least: float) -> None:
    for entry in range(s.first_change[reaction], s.first_change[reaction + 1]):
        one = s.changed[entry]
        store(counts, one, maximum(splat(least), fma(events, s.changes[entry], load(counts, one))))


@routine
def _leap_length(s: Kinetics, i: int, left: Vector) -> Vector:
    """By how fast each species answers a change in itself, at the most that there may be of all by the end."""
    for one in range(0, s.species * WIDTH, WIDTH):
        store(s.bounds, one, load(s.counts, one))
        store(s.paces, one, splat(0.0))
    for reaction in range(s.reactions):
        add_events(s, reaction, load(s.propensities, reaction * WIDTH) * left, s.bounds, -np.inf)
    for one in range(0, s.species * WIDTH, WIDTH):
        store(s.bounds, one, maximum(load(s.bounds, one), load(s.counts, one)))
    for reaction in range(s.reactions):
        first, stop = s.first_factor[reaction], s.first_factor[reaction + 1]
        for factor in range(first, stop):
            pace = _constant(s, reaction, i) * s.factor_changes[factor]
            for other in range(first, stop):
                if other != factor:
                    pace *= load(s.bounds, s.factors[other])
            store(s.paces, s.factors[factor], load(s.paces, s.factors[factor]) + pace)
    length = left
    for one in range(0, s.species * WIDTH, WIDTH):
        share, pace = splat(_LONGEST_LEAP), load(s.paces, one)
        if s.is_noisy:
            share = minimum(share, maximum(load(s.counts, one), 1.0) * _LEAP_FOR_EACH)
        is_too_long = (pace * length > share) & (load(s.bounds, one) > 0.0)
        if bit_set(is_too_long):
            length = where(is_too_long, share / pace, length)
    return length


@routine
def _next_event(s: Kinetics, i: int, use: int, node: int, total: Vector, left: Vector) -> Vector:
    """If it comes within `left`. Gives the time that is left then."""
    u, v = uniform_pair(s.stream, place_of(s.stream, i), use + 3, node)
    wait = -positive_log(u) / total
    happens = wait < left
    if bit_set(happens):
        chosen, below = where(happens, v * total, -1.0), splat(0.0)
        for reaction in range(s.reactions):
            above = below + _frequency(s, reaction, load(s.propensities, reaction * WIDTH))
            fires, below = (chosen >= below) & (chosen < above), above
            add_events(s, reaction, where(fires, load(s.sizes, reaction * WIDTH), 0.0), s.counts, 0.0)
    return where(happens, left - wait, 0.0)


@inline
def _drawn(s: Kinetics, reaction: int, i: int, use: int, node: int, is_second: int, mean: Vector) -> Vector:
    place, own = place_of(s.stream, i), use + 4 * reaction
    u, size = load(s.uniforms, reaction * WIDTH), load(s.sizes, reaction * WIDTH)
    if not is_second:
        u, later = uniform_pair(s.stream, place, own + 2, node)
        store(s.uniforms, reaction * WIDTH, later)
    draw = own + is_second - 4 * Purpose.HOP_ATTEMPT.value  # which `poisson` counts from
    number, most = (
        poisson(s.stream, place, draw, node, u, _frequency(s, reaction, mean)),
        _available(s, reaction),
    )
    if bit_set(number * size > most):
        whole = nearest_whole(most / size)
        number = where(number * size > most, where(whole > most / size, whole - 1.0, whole), number)
    return number * size


@routine
def _leap(s: Kinetics, i: int, use: int, node: int, length: Vector) -> None:
    for is_second in range(2):
        if is_second:
            _survey(s, i)
        for reaction in range(s.reactions):
            rate = load(s.propensities, reaction * WIDTH)
            if is_second:
                rate = 2.0 * rate - load(s.at_start, reaction * WIDTH)
            else:
                store(s.at_start, reaction * WIDTH, rate)
            mean = where(length > 0.0, rate * (0.5 * length), 0.0)
            if s.is_noisy:
                is_drawn = (mean > 0.0) & (mean < _MOST_EVENTS)
                events = _drawn(s, reaction, i, use, node, is_second, where(is_drawn, mean, 0.0))
                events = where(mean < _MOST_EVENTS, events, np.nan)
            else:
                events = minimum(_available(s, reaction), maximum(splat(0.0), mean))
            add_events(s, reaction, events, s.counts, 0.0)


@routine
def evolve(s: Kinetics, i: int, use: int, left: Vector) -> int:
    """The `counts` of the cells from element i on, for the times `left`. Gives the lanes that it gave up on."""
    failed = splat(0.0) != 0.0
    for node in range(0, _MOST_SUBSTEPS * ATTEMPTS, ATTEMPTS):
        total = _survey(s, i)
        failed |= (left > 0.0) & ~(total < np.inf)
        left = length = where((total > 0.0) & ~failed, left, 0.0)
        few = _FEW_EVENTS if s.is_noisy else 0.0
        if bit_set(total * left > few):
            length = _leap_length(s, i, left)
        leaps = total * length > few
        remaining = splat(0.0)
        if s.is_noisy and bit_set(~leaps & (left > 0.0)):
            remaining = _next_event(s, i, use, node, total, where(leaps, 0.0, left))
        if bit_set(leaps):
            _leap(s, i, use, node, where(leaps, length, 0.0))
        left = where(leaps, left - length, remaining)
        if not bit_set(left > 0.0):
            break
    return bit_set(failed | (left > 0.0))


def build_kinetics(
    network: Network, solids: list[np.ndarray], layout: Layout, stream: Stream, is_noisy: bool
) -> Kinetics:
    """`solids` are those of each species."""
    reactions, species = network.reactants.shape
    s = Kinetics(grid=layout.geometry, stream=stream, species=species, reactions=reactions, is_noisy=is_noisy)
    orders, changes = network.reactants.sum(axis=1), network.changes
    s.constants = network.constants * layout.grid.cell_volume ** (1.0 - orders)
    is_involved = network.reactants + network.products > 0
    tables = [layout.table(~np.any(np.array(solids)[own], axis=0), np.uint8) for own in is_involved]
    s.allowed = np.concatenate([*tables, np.zeros(WIDTH, np.uint8)])
    factors = [
        (one * WIDTH, before * is_noisy, abs(changes[reaction, one]))
        for (reaction, one), taken in np.ndenumerate(network.reactants)
        for before in range(taken)
    ]
    s.factors, s.taken_before, s.factor_changes = np.array(factors).reshape(-1, 3).T
    s.first_factor, s.first_change = (np.r_[0, np.cumsum(n)] for n in (orders, (changes != 0).sum(axis=1)))
    s.changed, s.changes = np.nonzero(changes)[1] * WIDTH, changes[changes != 0]
    s.counts, s.bounds, s.paces = (aligned_zeros(species * WIDTH) for _ in range(3))
    s.propensities, s.at_start, s.sizes, s.uniforms = (aligned_zeros(reactions * WIDTH) for _ in range(4))
    return s
