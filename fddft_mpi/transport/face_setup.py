"""Gives a batch the tables of `transport.faces`."""

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.domain.layout import Layout, ended
from fddft_mpi.domain.parts import FaceTables
from fddft_mpi.planning.plan import Plan
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.transport import face_rates as face_kernels
from fddft_mpi.transport.faces import bare_faces, bernoulli, faces_of, has_slope_at_side, rises


def _tables(layout: Layout, *sets: list[np.ndarray]) -> np.ndarray:
    """Each set has the values on the faces of every axis."""
    axes = layout.grid.axes
    tables = aligned_zeros(len(sets) * axes * layout.slots + WIDTH)
    for place, values in enumerate(one for along_axes in sets for one in along_axes):
        tables[place * layout.slots + layout.face_slots(place % axes)] = values
    return tables


def _sides(layout: Layout) -> np.ndarray:
    rows = [np.zeros((0, 4), int)]
    for axis, stride in enumerate(layout.strides):
        for end in layout.model.sides_with_reservoirs(axis):
            faces = axis * layout.slots + layout.face_slots(axis).take(-end, axis)
            cells = layout.index[layout.interior].take(-end, axis)
            inwards = (1 - 2 * end) * stride * has_slope_at_side(layout.model, axis, end)
            rows.append(np.stack(np.broadcast_arrays(faces, cells, inwards, end), -1).reshape(-1, 4))
    return ended(*np.concatenate(rows).T)


def describe_faces(batch: Batch, plan: Plan, layout: Layout, follows_potential: bool) -> None:
    """`follows_potential` asks for tables that keep up with V even where no face has a weight."""
    model, axes = plan.model, range(plan.model.grid.axes)
    potential, bare = model.potential.at(0.0), [bare_faces(model, axis) for axis in axes]
    is_exponential, fastest_exit = plan.settings.scheme.flux == "exponential", plan.fastest_exit
    faces = faces_of(model, potential, fastest_exit) if is_exponential else bare
    batch.inverse_square, batch.push = (
        1 / np.square(model.grid.spacing),
        np.multiply(model.force, model.grid.spacing),
    )
    batch.faces = tables = FaceTables()
    tables.is_slowed = model.potential.moves and bool(np.isfinite(fastest_exit).any())
    tables.is_weighted = bool(
        tables.is_slowed
        or model.solid.any()
        or any(not np.isin(weights, (0, 1)).all() for one in faces for weights in (one.upward, one.downward))
        or any(map(model.sides_with_reservoirs, axes))
    )
    climbs = [rises(model, faces[axis], potential, axis, (0.0, 0.0)) for axis in axes]
    batch.fixed_rates = _tables(
        layout,
        [0.5 * bernoulli(climbs[axis]) * faces[axis].upward for axis in axes],
        [0.5 * bernoulli(-climbs[axis]) * faces[axis].downward for axis in axes],
    )
    if tables.is_weighted or batch.has_varying_potential:
        tables.push = _tables(layout, [one.push for one in faces])
        tables.weights = _tables(layout, [one.upward for one in faces], [one.downward for one in faces])
        tables.bare_weights = _tables(layout, [one.upward for one in bare])
    if model.potential.moves and (tables.is_weighted or follows_potential):
        tables.bare_push = _tables(layout, [one.push for one in bare])
        tables.sides, tables.time = _sides(layout) if is_exponential else [-1], [np.nan]
        tables.fastest_exit, tables.slowing = layout.table(fastest_exit), np.ones(layout.slots + WIDTH)
        batch.evaluate_potential, batch.move_potential = batch.move_potential, face_kernels.move_tables
