"""The rates of hops across faces, and the tables behind them when V moves. `transport.faces` is the NumPy twin."""

from fddft_mpi.domain.geometry import Batch, per_cell
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.maths import bernoulli_pair, exp
from fddft_mpi.simd.memory import Pointer, load, shifted, store, store_some
from fddft_mpi.simd.vectors import WIDTH, Vector, lane, maximum, minimum, splat, where


@inline
def rates_at(b: Batch, axis: int, i: int) -> tuple[Vector, Vector]:
    """B(d) and B(−d) with their weights, from `potential`."""
    rise = load(b.potential, i + b.stride[axis]) - load(b.potential, i)
    tables, face = b.faces, axis * b.size + i
    push = per_cell(b, tables.push, face) if tables.is_weighted else splat(b.push[axis])
    upward, downward = bernoulli_pair((rise - push) * (1.0 / b.temperature))
    if tables.is_weighted:
        upward *= per_cell(b, tables.weights, face)
        downward *= per_cell(b, tables.weights, b.axes * b.size + face)
    return upward, downward


@inline
def fixed_rates_at(b: Batch, face: int) -> tuple[Vector, Vector]:
    """Half of the same, for a particle that feels V and the force alone."""
    return per_cell(b, b.fixed_rates, face), per_cell(b, b.fixed_rates, b.axes * b.size + face)


@inline
def fill_table_ghosts(b: Batch, table: Pointer) -> None:
    k = 0
    while b.ghost_links[k] >= 0:
        table[b.ghost_links[k] // b.lanes] = table[b.ghost_links[k + 1] // b.lanes]
        k += 2


@inline
def _weigh_sides(b: Batch, potential: Pointer) -> None:
    tables, k = b.faces, 0
    while tables.sides[k] >= 0:
        face, cell, inwards, end = (
            tables.sides[k],
            tables.sides[k + 1],
            tables.sides[k + 2],
            tables.sides[k + 3],
        )
        outer = potential[cell] - potential[cell + inwards]
        inner = potential[cell + inwards] - potential[cell + 2 * inwards]
        at_side = potential[cell] + 0.5 * min(max(outer, min(inner, 0.0)), max(inner, 0.0))
        tables.push[face] = tables.bare_push[face] + (-at_side if end else at_side)
        entering = lane(exp(splat(min(-at_side / b.temperature, 600.0))), 0)
        tables.weights[end * b.axes * (b.size // b.lanes) + face] *= entering
        k += 4


@inline
def _slow_steep_cells(b: Batch, first: int, stop: int) -> None:
    tables, slots = b.faces, b.size // b.lanes
    for i in range(first, stop, WIDTH):
        leaving = splat(0.0)
        for axis in range(b.axes):
            face, below = axis * slots + i, b.axes * slots - b.stride[axis] // b.lanes
            both = load(b.fixed_rates, face) + load(b.fixed_rates, face + below)
            leaving += both * (2.0 * b.temperature * b.inverse_square[axis])
        slowing = minimum(splat(1.0), load(tables.fastest_exit, i) / maximum(splat(1e-100), leaving))
        store(tables.slowing, i, where(load(b.inside, i) != 0, slowing, 1.0))
    fill_table_ghosts(b, tables.slowing)
    for table in range(2 * b.axes):
        up = b.stride[table % b.axes] // b.lanes
        origin = shifted(tables.slowing, up if table >= b.axes else 0)
        for i in range(first - up, stop, WIDTH):
            face = table * slots + i
            store_some(tables.weights, face, load(tables.weights, face) * load(origin, i), stop - i)
            store_some(b.fixed_rates, face, load(b.fixed_rates, face) * load(origin, i), stop - i)


def move_tables(b: Batch, density: Pointer, potential: Pointer, h: float, t: float) -> int:
    """A `move_potential` that brings the face tables and `fixed_rates` along."""
    tables, slots = b.faces, b.size // b.lanes
    if t == tables.time[0]:
        return 0
    tables.time[0], first, stop, downward = t, b.first // b.lanes, b.stop // b.lanes, b.axes * slots
    b.evaluate_potential(b, density, potential, h, t)
    for i in range(first, stop, WIDTH):
        store(potential, i, where(load(b.inside, i) != 0, load(potential, i), 0.0))
    fill_table_ghosts(b, potential)
    for i in range(0, downward, WIDTH):
        store_some(tables.weights, i, load(tables.bare_weights, i), downward - i)
        store_some(tables.weights, downward + i, load(tables.bare_weights, i), downward - i)
    _weigh_sides(b, potential)
    for axis in range(b.axes):
        up = b.stride[axis] // b.lanes
        for i in range(first - up, stop, WIDTH):
            face = axis * slots + i
            rise = load(potential, i + up) - load(potential, i) - load(tables.push, face)
            rising, falling = bernoulli_pair(rise / b.temperature)
            store_some(b.fixed_rates, face, 0.5 * rising * load(tables.weights, face), stop - i)
            face += downward
            store_some(b.fixed_rates, face, 0.5 * falling * load(tables.weights, face), stop - i)
    if tables.is_slowed:
        _slow_steep_cells(b, first, stop)
    return 0
