"""Gives a batch the inertial step, and its trajectories their momenta."""

import numpy as np

from fddft_mpi.engines.staged.assembly import Frame, in_turn
from fddft_mpi.planning.staged.inertia import slowing
from fddft_mpi.planning.staged.momenta import least_density
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass, python_pass
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping.observing import tally
from fddft_mpi.stepping.staged import inertia
from fddft_mpi.transport.faces import bare_faces


def _carry_momenta(frame: Frame) -> list[np.ndarray]:
    """The loop takes them along with the tally, after whose faces they lie. Gives the face field of each species."""
    whole, size = frame.batch.tally, frame.layout.grid.axes * frame.layout.size + WIDTH
    before = len(whole.sums) if whole.count else 0
    sums, slots = aligned_zeros(before + len(frame.each) * size), [whole.slots] * bool(whole.count)
    for own in (parts.batch.tally for parts in frame.each if frame.plan.species and parts.batch.tally.count):
        own.sums = sums[(own.sums.ctypes.data - whole.sums.ctypes.data) // sums.itemsize :]
    for species, parts in enumerate(frame.each):
        slots.append(before + species * size + tally.slots_of_faces(parts.layout))
    whole.sums, whole.slots = sums, np.concatenate(slots)
    whole.count, whole.marks, whole.row = len(whole.slots), np.full(WIDTH, -1), np.zeros(len(whole.slots))
    whole.sample = BoundPass(tally.sample, whole)
    return np.split(sums[before:], len(frame.each))


def _inertial(frame: Frame, species: int, momentum: np.ndarray) -> inertia.Inertial:
    layout, model = frame.each[species].layout, frame.plan.system.models[species]
    s = inertia.Inertial(mover=frame.movers[species], mass=model.mass, spacing=layout.grid.spacing)
    s.momentum, s.floor = momentum, least_density(model, frame.plan.is_noisy)
    s.moved, s.guess, s.force, s.face_density, s.lightness, s.velocity = (
        layout.face_field() for _ in range(6)
    )
    bare = [bare_faces(model, axis).upward for axis in range(layout.grid.axes)]
    weights = layout.face_tables(bare)
    s.unweighted = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    friction = model.friction / model.mass / np.where(weights > 0, weights, 1.0)
    s.half_steps, s.fastest, s.kept, s.loudness = (aligned_zeros(len(weights)) for _ in range(4))
    spacing = layout.face_tables(
        [np.full(own.shape, width) for own, width in zip(bare, layout.grid.spacing, strict=True)]
    )

    def renew(_source: np.ndarray, _target: np.ndarray, step: float) -> None:
        s.half_steps[:], s.kept[:] = slowing(friction, step) * step / 2, np.exp(-friction * step)
        s.fastest[:] = spacing / (2 * s.half_steps)
        s.loudness[:] = np.sqrt(
            -np.expm1(-2 * friction * step) * model.temperature * model.mass / layout.grid.cell_volume
        )

    s.length, s.renew = [np.nan], python_pass(renew, 1, frame.faults)
    return s


def add_inertial_step(frame: Frame) -> None:
    stages = frame.stages
    each = [_inertial(frame, species, momentum) for species, momentum in enumerate(_carry_momenta(frame))]
    stages.between = in_turn(frame.find_potentials, frame.find_mobilities)
    stages.first = [BoundPass(inertia.drift, one) for one in each]
    stages.second = [BoundPass(inertia.kick_and_drift, one) for one in each]
    stages.conclude = [BoundPass(inertia.conclude, one) for one in each]
