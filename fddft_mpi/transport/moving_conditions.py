"""Brings the pushes and the weights of the faces along, where the force or the temperature changes."""

import numpy as np

from fddft_mpi.domain.fields import coordinates
from fddft_mpi.domain.formulas import list_pass
from fddft_mpi.domain.layout import Layout, ended
from fddft_mpi.energy.model import Model
from fddft_mpi.expressions.parsing import apply, number
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, store_some
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Passes, Struct
from fddft_mpi.simd.vectors import WIDTH, where
from fddft_mpi.transport.faces import face_spans
from fddft_mpi.transport.flux import FaceRates


class Conditions(Struct):
    faces: FaceRates
    slots: int
    moving_axes: Integers  # then −1
    evaluate_forces: Passes  # for each of those
    evaluated: Doubles  # table
    seams: Integers  # the two ends of each periodic line along those axes, then −1
    forces: Doubles  # [axis] tables
    spans: Doubles  # likewise: the distance over which the force works; 0 at a closed face
    evaluate_pace: Pass
    pace: Doubles  # [16]: D over that of the start
    start_weights: Doubles  # [axis] tables


@inline
def _move_forces(s: Conditions, h: float, t: float) -> None:
    k = 0
    while s.moving_axes[k] >= 0:
        run(s.evaluate_forces[k], s.evaluated, s.evaluated, h, t)
        for i in range(0, s.slots, WIDTH):
            face = s.moving_axes[k] * s.slots + i
            force = where(load(s.spans, face) != 0.0, load(s.evaluated, i), 0.0)
            store_some(s.forces, face, force, s.slots - i)
        k += 1
    k = 0
    while s.seams[k] >= 0:
        low, high, k = s.seams[k], s.seams[k + 1], k + 2
        s.forces[low] = s.forces[high] = 0.5 * (s.forces[low] + s.forces[high])


def move_conditions(s: Conditions, density: Pointer, bare_pushes: Pointer, h: float, t: float) -> int:
    """Once the coldness is that of the time t."""
    faces, count = s.faces, s.faces.grid.axes * s.slots
    _move_forces(s, h, t)
    run(s.evaluate_pace, s.pace, s.pace, h, t)
    coldness, pace = faces.coldness[0], s.pace[0]
    for i in range(0, count, WIDTH):
        push = load(s.forces, i) * load(s.spans, i) * coldness
        store_some(bare_pushes, i, push, count - i)
        store_some(faces.pushes, i, push, count - i)
        store_some(faces.bare_weights, i, load(s.start_weights, i) * pace, count - i)
    return 0


def _force_pass(model: Model, layout: Layout, axis: int) -> BoundPass:
    places = np.zeros((model.grid.axes, layout.slots))
    places[:, layout.face_slots(axis)] = list(coordinates(model.force.places(axis)).values())
    return list_pass(model.force.moving[axis], layout, layout.slots, coordinates=places)


def conditions_pass(model: Model, layout: Layout, faces: FaceRates) -> BoundPass:
    axes, moving = range(model.grid.axes), list(model.force.moving)
    s = Conditions(faces=faces, slots=layout.slots, moving_axes=[*moving, -1], evaluated=layout.table(0.0))
    s.evaluate_forces = [_force_pass(model, layout, axis) for axis in moving]
    ends = [
        axis * layout.slots + np.moveaxis(layout.face_slots(axis), axis, 0)[[0, -1]].reshape(2, -1)
        for axis in moving
        if model.grid.periodic[axis]
    ]
    s.seams = ended(*np.concatenate([np.zeros((2, 0), int), *ends], axis=1))
    s.forces = layout.face_tables([model.force.on_faces(axis) for axis in axes])
    s.spans = layout.face_tables([face_spans(model, axis) * model.box.open_faces(axis) for axis in axes])
    pace = apply("/", model.heating.diffusion, model.diffusion) if model.heating else number(1)
    s.evaluate_pace, s.pace, s.start_weights = (
        list_pass(pace, layout, 1),
        np.ones(WIDTH),
        faces.bare_weights.copy(),
    )
    return BoundPass(move_conditions, s)
