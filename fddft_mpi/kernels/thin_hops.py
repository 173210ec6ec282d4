"""Whole particles hop through thin faces: a multinomial draw for each cell, with the chances rate × h.

The rate is (T/Δx²) B(ΔE/T), where ΔE is what the excess and external energy gain when that one particle moves.
Direction 2 × axis is down that axis, and the next is up.
"""

import numpy as np

from fddft_mpi.kernels.batch import Batch, cell_range, is_inside, per_cell
from fddft_mpi.kernels.boundaries import copy_links, fill_ghosts
from fddft_mpi.kernels.counts import ATTEMPTS, binomial_at_any_chance, nearest_whole, poisson
from fddft_mpi.kernels.fluids import smooth
from fddft_mpi.kernels.jit import inline, routine
from fddft_mpi.kernels.maths import bernoulli_pair
from fddft_mpi.kernels.memory import Pointer, load, store
from fddft_mpi.kernels.random import Purpose, uniform_pair
from fddft_mpi.kernels.simd import WIDTH, Vector, bit_set, maximum, minimum, splat, where
from fddft_mpi.kernels.thin import Status, is_thin_face

_MOST_PARTICLES = 2.0**50  # in a cell: a density still tells the count
_FRACTION_PAIR, _INFLOW_DRAW = 3, 6  # after those of the three axes


@inline
def _add_excess(b: Batch, density: Pointer, h: float, t: float) -> None:
    cells, one = b.thin, 1.0 / b.cell_volume
    own, changed, energy = b.other_scratch, b.scratch, b.trial
    b.excess_energy(b, density, own, h, t)
    for i in cell_range(b):
        store(changed, i, load(density, i) + one)
    b.excess_energy(b, changed, energy, h, t)
    for i in cell_range(b):
        gain = (load(energy, i) - load(own, i)) * b.cell_volume
        fits = (load(changed, i) < b.ceiling) & (gain == gain)
        store(cells.insertion, i, where(fits, load(cells.insertion, i) + gain, np.inf))
        store(changed, i, maximum(load(density, i) - one, 0.0))
    b.excess_energy(b, changed, energy, h, t)
    for i in cell_range(b):
        taken = maximum(minimum(load(density, i), one), 1e-12 * one)  # a fraction of a particle may be all
        store(cells.removal, i, load(cells.removal, i) + (load(own, i) - load(energy, i)) / taken)


@inline
def _find_slope_and_bend(b: Batch, density: Pointer, h: float, t: float) -> None:
    cells = b.thin
    smooth(b, density, h, t)
    b.coupling_slope(b, b.smoothed, cells.slope, h, t)
    b.coupling_curvature(b, b.smoothed, cells.bend, h, t)
    for i in cell_range(b):
        store(cells.bend, i, 0.5 * load(density, i) * load(cells.bend, i))
    fill_ghosts(b, cells.slope, b.held_zeros)
    fill_ghosts(b, cells.bend, b.held_zeros)


