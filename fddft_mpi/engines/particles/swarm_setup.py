"""Lays a plan out for the particles' kernels."""

import functools
import math
from collections.abc import Callable

import numpy as np

from fddft_mpi.domain.formulas import HEADER, formula_of, load_pass
from fddft_mpi.energy.model import Model
from fddft_mpi.engines.particles import cell_lists
from fddft_mpi.engines.particles.dynamics import Dynamics, dynamics_of, each_species
from fddft_mpi.engines.particles.landscape import Landscape
from fddft_mpi.engines.particles.mixed_pairs import MixedPairs
from fddft_mpi.engines.particles.pairs import INTERVALS, PairForce, Pairs
from fddft_mpi.engines.particles.substeps import LONGEST_DRIFT
from fddft_mpi.engines.particles.swarm import Crowd, Swarm, Terrain, interpolate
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


def _sorting_room(capacity: int, forces: list[PairForce]) -> dict[str, np.ndarray]:
    """What cell lists work in. The pairs of a mixture take turns in it."""
    return {
        "box_starts": np.zeros(max(one.boxes.prod() for one in forces) + 2, int),
        "box_of": np.zeros(capacity, int),
        "order": np.zeros(capacity, int),
        "sorted_positions": aligned_zeros(3 * (capacity + WIDTH)),
        "sorted_forces": aligned_zeros(3 * (capacity + WIDTH), np.float32),
        "crowding": np.zeros(1),
    }


def _cell_lists(
    swarm: Swarm, pairs: PairForce, neighbours: np.ndarray, room: dict[str, np.ndarray]
) -> cell_lists.CellLists:
    shared = ("axes", "capacity", "count", "length", "periodic", "force")
    s = cell_lists.CellLists(**{name: getattr(swarm, name) for name in shared}, **room)
    missing, runs = (0, 3 - swarm.axes), len(neighbours) + 1
    # Powers of two bring distances and forces near 1, where single precision holds them, and change no bit.
    s.per_length, strength = (
        2.0 ** -math.frexp(size)[1] for size in (pairs.range, np.abs(pairs.table).max())
    )
    s.table, s.force_unit = pairs.table * strength, 1 / (strength * s.per_length)
    s.intervals, s.range = INTERVALS, pairs.range
    s.boxes, s.box_volume = np.pad(pairs.boxes, missing, constant_values=1), pairs.box_volume
    s.neighbours = np.r_[len(neighbours), np.pad(neighbours, [(0, 0), missing]).ravel()]
    s.runs, s.run_shifts = np.zeros(2 * runs, int), np.zeros(3 * runs)
    return s


def _describe_pairs(crowd: Crowd, swarm: Swarm, pairs: Pairs) -> None:
    s = _cell_lists(swarm, pairs, pairs.neighbours, _sorting_room(swarm.capacity, [pairs]))
    crowd.pair_forces, crowd.crowding = BoundPass(cell_lists.pair_forces, s), s.crowding


def _describe_mixed_pairs(crowd: Crowd, swarms: list[Swarm], pairs: MixedPairs) -> None:
    capacity, crowd.crowding, each = swarms[0].capacity, [0.0], []
    ours, theirs = (_sorting_room(capacity, [link.force for link in pairs.links]) for _ in range(2))
    for link in pairs.links:
        s, half = (
            cell_lists.Encounter(is_mutual=link.is_mutual, crowding=crowd.crowding),
            link.force.neighbours,
        )
        s.own = s.other = _cell_lists(swarms[link.one], link.force, half, ours)
        if link.one != link.other:
            s.other = _cell_lists(swarms[link.other], link.force, np.r_[-half[:0:-1], half], theirs)
        s.own_start, s.other_start = link.one * crowd.size, link.other * crowd.size
        s.own_usual, s.other_usual = (pairs.usual_density(link, one) for one in (link.one, link.other))
        each.append(BoundPass(cell_lists.add_encounter, s))
    force = np.concatenate([swarm.force for swarm in swarms])
    encounters = cell_lists.Encounters(
        rows=len(force), capacity=capacity, force=force, crowding=crowd.crowding, count=len(each), each=each
    )
    crowd.pair_forces = BoundPass(cell_lists.mixed_forces, encounters)


def _build_swarm(
    model: Model, landscape: Landscape, dynamics: Dynamics, seed: int, faults: list[BaseException]
) -> Swarm:
    swarm, grid, size = Swarm(), model.grid, model.grid.axes * dynamics.capacity
    swarm.axes, swarm.capacity, swarm.count = grid.axes, dynamics.capacity, [0]
    swarm.shape, swarm.periodic, swarm.cell_volume = grid.shape, grid.periodic, grid.cell_volume
    swarm.length, swarm.conditions = landscape.length, np.repeat([model.temperature, model.friction], WIDTH)
    swarm.force, swarm.seed = model.force.uniform or np.zeros(grid.axes), seed
    swarm.longest_drift = LONGEST_DRIFT
    swarm.normals = aligned_zeros(size + DRAWS_AT_ONCE, np.float32)
    swarm.cell_of = aligned_zeros(dynamics.capacity, np.int64)
    if dynamics.is_free:
        return swarm
    swarm.chances = aligned_zeros(dynamics.capacity + DRAWS_AT_ONCE, np.float32)
    swarm.here, swarm.there = (aligned_zeros(size + dynamics.capacity) for _ in range(2))
    swarm.trial, swarm.moved, swarm.mirrored, swarm.field_push = (aligned_zeros(size) for _ in range(4))
    _describe_conditions(swarm, model, landscape)
    if not landscape.is_flat:
        _describe_potential(swarm, landscape, faults)
    return swarm


def build_crowd(plan: Plan, faults: list[BaseException]) -> tuple[Crowd, list[Swarm]]:
    """The crowd has only the addresses of the swarms, so keep them. What a Python potential raises goes to `faults`."""
    dynamics = dynamics_of(plan)
    swarms = [
        _build_swarm(part.model, landscape, dynamics, plan.settings.ensemble.seed, faults)
        for part, landscape in zip(each_species(plan), dynamics.landscapes, strict=True)
    ]
    crowd = Crowd(species=len(swarms), swarms=[swarm.address for swarm in swarms])
    crowd.size, crowd.longest_substep = plan.grid.axes * dynamics.capacity, dynamics.longest_substep
    crowd.is_free, crowd.leaps, pairs = dynamics.is_free, dynamics.leaps, dynamics.pairs
    if dynamics.is_free:
        return crowd, swarms
    crowd.has_pushes = bool(pairs) or any(landscape.forces for landscape in dynamics.landscapes)
    crowd.push, crowd.later_push, crowd.predicted = (
        aligned_zeros(len(swarms) * crowd.size) for _ in range(3)
    )
    crowd.push[:] = crowd.later_push[:] = np.repeat([swarm.force for swarm in swarms], dynamics.capacity)
    for swarm, push in zip(swarms, np.split(crowd.push, len(swarms)), strict=True):
        swarm.push = push
    if pairs:
        crowd.pair_substep, crowd.usual_crowding = pairs.substep, pairs.usual_crowding
        if isinstance(pairs, Pairs):
            _describe_pairs(crowd, swarms[0], pairs)
        else:
            _describe_mixed_pairs(crowd, swarms, pairs)
    return crowd, swarms
