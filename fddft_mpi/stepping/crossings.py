"""Whether an observable crossed its threshold between the two ends of a step, and came back.

Each pass takes the densities before and after the step, and gives the lanes that did. Distances are in
particles where the observable counts them.
"""

import math

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.stencils import cell_range, is_inside, per_cell
from fddft_mpi.domain.sums import grid_maximum, grid_product, grid_sum
from fddft_mpi.random.counts import nearest_whole
from fddft_mpi.random.streams import ROOT_NODE, Purpose, Stream, place_of, uniform_pair
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import exp, polynomial, positive_log
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Bytes, Doubles, Struct
from fddft_mpi.simd.vectors import Vector, bit_set, fma, maximum, splat, sqrt, where
from fddft_mpi.transport.face_rates import fixed_rates_at
from fddft_mpi.transport.flux import FaceRates

# In a step: the particles that enter, those that leave, and the chance of each to leave.
Exchange = tuple[Vector, Vector, Vector]
_BESSEL_SERIES = tuple(1 / math.factorial(k) ** 2 for k in range(6, -1, -1))
_FAR = 14.0  # the product of the distances over the variance, beyond which the chance is below 1e-12


class Crossings(Struct):
    grid: Geometry
    stream: Stream
    faces: FaceRates
    thin_flags: Bytes
    threshold: float
    sign: float  # 1 for a passage upwards, −1 for one downwards
    before: Doubles  # [16]: the observable at the start of the step
    after: Doubles
    fastest_exit: float  # these two bound the variance of a step
    inflow: float  # particles from all reservoirs, in unit time
    ideal_weight: float
    chemical_potential: Doubles


@inline
def _log_bessel(order: Vector, x: Vector) -> Vector:
    """ln I, but for a constant: Debye's form, with the term that keeps it right as both go to zero."""
    root = sqrt(fma(order, order, x * x))
    debye = root - order * positive_log((order + root) / x) - 0.5 * positive_log(root + 0.5 / math.pi)
    # That is a quarter too low for I₀ near x = ½, which is the usual case: the count has not changed.
    series = positive_log(math.sqrt(2 * math.pi) * polynomial(0.25 * x * x, _BESSEL_SERIES))
    return where((order < 0.5) & (x < 4.0), series, debye)


@inline
def _brownian_exponent(before: Vector, after: Vector, variance: Vector) -> Vector:
    return -2.0 * before * after / maximum(variance, 1e-100)


@inline
def _as_chance(exponent: Vector) -> Vector:
    return where(exponent < 0.0, exp(exponent), 1.0)


@routine
def crossing_chance(s: Crossings, before: Vector, after: Vector, exchange: Exchange, hops: Vector) -> Vector:
    """For a count, by reflection: as a Brownian path, or where `hops` is positive as a walk in steps of 1."""
    entering, leaving, for_each = exchange
    exponent = _brownian_exponent(before, after, entering + leaving)
    if bit_set(hops > 0.0):
        # A walk has to reach the first whole step beyond the threshold, and its count changes on the way.
        beyond = nearest_whole(before + (0.5 + 1e-9)) - before
        mirrored, direct = maximum(before + after + 2.0 * beyond, 0.0), abs(before - after)
        leaving = fma(fma(mirrored, 0.25 * s.sign, 0.5), for_each, leaving)
        jumps = 2.0 * sqrt(maximum(entering * leaving, 1e-100))
        exponent = where(hops > 0.0, _log_bessel(mirrored, jumps) - _log_bessel(direct, jumps), exponent)
    return _as_chance(exponent)


@inline
def exchange_through(
    s: Crossings, before: Pointer, after: Pointer, axis: int, i: int, neighbour: int, h: float
) -> Exchange:
    grid = s.grid
    upward, downward = fixed_rates_at(s.faces, axis * grid.size + min(i, neighbour))
    if s.faces.has_mobility:
        mobility = load(s.faces.upward_mobility, axis * grid.size + min(i, neighbour))
        upward, downward = (
            where(upward > 0.0, upward * mobility, 0.0),
            where(downward > 0.0, downward * mobility, 0.0),
        )
    outward, inward = (upward, downward) if neighbour > i else (downward, upward)
    scale = h * s.faces.diffusion * grid.inverse_square[axis]
    own = maximum(load(before, i) + load(after, i), 0.0) * (scale * grid.cell_volume)
    other = maximum(load(before, neighbour) + load(after, neighbour), 0.0) * (scale * grid.cell_volume)
    return inward * other, outward * own, outward * (2.0 * scale)


@routine
def exchange_of(s: Crossings, before: Pointer, after: Pointer, i: int, h: float, with_cells: int) -> Exchange:
    """Of a cell with the reservoirs beside it, and if asked with the other cells."""
    grid = s.grid
    entering = leaving = for_each = splat(0.0)
    for direction in range(2 * grid.axes):
        neighbour = i + (2 * (direction & 1) - 1) * grid.stride[direction >> 1]
        counts = (per_cell(grid, grid.mobile, neighbour) <= with_cells) & is_inside(grid, i)
        inward, outward, chance = exchange_through(s, before, after, direction >> 1, i, neighbour, h)
        entering, leaving = entering + where(counts, inward, 0.0), leaving + where(counts, outward, 0.0)
        for_each += where(counts, chance, 0.0)
    return entering, leaving, for_each