def find_energies(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """`insertion` and `removal`, straight after `update_potential`. Exact, but of second order in a nonlinear g."""
    cells, half = b.thin, 0.5 / b.cell_volume
    for i in cell_range(b):
        store(cells.removal, i, per_cell(b, b.external, i) + load(b.smoothed, i))
    if b.has_coupling:
        _find_slope_and_bend(b, density, h, t)
    for i in cell_range(b):
        felt, own = load(cells.removal, i), splat(half * cells.own_weight)
        if b.has_coupling:
            own = own * load(cells.slope, i) + half * cells.own_overlap * load(cells.bend, i)
        store(cells.insertion, i, felt + own)
        store(cells.removal, i, felt - own)
    if b.has_excess:
        _add_excess(b, density, h, t)
    fill_ghosts(b, cells.insertion, b.held_potential)
    return 0


@inline
def _shared_energy(b: Batch, axis: int, i: int, neighbour: int) -> Vector:
    """`insertion` counts the pair that a particle would form with itself, in the cell that it has left."""
    cells = b.thin
    shared = splat(cells.neighbour_weights[axis])
    if b.has_coupling:
        shared *= 0.5 * (load(cells.slope, i) + load(cells.slope, neighbour))
        shared += 0.5 * cells.neighbour_overlaps[axis] * (load(cells.bend, i) + load(cells.bend, neighbour))
    if b.has_reservoir:
        shared = where(per_cell(b, b.mobile, neighbour) != 0, shared, 0.0)
    return shared * (1.0 / b.cell_volume)


@inline
def _chance(b: Batch, axis: int, sign: int, i: int, h: float, inwards: bool) -> Vector:
    """That a particle hops to the neighbour on that side; or, `inwards`, that one comes from a reservoir there."""
    cells, neighbour = b.thin, i + sign * b.stride[axis]
    face = axis * b.size + min(i, neighbour)
    table, scale = (
        face + b.axes * b.size * ((sign < 0) != inwards),
        h * b.temperature * b.inverse_square[axis],
    )
    if not b.interacts:
        return per_cell(b, b.fixed_rates, table) * (2.0 * scale)
    beyond = load(cells.insertion, neighbour) - sign * per_cell(b, b.faces.push, face)
    if inwards:
        gain = load(cells.insertion, i) - beyond
    else:
        gain = beyond - load(cells.removal, i) - _shared_energy(b, axis, i, neighbour)
    weight = per_cell(b, b.faces.weights, table)
    return where(weight > 0.0, bernoulli_pair(gain * (1.0 / b.temperature))[0] * weight * scale, 0.0)


@inline
def _send(b: Batch, out: Pointer, direction: int, i: int, particles: Vector) -> None:
    axis, sign = direction >> 1, 2 * (direction & 1) - 1
    face = axis * b.size + i - b.stride[axis] * (sign < 0)
    store(out, face, load(out, face) + particles * (sign / b.cell_volume))


@inline
def _send_fraction(
    b: Batch, out: Pointer, i: int, node: int, fraction: Vector, staying: Vector, total: Vector
) -> None:
    """It sends a whole particle, that much less often, if one is left. Else it hops as a lighter one."""
    u = uniform_pair(b, i, 4 * Purpose.HOP.value + _FRACTION_PAIR, node)[0] * total
    often, sent = where(staying > 0.0, fraction, 1.0), where(staying > 0.0, 1.0, fraction)
    for direction in range(2 * b.axes):
        later = u - often * load(b.thin.chances, direction * WIDTH)
        _send(b, out, direction, i, where((u >= 0.0) & (later < 0.0) & (fraction > 0.0), sent, 0.0))
        u = later


@inline
def _leave(b: Batch, out: Pointer, i: int, count: Vector, node: int, h: float) -> None:
    cells, total = b.thin, splat(0.0)
    for direction in range(2 * b.axes):
        axis, sign = direction >> 1, 2 * (direction & 1) - 1
        leaves = is_thin_face(b, i, i + sign * b.stride[axis]) & (count > 0.0)
        chance = where(leaves, _chance(b, axis, sign, i, h, np.bool_(False)), 0.0)
        store(cells.chances, direction * WIDTH, chance)
        total += chance
    broken = ~(total < np.inf) | (count >= _MOST_PARTICLES)
    if bit_set(broken):
        _send(b, out, 1, i, where(broken, np.nan, 0.0))
    # Chances that add up to more than 1 are scaled down alike: the particle leaves, a little late.
    total = rest = maximum(total, 1.0)
    staying = where(broken, 0.0, nearest_whole(count + (cells.tolerance - 0.5)))
    fraction = where(count - staying > cells.tolerance, count - staying, 0.0)
    first = second = splat(0.0)
    for direction in range(2 * b.axes):
        if not direction & 1:
            first, second = uniform_pair(b, i, 4 * Purpose.HOP.value + (direction >> 1), node)
        chance, u = load(cells.chances, direction * WIDTH), second if direction & 1 else first
        share = where(chance > 0.0, chance / maximum(rest, chance), 0.0)
        sent = binomial_at_any_chance(b, i, direction, node, u, staying, share)
        _send(b, out, direction, i, sent)
        staying, rest = staying - sent, rest - chance
    if bit_set(fraction > 0.0):
        _send_fraction(b, out, i, node, fraction, staying, total)


@routine
def _admit(b: Batch, density: Pointer, out: Pointer, i: int, direction: int, node: int, h: float) -> None:
    """A reservoir sends a Poisson number."""
    axis, sign = direction >> 1, 2 * (direction & 1) - 1
    neighbour = i + sign * b.stride[axis]
    fed = (per_cell(b, b.mobile, neighbour) == 0) & is_inside(b, i) & (load(b.thin.flags, i) != 0)
    mean = _chance(b, axis, sign, i, h, np.bool_(True)) * load(density, neighbour) * b.cell_volume
    countable = fed & (mean < _MOST_PARTICLES)
    node += direction * ATTEMPTS
    u = uniform_pair(b, i, 4 * Purpose.INFLOW.value, node)[0]
    entering = poisson(b, i, _INFLOW_DRAW, node, u, where(countable, mean, 0.0))
    _send(b, out, direction, i, where(fed & ~countable, np.nan, -entering))


@inline
def _fold_periodic_faces(b: Batch, out: Pointer) -> None:
    k = 0
    while b.face_links[k] >= 0:
        image, source, k = b.face_links[k], b.face_links[k + 1], k + 2
        if b.lanes == 1:
            out[source] += out[image]
        else:
            store(out, source, load(out, source) + load(out, image))
    copy_links(b, out, b.face_links)


def hop(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Adds the transfers through thin faces to `out`."""
    cells = b.thin
    node = cells.status[Status.NODE.value] * 8 * ATTEMPTS
    if b.interacts:
        b.find_energies(b, density, out, h, t)
    for entry in range(cells.status[Status.LISTED.value]):
        i = cells.listed[entry]
        count = where(is_inside(b, i), load(density, i) * b.cell_volume, 0.0)
        if bit_set(count > 0.0):
            _leave(b, out, i, count, node, h)
        for direction in range(2 * b.axes * b.has_reservoir):
            neighbour = i + (2 * (direction & 1) - 1) * b.stride[direction >> 1]
            if bit_set(per_cell(b, b.mobile, neighbour) == 0):
                _admit(b, density, out, i, direction, node, h)
    _fold_periodic_faces(b, out)
    return 0
