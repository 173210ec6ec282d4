"""Gives a batch the passes that test for its first passage."""

import numpy as np

from fddft_mpi.case.schema import FirstPassage
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.observables import OfCells, Through
from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.planning.plan import Plan
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping import crossings, observables
from fddft_mpi.stepping.loop import Batch
from fddft_mpi.stepping.observing import tally
from fddft_mpi.stepping.observing.crossings import OwnCrossings, extreme, summed
from fddft_mpi.stepping.observing.formulas import observable_pass


def _observable_pass(
    plan: Plan, layout: Layout, energy: BoundPass | None, batch: Batch, name: str
) -> BoundPass:
    own = plan.gauges.watched
    if isinstance(own, OfCells):
        return observable_pass(own.expression, own.kind, layout)
    if isinstance(own, Through):
        slots = batch.tally.slots[plan.gauges.columns[plan.gauges.planes.index(own)]]
        return BoundPass(tally.through, tally.Plane(tally=batch.tally, count=len(slots), slots=slots))
    if energy and name == "free_energy":
        return energy
    return BoundPass(getattr(observables, name), batch.grid)


def watch(plan: Plan, layout: Layout, energy: BoundPass | None, batch: Batch, watched: FirstPassage) -> None:
    s = batch.passage
    s.threshold, s.sign, s.stops = (
        plan.gauges.threshold,
        1 if watched.direction == "above" else -1,
        watched.stop,
    )
    s.before, s.after = aligned_zeros(WIDTH), aligned_zeros(WIDTH)
    s.observable = _observable_pass(plan, layout, energy, batch, watched.observable)


def own_crossings(layout: Layout, common: crossings.Crossings) -> OwnCrossings:
    s, common.sign = OwnCrossings(common=common, sign=common.sign, slopes=layout.field()), 1.0
    s.plane = aligned_zeros(layout.grid.axes * layout.slots + WIDTH)
    return s


def mark_plane(s: OwnCrossings, own: Through, layout: Layout) -> None:
    cells = layout.grid.shape[own.axis]
    both_ends = layout.grid.periodic[own.axis] and own.index in (0, cells)
    slots = layout.face_slots(own.axis).take([0, cells] if both_ends else own.index, own.axis)
    s.plane[own.axis * layout.slots + np.ravel(slots)] = 1.0


def slope_pass(own: OfCells, variable: str, layout: Layout) -> BoundPass:
    half_a_particle = 0.5 / layout.grid.cell_volume
    return observable_pass(derivative(own.expression, variable), "field", layout, half_a_particle)


def _own_crossing_pass(own: OfCells | Through, layout: Layout, common: crossings.Crossings) -> BoundPass:
    s = own_crossings(layout, common)
    if isinstance(own, Through):
        mark_plane(s, own, layout)
        return BoundPass(summed, s)
    s.slope = slope_pass(own, "rho", layout)
    if own.kind == "integral":
        return BoundPass(summed, s)
    s.value, s.earlier, s.later = (
        observable_pass(own.expression, "field", layout),
        layout.field(),
        layout.field(),
    )
    s.any_cell = (own.kind == "maximum") == (s.sign > 0)
    return BoundPass(extreme, s)


def crossing_pass(plan: Plan, layout: Layout, s: crossings.Crossings, watched: FirstPassage) -> BoundPass:
    if own := plan.gauges.watched:
        return _own_crossing_pass(own, layout, s)
    of_maximum = crossings.any_cell if watched.direction == "above" else crossings.highest_cell
    passes = {"max_density": of_maximum, "mean_density": crossings.particle_number}
    return BoundPass(passes.get(watched.observable, crossings.free_energy), s)