@inline
def hops_at(s: Crossings, i: int) -> Vector:
    return where(load(s.thin_flags, i) != 0, 1.0, 0.0)


@routine
def decide(s: Crossings, chance: Vector) -> int:
    if not bit_set(chance > 0.0):
        return 0
    u = uniform_pair(s.stream, place_of(s.stream, s.grid.first), 4 * Purpose.CROSSING.value, ROOT_NODE)[0]
    return bit_set(u < chance)


@inline
def _distances(s: Crossings, unit: float) -> tuple[Vector, Vector]:
    before, after = load(s.before, 0), load(s.after, 0)
    scale = s.sign * unit
    return (s.threshold - before) * scale, (s.threshold - after) * scale


def any_cell(s: Crossings, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """For the maximum, from below."""
    grid = s.grid
    most = 2.0 * s.fastest_exit * h * s.threshold * grid.cell_volume
    reach, missed = _FAR * (most + 1.0) / (grid.cell_volume * grid.cell_volume), splat(1.0)
    for i in cell_range(grid):
        start, end = s.threshold - load(before, i), s.threshold - load(after, i)
        near = start * end < reach
        if bit_set(near):
            exchange = exchange_of(s, before, after, i, h, 1)
            chance = crossing_chance(
                s, start * grid.cell_volume, end * grid.cell_volume, exchange, hops_at(s, i)
            )
            missed *= where(near & is_inside(grid, i), 1.0 - chance, 1.0)
    return decide(s, 1.0 - grid_product(grid, missed))


def highest_cell(s: Crossings, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """For the maximum, from above: the cell that ends highest stands for it."""
    grid = s.grid
    (start, end), chance = _distances(s, grid.cell_volume), splat(0.0)
    for i in cell_range(grid):
        highest = (load(after, i) == load(s.after, 0)) & is_inside(grid, i)
        if bit_set(highest):
            exchange = exchange_of(s, before, after, i, h, 1)
            chance = where(highest, crossing_chance(s, start, end, exchange, hops_at(s, i)), chance)
    return decide(s, grid_maximum(grid, chance))


def particle_number(s: Crossings, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """For the mean density, which only reservoirs change."""
    grid = s.grid
    unit = grid.fluid_cells * grid.cell_volume
    start, end = _distances(s, unit)
    most = h * fma(abs(load(s.after, 0)), s.fastest_exit * unit, s.inflow)
    near = start * end < _FAR * (most + 1.0)
    if not bit_set(near):
        return 0
    entering = leaving = for_each = hops = splat(0.0)
    for i in cell_range(grid):
        inward, outward, chance = exchange_of(s, before, after, i, h, 0)
        entering, leaving, for_each = entering + inward, leaving + outward, for_each + chance
        hops = fma(hops_at(s, i) - 0.5, inward + outward, hops)
    in_all = (
        grid_sum(grid, entering),
        grid_sum(grid, leaving),
        grid_sum(grid, for_each) / grid.fluid_cells,
    )
    chance = crossing_chance(s, start, end, in_all, grid_sum(grid, hops))
    return decide(s, where(near, chance, 0.0))


def free_energy(s: Crossings, before: Pointer, after: Pointer, h: float, t: float) -> int:
    """A hop changes E by the difference of μ, in which an empty cell counts as half full."""
    grid, faces = s.grid, s.faces
    mu = s.chemical_potential
    if faces.update_potential:
        run(faces.update_potential, after, mu, h, t)
    for i in cell_range(grid):
        potential = load(mu, i) if faces.update_potential else per_cell(grid, faces.external, i)
        entropy = positive_log(maximum(load(after, i), 0.5 / grid.cell_volume))
        store(mu, i, fma(entropy, s.ideal_weight, potential))
    fill_ghosts(grid, mu, grid.held_zeros)  # what is in a reservoir is no part of E
    variance = splat(0.0)
    for i in cell_range(grid):
        for axis in range(grid.axes):
            for neighbour in (i - grid.stride[axis], i + grid.stride[axis]):
                change = load(mu, neighbour) - load(mu, i)
                share = where(
                    per_cell(grid, grid.mobile, neighbour) == 0, 1.0, 0.5
                )  # a face between cells is met twice
                inward, outward, _ = exchange_through(s, before, after, axis, i, neighbour, h)
                variance += where(is_inside(grid, i), share * (inward + outward) * change * change, 0.0)
    start, end = _distances(s, faces.coldness[0])  # by which μ is multiplied too
    return decide(s, _as_chance(_brownian_exponent(start, end, grid_sum(grid, variance))))
