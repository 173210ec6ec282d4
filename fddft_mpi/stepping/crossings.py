"""Whether an observable crossed its threshold between the two ends of a step, and came back.

Each pass takes the densities before and after the step, and gives the lanes that did. Distances are in
particles where the observable counts them.
"""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, is_inside, per_cell
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.energy.free_energy import trajectory_sum
from fddft_mpi.random.counts import nearest_whole
from fddft_mpi.random.streams import ROOT_NODE, Purpose, place_of, uniform_pair
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import exp, lane_minimum, positive_log
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, fma, lane, maximum, splat, sqrt, where
from fddft_mpi.transport.face_rates import fixed_rates_at

# In a step: the particles that enter, those that leave, and the chance of each to leave.
Exchange = tuple[Vector, Vector, Vector]
_FAR = 14.0  # the product of the distances over the variance, beyond which the chance is below 1e-12


@inline
def _log_bessel(order: Vector, x: Vector) -> Vector:
    """ln I, but for a constant: Debye's form, with the term that keeps it right as both go to zero."""
    root = sqrt(fma(order, order, x * x))
    return root - order * positive_log((order + root) / x) - 0.5 * positive_log(root + 0.5 / math.pi)


@inline
def _brownian_exponent(before: Vector, after: Vector, variance: Vector) -> Vector:
    return -2.0 * before * after / maximum(variance, 1e-100)


@inline
def _as_chance(exponent: Vector) -> Vector:
    return where(exponent < 0.0, exp(exponent), 1.0)


@routine
def _chance(b: Batch, before: Vector, after: Vector, exchange: Exchange, hops: Vector) -> Vector:
    """For a count, by reflection: as a Brownian path, or where `hops` is positive as a walk in steps of 1."""
    entering, leaving, for_each = exchange
    exponent = _brownian_exponent(before, after, entering + leaving)
    if bit_set(hops > 0.0):
        # A walk has to reach the first whole step beyond the threshold, and its count changes on the way.
        beyond = nearest_whole(before + (0.5 + 1e-9)) - before
        mirrored, direct = maximum(before + after + 2.0 * beyond, 0.0), abs(before - after)
        leaving = fma(fma(mirrored, 0.25 * b.passage_sign, 0.5), for_each, leaving)
        jumps = 2.0 * sqrt(maximum(entering * leaving, 1e-100))
        exponent = where(hops > 0.0, _log_bessel(mirrored, jumps) - _log_bessel(direct, jumps), exponent)
    return _as_chance(exponent)


@inline
def _through(
    b: Batch, before: Pointer, after: Pointer, axis: int, i: int, neighbour: int, h: float
) -> Exchange:
    upward, downward = fixed_rates_at(b, axis * b.size + min(i, neighbour))
    outward, inward = (upward, downward) if neighbour > i else (downward, upward)
    scale = h * b.temperature * b.inverse_square[axis]
    own = maximum(load(before, i) + load(after, i), 0.0) * (scale * b.cell_volume)
    other = maximum(load(before, neighbour) + load(after, neighbour), 0.0) * (scale * b.cell_volume)
    return inward * other, outward * own, outward * (2.0 * scale)


@routine
def _exchange(b: Batch, before: Pointer, after: Pointer, i: int, h: float, with_cells: int) -> Exchange:
    """Of a cell with the reservoirs beside it, and if asked with the other cells."""
    entering = leaving = for_each = splat(0.0)
    for direction in range(2 * b.axes):
        neighbour = i + (2 * (direction & 1) - 1) * b.stride[direction >> 1]
        counts = (per_cell(b, b.mobile, neighbour) <= with_cells) & is_inside(b, i)
        inward, outward, chance = _through(b, before, after, direction >> 1, i, neighbour, h)
        entering, leaving = entering + where(counts, inward, 0.0), leaving + where(counts, outward, 0.0)
        for_each += where(counts, chance, 0.0)
    return entering, leaving, for_each


@inline
def _hops_at(b: Batch, i: int) -> Vector:
    return where(load(b.thin.flags, i) != 0, 1.0, 0.0)


@routine
def _decide(b: Batch, chance: Vector) -> int:
    if not bit_set(chance > 0.0):
        return 0
    u = uniform_pair(b, place_of(b, b.first), 4 * Purpose.CROSSING.value, ROOT_NODE)[0]
    return bit_set(u < chance)


