"""Lays a plan out for the particles' kernels."""

import functools
import math
from collections.abc import Callable

import numpy as np

from fddft_mpi.domain.formulas import HEADER, formula_of, load_pass
from fddft_mpi.energy.model import Model
from fddft_mpi.engines.particles import cell_lists
from fddft_mpi.engines.particles.dynamics import dynamics_of
from fddft_mpi.engines.particles.landscape import Landscape
from fddft_mpi.engines.particles.pairs import INTERVALS, Pairs
from fddft_mpi.engines.particles.substeps import LONGEST_DRIFT
from fddft_mpi.engines.particles.swarm import Swarm, Terrain, interpolate
from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.expressions.parsing import Expression, apply
from fddft_mpi.keys import AXES
from fddft_mpi.planning.plan import Plan
from fddft_mpi.random.streams import DRAWS_AT_ONCE
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass, python_pass
from fddft_mpi.simd.vectors import WIDTH

_REMEMBERED_TABLE_BYTES = 16 * 2**20


def _expression_pass(values: list[Expression], forces: list[Expression]) -> Callable[..., int]:
    """Fills a row with each. A slope such as that of sqrt(max(x, 0)) can be 0 × ∞; such a force counts as 0."""
    names: dict[Expression, str] = {}
    lines = []
    for node in dict.fromkeys(node for output in (*values, *forces) for node in output.nodes()):
        if node.operation in AXES:
            axis = AXES.index(node.operation)
            formula = f"load(source, {axis} * s.capacity + i) + s.origin[{axis}]"
        elif (
            node.operation == "/" and 1e-300 < abs(node.operands[1].value) < 1e300
        ):  # only numbers have a value
            formula = f"{names[node.operands[0]]} * {1 / node.operands[1].value!r}"  # dividing is slow
        else:
            formula = formula_of(node, [names[operand] for operand in node.operands])
        names[node] = f"v{len(names)}"
        lines.append(f"{names[node]} = {formula}")
    rows = [names[one] for one in values] + [
        f"where(abs({names[one]}) < inf, {names[one]}, 0.0)" for one in forces
    ]
    lines += [f"store(out, {row} * s.capacity + i, {formula})" for row, formula in enumerate(rows)]
    body = "".join(f"        {line}\n" for line in lines)
    return load_pass(f"{HEADER}    for i in range(0, s.count[0], WIDTH):\n{body}    return 0\n")


def _terrain(swarm: Swarm, landscape: Landscape) -> Terrain:
    terrain = Terrain(axes=swarm.axes, capacity=swarm.capacity, count=swarm.count, shape=swarm.shape)
    terrain.origin, terrain.length = landscape.origin, landscape.length
    return terrain


def _describe_conditions(swarm: Swarm, model: Model, landscape: Landscape) -> None:
    if heating := model.heating:
        both = [heating.temperature, apply("/", heating.temperature, heating.diffusion)]
        swarm.move_conditions = BoundPass(_expression_pass(both, []), Terrain(capacity=WIDTH, count=[1]))
    if landscape.forces:
        swarm.field_forces = BoundPass(_expression_pass([], landscape.forces), _terrain(swarm, landscape))


