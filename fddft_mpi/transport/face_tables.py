"""The tables of `transport.faces` in memory, and the pass that brings them along when V, the force or T changes."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_table_ghosts
from fddft_mpi.domain.layout import Layout, ended
from fddft_mpi.energy.free_energy import Energy, update_potential
from fddft_mpi.energy.model import Model
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.maths import bernoulli_pair, exp
from fddft_mpi.simd.memory import Pointer, load, shifted, store, store_some
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, lane, maximum, minimum, splat, where
from fddft_mpi.transport.faces import Faces, bare_faces, bernoulli, has_slope_at_side, rises
from fddft_mpi.transport.flux import FaceRates
from fddft_mpi.transport.moving_conditions import conditions_pass


class MovingFaces(Struct):
    """What brings those tables along."""

    grid: Geometry
    faces: FaceRates
    evaluate_potential: Pass
    move_conditions: Pass  # writes `bare_pushes`
    time: Doubles  # [1]: for which the tables hold
    pinned_time: Doubles  # [1]: stands for any other, unless it is NaN
    follows_temperature: int  # nothing else changes
    temperature: Doubles  # [1]: now
    last_temperature: Doubles  # [1]: for which the tables hold
    integrate: Pass  # for `hold_at_middle`
    bare_pushes: Doubles
    sides: (
        Integers  # (face, cell, stride inwards or 0 for no slope, end) of each reservoir at a side, then −1
    )
    is_slowed: int
    fastest_exit: Doubles  # table
    slowing: Doubles  # table


@inline
def _weigh_sides(s: MovingFaces, potential: Pointer) -> None:
    grid = s.grid
    k = 0
    while s.sides[k] >= 0:
        face, cell, inwards, end = (
            s.sides[k],
            s.sides[k + 1],
            s.sides[k + 2],
            s.sides[k + 3],
        )
        outer = potential[cell] - potential[cell + inwards]
        inner = potential[cell + inwards] - potential[cell + 2 * inwards]
        at_side = potential[cell] + 0.5 * min(max(outer, min(inner, 0.0)), max(inner, 0.0))
        at_side *= s.faces.coldness[0]
        s.faces.pushes[face] = s.bare_pushes[face] + (-at_side if end else at_side)
        entering = lane(exp(splat(min(-at_side / s.faces.temperature, 600.0))), 0)
        s.faces.weights[end * grid.axes * (grid.size // grid.lanes) + face] *= entering
        k += 4


@inline
def _slow_steep_cells(s: MovingFaces, first: int, stop: int) -> None:
    grid, faces = s.grid, s.faces
    slots = grid.size // grid.lanes
    for i in range(first, stop, WIDTH):
        leaving = splat(0.0)
        for axis in range(grid.axes):
            face, below = axis * slots + i, grid.axes * slots - grid.stride[axis] // grid.lanes
            both = load(faces.fixed_rates, face) + load(faces.fixed_rates, face + below)
            leaving += both * (2.0 * faces.diffusion * grid.inverse_square[axis])
        slowing = minimum(splat(1.0), load(s.fastest_exit, i) / maximum(splat(1e-100), leaving))
        store(s.slowing, i, where(load(grid.inside, i) != 0, slowing, 1.0))
    fill_table_ghosts(grid, s.slowing)
    for table in range(2 * grid.axes):
        up = grid.stride[table % grid.axes] // grid.lanes
        origin = shifted(s.slowing, up if table >= grid.axes else 0)
        for i in range(first - up, stop, WIDTH):
            face = table * slots + i
            store_some(faces.weights, face, load(faces.weights, face) * load(origin, i), stop - i)
            store_some(faces.fixed_rates, face, load(faces.fixed_rates, face) * load(origin, i), stop - i)


def move_tables(s: MovingFaces, density: Pointer, potential: Pointer, h: float, t: float) -> int:
    """A `move_potential` that brings the face tables and `fixed_rates` along."""
    grid, faces = s.grid, s.faces
    slots = grid.size // grid.lanes
    if not math.isnan(s.pinned_time[0]):
        t = s.pinned_time[0]
    if t == s.time[0]:
        return 0
    s.time[0], first, stop, downward = t, grid.first // grid.lanes, grid.stop // grid.lanes, grid.axes * slots
    if s.evaluate_potential:
        run(s.evaluate_potential, density, potential, h, t)
    if s.follows_temperature:
        if s.temperature[0] == s.last_temperature[0]:
            return 0
        s.last_temperature[0] = s.temperature[0]
    coldness = faces.coldness[0]
    if s.move_conditions:
        run(s.move_conditions, density, s.bare_pushes, h, t)
    for i in range(first, stop, WIDTH):
        store(potential, i, where(load(grid.inside, i) != 0, load(potential, i), 0.0))
    fill_table_ghosts(grid, potential)
    for i in range(0, downward, WIDTH):
        store_some(faces.weights, i, load(faces.bare_weights, i), downward - i)
        store_some(faces.weights, downward + i, load(faces.bare_weights, i), downward - i)
    _weigh_sides(s, potential)
    for axis in range(grid.axes):
        up = grid.stride[axis] // grid.lanes
        for i in range(first - up, stop, WIDTH):
            face = axis * slots + i
            rise = (load(potential, i + up) - load(potential, i)) * coldness - load(faces.pushes, face)
            rising, falling = bernoulli_pair(rise / faces.temperature)
            store_some(faces.fixed_rates, face, 0.5 * rising * load(faces.weights, face), stop - i)
            face += downward
            store_some(faces.fixed_rates, face, 0.5 * falling * load(faces.weights, face), stop - i)
    if s.is_slowed:
        _slow_steep_cells(s, first, stop)
    return 0


def hold_at_middle(s: MovingFaces, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """An integrator, with everything held at the middle of its step. A jump then falls cleanly between two steps."""
    s.pinned_time[0] = t + 0.5 * h
    failed = run(s.integrate, density, out, h, t)
    s.pinned_time[0] = np.nan
    return failed


def _sides(model: Model, layout: Layout) -> np.ndarray:
    rows = [np.zeros((0, 4), int)]
    for axis, stride in enumerate(layout.strides):
        for end in model.sides_with_reservoirs(axis):
            faces = axis * layout.slots + layout.face_slots(axis).take(-end, axis)
            cells = layout.index[layout.interior].take(-end, axis)
            inwards = (1 - 2 * end) * stride * has_slope_at_side(model, axis, end)
            rows.append(np.stack(np.broadcast_arrays(faces, cells, inwards, end), -1).reshape(-1, 4))
    return ended(*np.concatenate(rows).T)


def build_face_rates(
    model: Model, layout: Layout, energy: Energy, faces: list[Faces], is_slowed: bool
) -> FaceRates:
    """`faces` are those of the start. `is_slowed` says that their weights will change."""
    axes, potential = range(model.grid.axes), model.potential.at(0.0)
    s = FaceRates(grid=layout.geometry, temperature=model.temperature, interacts=model.interacts)
    s.diffusion, s.coldness, uniform = model.diffusion, energy.coldness, model.force.uniform
    s.push, s.external = np.multiply(uniform or 0.0, model.grid.spacing), energy.external
    s.move_potential, s.potential = energy.move_potential, layout.field()
    s.is_weighted = bool(
        is_slowed
        or model.heating
        or (model.mobility and model.mobility.varies)
        or uniform is None
        or model.solid.any()
        or any(not np.isin(weights, (0, 1)).all() for one in faces for weights in (one.upward, one.downward))
        or any(map(model.sides_with_reservoirs, axes))
    )
    climbs = [rises(model, faces[axis], potential, axis, (0.0, 0.0)) for axis in axes]
    s.fixed_rates = layout.face_tables(
        [0.5 * bernoulli(climbs[axis]) * faces[axis].upward for axis in axes],
        [0.5 * bernoulli(-climbs[axis]) * faces[axis].downward for axis in axes],
    )
    varies = model.interacts or model.is_driven
    s.has_uniform_rates = not (varies or potential.any() or model.force.acts or s.is_weighted)
    if varies:
        s.update_potential = BoundPass(update_potential, energy)
    if s.is_weighted or varies:
        s.pushes = layout.face_tables([one.push for one in faces])
        s.weights = layout.face_tables([one.upward for one in faces], [one.downward for one in faces])
        s.bare_weights = layout.face_tables([bare_faces(model, axis).upward for axis in axes])
    return s


def moving_tables_pass(
    model: Model, layout: Layout, faces: FaceRates, fastest_exit: np.ndarray | float, weighs_sides: bool
) -> BoundPass:
    """To stand in for `faces.move_potential`, which it calls."""
    s = MovingFaces(grid=layout.geometry, faces=faces, evaluate_potential=faces.move_potential, time=[np.nan])
    s.bare_pushes = layout.face_tables([bare_faces(model, axis).push for axis in range(model.grid.axes)])
    s.sides, s.is_slowed = (
        _sides(model, layout) if weighs_sides else [-1],
        bool(np.isfinite(fastest_exit).any()),
    )
    s.fastest_exit, s.slowing = layout.table(fastest_exit), np.ones(layout.slots + WIDTH)
    s.pinned_time, s.last_temperature = [np.nan], [np.nan]
    if not (model.potential.moves or model.force.moving):
        s.follows_temperature, s.temperature = True, faces.move_potential.struct.temperature
    if model.changes_conditions:
        s.move_conditions = conditions_pass(model, layout, faces)
    return BoundPass(move_tables, s)


def held_at_middle(faces: FaceRates, integrate: BoundPass) -> BoundPass:
    moving = faces.move_potential.struct
    moving.integrate = integrate
    return BoundPass(hold_at_middle, moving)