@inline
def _distances(b: Batch, unit: float) -> tuple[Vector, Vector]:
    before, after = load(b.crossings.before, 0), load(b.crossings.after, 0)
    scale = b.passage_sign * unit
    return (b.passage_threshold - before) * scale, (b.passage_threshold - after) * scale


def any_cell(b: Batch, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """For the maximum, from below."""
    most = 2.0 * b.crossings.fastest_exit * h * b.passage_threshold * b.cell_volume
    reach, missed = _FAR * (most + 1.0) / (b.cell_volume * b.cell_volume), splat(1.0)
    for i in cell_range(b):
        start, end = b.passage_threshold - load(before, i), b.passage_threshold - load(after, i)
        near = start * end < reach
        if bit_set(near):
            exchange = _exchange(b, before, after, i, h, np.int64(1))
            chance = _chance(b, start * b.cell_volume, end * b.cell_volume, exchange, _hops_at(b, i))
            missed *= where(near & is_inside(b, i), 1.0 - chance, 1.0)
    if b.lanes == 1:
        in_all = 1.0
        for place in range(WIDTH):
            in_all *= lane(missed, place)
        missed = splat(in_all)
    return _decide(b, 1.0 - missed)


def highest_cell(b: Batch, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """For the maximum, from above: the cell that ends highest stands for it."""
    (start, end), chance = _distances(b, b.cell_volume), splat(0.0)
    for i in cell_range(b):
        highest = (load(after, i) == load(b.crossings.after, 0)) & is_inside(b, i)
        if bit_set(highest):
            exchange = _exchange(b, before, after, i, h, np.int64(1))
            chance = where(highest, _chance(b, start, end, exchange, _hops_at(b, i)), chance)
    return _decide(b, -lane_minimum(-chance) if b.lanes == 1 else chance)


def particle_number(b: Batch, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """For the mean density, which only reservoirs change."""
    unit = b.fluid_cells * b.cell_volume
    start, end = _distances(b, unit)
    most = h * fma(abs(load(b.crossings.after, 0)), b.crossings.fastest_exit * unit, b.crossings.inflow)
    near = start * end < _FAR * (most + 1.0)
    if not bit_set(near):
        return 0
    entering = leaving = for_each = hops = splat(0.0)
    for i in cell_range(b):
        inward, outward, chance = _exchange(b, before, after, i, h, np.int64(0))
        entering, leaving, for_each = entering + inward, leaving + outward, for_each + chance
        hops = fma(_hops_at(b, i) - 0.5, inward + outward, hops)
    in_all = (
        trajectory_sum(b, entering),
        trajectory_sum(b, leaving),
        trajectory_sum(b, for_each) / b.fluid_cells,
    )
    chance = _chance(b, start, end, in_all, trajectory_sum(b, hops))
    return _decide(b, where(near, chance, 0.0))


def free_energy(b: Batch, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """A hop changes E by the difference of μ, in which an empty cell counts as half full."""
    mu = b.trial
    if b.has_varying_potential:
        b.update_potential(b, after, mu, h, t)
    for i in cell_range(b):
        potential = load(mu, i) if b.has_varying_potential else per_cell(b, b.external, i)
        entropy = positive_log(maximum(load(after, i), 0.5 / b.cell_volume))
        store(mu, i, fma(entropy, b.ideal_weight, potential))
    fill_ghosts(b, mu, b.held_zeros)  # what is in a reservoir is no part of E
    variance = splat(0.0)
    for i in cell_range(b):
        for axis in range(b.axes):
            for neighbour in (i - b.stride[axis], i + b.stride[axis]):
                change = load(mu, neighbour) - load(mu, i)
                share = where(
                    per_cell(b, b.mobile, neighbour) == 0, 1.0, 0.5
                )  # a face between cells is met twice
                inward, outward, _ = _through(b, before, after, axis, i, neighbour, h)
                variance += where(is_inside(b, i), share * (inward + outward) * change * change, 0.0)
    start, end = _distances(b, np.float64(1.0))
    return _decide(b, _as_chance(_brownian_exponent(start, end, trajectory_sum(b, variance))))