def _describe_potential(swarm: Swarm, landscape: Landscape, faults: list[BaseException]) -> None:
    terrain, swarm.has_moving_potential = _terrain(swarm, landscape), landscape.moves
    if energy := landscape.expression:
        forces = [apply("*", -1, derivative(energy, name)) for name in AXES[: swarm.axes]]
        swarm.evaluate = BoundPass(_expression_pass([energy], forces), terrain)
        return
    swarm.table = terrain.table = np.ascontiguousarray(landscape.table(0.0))
    swarm.evaluate = BoundPass(interpolate, terrain)
    if landscape.moves:
        # One trajectory after another asks for the same moments.
        table_at = functools.lru_cache(_REMEMBERED_TABLE_BYTES // (swarm.table.nbytes + 256))(landscape.table)

        def move(_source: np.ndarray, table: np.ndarray, t: float) -> None:
            if not faults:
                table[:] = table_at(t).ravel()

        swarm.move_table = python_pass(move, swarm.table.size, faults)


def _describe_pairs(swarm: Swarm, pairs: Pairs) -> None:
    swarm.crowding, swarm.pair_substep, swarm.usual_crowding = [0.0], pairs.substep, pairs.usual_crowding
    shared = ("axes", "capacity", "count", "length", "periodic", "force", "crowding")
    s = cell_lists.CellLists(**{name: getattr(swarm, name) for name in shared})
    missing, runs = (0, 3 - swarm.axes), len(pairs.neighbours) + 1
    # Powers of two bring distances and forces near 1, where single precision holds them, and change no bit.
    s.per_length, strength = (
        2.0 ** -math.frexp(size)[1] for size in (pairs.range, np.abs(pairs.table).max())
    )
    s.table, s.force_unit = pairs.table * strength, 1 / (strength * s.per_length)
    s.intervals, s.range = INTERVALS, pairs.range
    s.boxes, s.box_volume = np.pad(pairs.boxes, missing, constant_values=1), pairs.box_volume
    s.neighbours = np.r_[len(pairs.neighbours), np.pad(pairs.neighbours, [(0, 0), missing]).ravel()]
    s.box_starts, (s.box_of, s.order) = (
        np.zeros(pairs.boxes.prod() + 2, int),
        np.zeros((2, swarm.capacity), int),
    )
    s.sorted_positions = aligned_zeros(3 * (swarm.capacity + WIDTH))
    s.sorted_forces = aligned_zeros(3 * (swarm.capacity + WIDTH), np.float32)
    s.runs, s.run_shifts = np.zeros(2 * runs, int), np.zeros(3 * runs)
    swarm.pair_forces = BoundPass(cell_lists.pair_forces, s)


def build_swarm(plan: Plan, faults: list[BaseException]) -> Swarm:
    """What a Python potential raises goes to `faults`."""
    swarm, model, dynamics = Swarm(), plan.model, dynamics_of(plan)
    grid, landscape, size = model.grid, dynamics.landscape, model.grid.axes * dynamics.capacity
    swarm.axes, swarm.capacity, swarm.count = grid.axes, dynamics.capacity, [0]
    swarm.shape, swarm.periodic, swarm.cell_volume = grid.shape, grid.periodic, grid.cell_volume
    swarm.length, swarm.conditions = landscape.length, np.repeat([model.temperature, model.friction], WIDTH)
    swarm.force, swarm.seed = model.force.uniform or np.zeros(grid.axes), plan.settings.ensemble.seed
    swarm.is_free, swarm.leaps = dynamics.is_free, dynamics.leaps
    swarm.longest_substep, swarm.longest_drift = dynamics.longest_substep, LONGEST_DRIFT
    swarm.normals = aligned_zeros(size + DRAWS_AT_ONCE, np.float32)
    swarm.cell_of = aligned_zeros(dynamics.capacity, np.int64)
    if dynamics.is_free:
        return swarm
    swarm.chances = aligned_zeros(dynamics.capacity + DRAWS_AT_ONCE, np.float32)
    swarm.here, swarm.there = (aligned_zeros(size + dynamics.capacity) for _ in range(2))
    swarm.trial, swarm.moved, swarm.mirrored, swarm.push = (aligned_zeros(size) for _ in range(4))
    swarm.push[:] = np.repeat(swarm.force, dynamics.capacity)
    swarm.later_push, swarm.predicted, swarm.field_push = (aligned_zeros(size) for _ in range(3))
    _describe_conditions(swarm, model, landscape)
    if not landscape.is_flat:
        _describe_potential(swarm, landscape, faults)
    if dynamics.pairs:
        _describe_pairs(swarm, dynamics.pairs)
    return swarm
