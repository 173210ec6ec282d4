"""What every batch has, whatever its step: a layout, the free energy, face rates, lanes and the test for a passage."""

import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.case.schema import SchemeSection
from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy.free_energy import Energy, build_energy, free_energy
from fddft_mpi.energy.model import Model
from fddft_mpi.engines.fields.watching import crossing_pass, watch
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import THICK_FROM, THIN_BELOW
from fddft_mpi.random.streams import build_stream
from fddft_mpi.simd.chains import chained
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.stepping import crossings
from fddft_mpi.stepping.lanes import build_lanes
from fddft_mpi.stepping.loop import Batch
from fddft_mpi.stepping.observing.tally import build_tally
from fddft_mpi.stepping.passage import Passage
from fddft_mpi.transport.face_tables import build_face_rates, moving_tables_pass
from fddft_mpi.transport.faces import bare_faces, exit_rates, external_rates, faces_of
from fddft_mpi.transport.flux import FaceRates
from fddft_mpi.transport.fluxes import FLUXES
from fddft_mpi.transport.mobilities import mobility_pass
from fddft_mpi.transport.noise_stencils import NOISES
from fddft_mpi.transport.thin import build_thin_cells


@dataclass(frozen=True)
class Assembly:
    """An engine completes it with `batch.step` and `batch.repair`."""

    plan: Plan
    layout: Layout
    energy: Energy
    faces: FaceRates
    batch: Batch
    noise_scale: np.ndarray  # [axis]: transfer = scale × √(h m ΔV) × Z
    find_mobility: BoundPass | None  # from the densities of all species, where it is neither ρ nor a constant


def noise_scale(model: Model) -> np.ndarray:
    return np.sqrt(2 * model.diffusion * (1 / np.square(model.grid.spacing))) / model.grid.cell_volume


def has_sources(scheme: SchemeSection) -> bool:
    return scheme.noise in NOISES and scheme.integrator in ("milstein", "rk2")


def _layout(plan: Plan, lanes: int) -> Layout:
    """With as many ghosts as the widest stencil needs."""
    scheme = plan.settings.scheme
    width, deep = FLUXES[scheme.flux or ""](scheme).ghosts, False
    if stencil := NOISES.get(scheme.noise):
        reach = max(1 - stencil.first_tap, len(stencil.draws) + stencil.first_tap - 1)
        width = max(width, reach + (1 - stencil.first_tap if has_sources(scheme) else 0))
        deep = has_sources(scheme) or stencil.mixes_draws
    return Layout(plan.system.box, width, lanes, deep)


def _face_rates(plan: Plan, layout: Layout, energy: Energy) -> FaceRates:
    model, scheme, fastest_exit = plan.model, plan.settings.scheme, plan.fastest_exit
    is_exponential, moves = scheme.flux == "exponential", model.is_driven
    if is_exponential:
        start = faces_of(model, model.potential.at(0.0), fastest_exit)
    else:
        start = [bare_faces(model, axis) for axis in range(model.grid.axes)]
    faces = build_face_rates(model, layout, energy, start, moves and bool(np.isfinite(fastest_exit).any()))
    reads_tables = plan.has_thin_cells or scheme.integrator == "split-heun" or plan.tests_between_steps
    if moves and (faces.is_weighted or reads_tables):
        along = moving_tables_pass(model, layout, faces, fastest_exit, weighs_sides=is_exponential)
        faces.move_potential = energy.move_potential = along
    return faces


def _exchange_rates(plan: Plan, t: float) -> tuple[float, float]:
    """The highest at which a particle leaves a cell, and that at which particles come from all reservoirs."""
    model, potential = plan.model.at(t), plan.model.potential.at(t)
    rates = external_rates(model, faces_of(model, potential, plan.fastest_exit), potential)
    inflow = sum(
        density * rates[axis][end].take(-end, axis).sum() for (axis, end), density in model.reservoirs.items()
    )
    return plan.stiffness.pace * exit_rates(
        rates
    ).max(), plan.stiffness.pace * model.grid.cell_volume * inflow


def build_crossings(parts: Assembly, passage: Passage) -> crossings.Crossings:
    model, batch = parts.plan.model, parts.batch
    s = crossings.Crossings(
        grid=batch.grid, stream=batch.stream, faces=parts.faces, thin_flags=batch.thin.flags
    )
    s.threshold, s.sign, s.before, s.after = passage.threshold, passage.sign, passage.before, passage.after
    s.ideal_weight, s.chemical_potential = model.bulk.ideal_weight, parts.layout.field()
    moments = model.moments(parts.plan.settings.time.end) if model.changes_conditions else [0.0]
    s.fastest_exit, s.inflow = np.max([_exchange_rates(parts.plan, t) for t in moments], axis=0)
    return s


def observe_with_mobilities(passage: Passage, each: list[Assembly]) -> None:
    """The test between steps reads them. Those that the step has left depend on what the other lanes needed."""
    passage.observable = chained(
        [*(one.find_mobility for one in each if one.find_mobility), passage.observable]
    )


def assemble(plan: Plan, lanes: int, faults: list[BaseException]) -> Assembly:
    """What a function of the user's raises goes to `faults`."""
    layout = _layout(plan, lanes)
    energy = build_energy(plan.model, layout, plan.has_thin_cells, faults)
    stream = build_stream(layout, plan.settings.ensemble.seed)
    batch = Batch(grid=layout.geometry, stream=stream, lanes=build_lanes(stream), passage=Passage())
    batch.density, batch.next_density, batch.unchanged, batch.row = (layout.field() for _ in range(4))
    batch.tally = build_tally(layout, batch.lanes, plan.gauges.tallied)
    if plan.engine.all_thin:
        batch.thin = build_thin_cells(layout, math.inf, math.inf)
    else:
        batch.thin = build_thin_cells(layout, *((THIN_BELOW, THICK_FROM) if plan.has_thin_cells else (0, 0)))
    faces, mobility = _face_rates(plan, layout, energy), plan.model.mobility
    find_mobility = (
        mobility_pass(mobility, faces, layout, plan.is_noisy) if mobility and mobility.varies else None
    )
    if find_mobility and not plan.model.is_coupled:
        faces.update_potential = chained([find_mobility, faces.update_potential])
    parts = Assembly(plan, layout, energy, faces, batch, noise_scale(plan.model), find_mobility)
    if watched := plan.settings.statistics.first_passage:
        watch(plan, layout, BoundPass(free_energy, energy), batch, watched)
        if plan.tests_between_steps:
            observe_with_mobilities(batch.passage, [parts])
            batch.passage.crossed = crossing_pass(
                plan, layout, build_crossings(parts, batch.passage), watched
            )
    return parts
