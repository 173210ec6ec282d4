"""Gives a batch what it needs to move whole particles through thin faces, and to test between steps."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.domain.parts import Crossings, ThinCells
from fddft_mpi.energy.model import Model
from fddft_mpi.expressions import generated
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import THICK_FROM, THIN_BELOW
from fddft_mpi.random.multinomial import DOUBLE_ROWS, ROW, SINGLE_ROWS
from fddft_mpi.random.streams import ROOT_NODE
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping import crossings, whole_particles
from fddft_mpi.transport import faces, thin_hops
from fddft_mpi.transport.thin import Status

_CRUMB = 1e-9  # of a particle


def no_thin_cells(batch: Batch) -> ThinCells:
    cells = ThinCells()
    cells.flags, cells.status = aligned_zeros(batch.size + WIDTH, np.uint8), np.zeros(len(Status))
    cells.status[Status.NODE] = ROOT_NODE
    return cells


def _describe_interactions(batch: Batch, model: Model) -> None:
    cells, axes = batch.thin, range(model.grid.axes)
    for name in ("insertion", "removal", "slope", "bend"):
        setattr(cells, name, aligned_zeros(batch.size))
    weights = model.kernel.wrapped if model.kernel else np.zeros([1] * len(axes))
    beside = [np.roll(weights, -1, axis) for axis in axes]
    cells.own_weight, cells.neighbour_weights = weights.flat[0], [one.flat[0] for one in beside]
    cells.own_overlap, cells.neighbour_overlaps = (
        (weights**2).sum(),
        [(weights * one).sum() for one in beside],
    )
    batch.find_energies = thin_hops.find_energies
    if model.fluid.coupling:
        batch.coupling_curvature = generated.field_pass(model.fluid.coupling[2])


def describe_thin_cells(batch: Batch, model: Model, all_thin: bool) -> None:
    cells, volume = batch.thin, model.grid.cell_volume
    # A whole count must not fall on either side of a threshold by rounding.
    cells.thin_below = math.inf if all_thin else (THIN_BELOW - 1e3 * _CRUMB) / volume
    cells.thick_from = math.inf if all_thin else (THICK_FROM - 1e3 * _CRUMB) / volume
    cells.tolerance = 0.25 if all_thin else _CRUMB
    cells.listed, cells.queued = np.zeros((2, batch.size // WIDTH + 2))
    cells.singles, cells.doubles = (
        aligned_zeros(SINGLE_ROWS * ROW, np.float32),
        aligned_zeros(DOUBLE_ROWS * ROW),
    )
    cells.places = aligned_zeros(2 * ROW, np.uint32)
    cells.hops, batch.retaken = aligned_zeros(batch.axes * batch.size), aligned_zeros(batch.size)
    batch.hop, batch.sweep, batch.sweep_planes = thin_hops.hop, whole_particles.step, 1
    batch.keeps_thin_flags = not all_thin
    if batch.lanes == 1:
        batch.repair = whole_particles.halve
    if model.interacts:
        _describe_interactions(batch, model)


def describe_crossings(batch: Batch, plan: Plan) -> None:
    model, passage = plan.model, plan.settings.statistics.first_passage
    assert passage
    of_maximum = crossings.any_cell if passage.direction == "above" else crossings.highest_cell
    passes = {"max_density": of_maximum, "mean_density": crossings.particle_number}
    batch.crossed, batch.tests_between_steps = passes.get(passage.observable, crossings.free_energy), True
    batch.crossings = watched = Crossings()
    watched.before, watched.after = aligned_zeros(WIDTH), aligned_zeros(WIDTH)
    potential = model.potential.at(0.0)
    rates = faces.external_rates(model, faces.faces_of(model, potential, plan.fastest_exit), potential)
    watched.fastest_exit = faces.exit_rates(rates).max()
    watched.inflow = model.grid.cell_volume * sum(
        density * rates[axis][end].take(-end, axis).sum() for (axis, end), density in model.reservoirs.items()
    )
