"""Builds the batch that runs a scheme: which passes it calls, and the arrays that they need."""

import math

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.case.validation import allows_whole_particles
from fddft_mpi.domain.geometry import Batch, Count, Positivity
from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy import free_energy
from fddft_mpi.energy.energy_setup import describe_energy
from fddft_mpi.energy.model import Model
from fddft_mpi.engines.hopping.hopping_setup import describe_hopping
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.stability import EARLY_NOISE
from fddft_mpi.random import streams
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping import cfl, implicit, integrators, observables, positivity
from fddft_mpi.stepping.fused import independent, interacting, rows, split_heun
from fddft_mpi.stepping.fused.sweep_setup import SWEEP_SLOTS, describe_sweep
from fddft_mpi.transport import fluxes, higher_order, noises
from fddft_mpi.transport.face_setup import describe_faces
from fddft_mpi.transport.noise_stencils import NOISES, describe_sources, mobility_tables
from fddft_mpi.transport.thin_setup import describe_crossings, describe_thin_cells, no_thin_cells

FLUXES = {
    "exponential": fluxes.exponential,
    "central": fluxes.central,
    "upwind": fluxes.upwind,
    "hybrid": fluxes.upwind,
}
# name: (integrator, its noise pass)
INTEGRATORS = {
    "euler": (integrators.euler, noises.weighted),
    "heun": (integrators.heun, noises.weighted),
    "split-heun": (integrators.split_heun, noises.weighted),
    "milstein": (integrators.euler, higher_order.milstein_kicks),
    "rk2": (integrators.rk2, higher_order.rk2_kicks),
}
# With the default flux and noise. name: (where φ is fixed, where it changes)
FUSED = {"euler": (independent.euler, interacting.euler), "heun": (independent.heun, interacting.heun)}
OBSERVABLES = {
    "max_density": observables.max_density,
    "mean_density": observables.mean_density,
    "free_energy": free_energy.free_energy,
}

_FIELDS = (
    "density next_density unchanged trial stage potential chemical_potential smoothed scratch other_scratch"
)
_FACE_FIELDS = "transfers first_drift second_drift kicks plain_kicks amplitudes upwinded pivots"
_LANE_COUNTS = "trajectories lane_rows lane_steps lane_stops lane_samples lane_targets lane_nodes"
_LANE_NUMBERS = "measured lengths length_roots reached"


def _has_sources(settings: Settings) -> bool:
    return settings.scheme.noise != "none" and settings.scheme.integrator in ("milstein", "rk2")


def layout_for(model: Model, settings: Settings, lanes: int) -> Layout:
    """With as many ghosts as the widest stencil needs."""
    scheme = settings.scheme
    width = {"hybrid": scheme.window + 1, "upwind": 2}.get(scheme.flux or "", 1)
    if scheme.noise in NOISES:
        stencil = NOISES[scheme.noise]
        reach = max(1 - stencil.first_tap, len(stencil.draws) + stencil.first_tap - 1)
        width = max(width, reach + _has_sources(settings) * (1 - stencil.first_tap))
    return Layout(model, width, lanes)


def _describe_flux(batch: Batch, settings: Settings, layout: Layout, fused: bool) -> None:
    scheme, model = settings.scheme, layout.model
    batch.second_order = scheme.reconstruction == 2
    batch.rates = aligned_zeros(2 * max(batch.axes * batch.size, interacting.CHUNK))
    if not batch.has_varying_potential:
        potential = layout.fill_ghosts(layout.table(model.potential.at(0.0)), batch.held_potential)
        if scheme.flux != "exponential":
            batch.potential = layout.with_lanes(potential)
        else:
            batch.has_uniform_rates = not (potential.any() or any(model.force) or batch.faces.is_weighted)
            if not fused:
                batch.rates = layout.with_lanes(batch.fixed_rates)
    if not fused:
        batch.drift = FLUXES[scheme.flux or ""]
    if scheme.flux == "hybrid":
        batch.choose_flux, batch.has_flux_choice = fluxes.choose_upwinded, True
        batch.threshold, batch.half_window = min(scheme.threshold, 1e100), scheme.window


def _describe_noise(batch: Batch, settings: Settings, layout: Layout, fused: bool) -> None:
    scheme, model, face_field = settings.scheme, layout.model, batch.axes * batch.size
    stencil = NOISES[scheme.noise]
    batch.has_noise, batch.fill_normals = True, streams.fill_normals
    batch.noise_scale = np.sqrt(2 * model.temperature * batch.inverse_square) / model.grid.cell_volume
    batch.auxiliary_draws = {"milstein": 1 + 2 * scheme.levy_terms, "rk2": 1}.get(scheme.integrator, 0)
    batch.draws = aligned_zeros((1 + batch.auxiliary_draws) * face_field, np.float32)
    batch.later_halves = aligned_zeros(max(scheme.bridge_depth, 1) * face_field, np.float32)
    if fused:
        batch.roots, batch.is_heun = aligned_zeros(face_field, np.float32), scheme.integrator != "euler"
        return
    batch.noise = INTEGRATORS[scheme.integrator][1]
    batch.first_tap, batch.taps, batch.draw_weights = stencil.first_tap, len(stencil.draws), stencil.draws
    if (scheme.flux, scheme.noise) == ("exponential", "face"):
        batch.mobility_weights = batch.rates
    else:
        tables = mobility_tables(stencil, layout)
        if batch.faces.is_weighted:
            tables *= batch.faces.bare_weights[: tables[0].size].reshape(tables[0].shape)
        batch.mobility_weights = layout.with_lanes(tables)
    if stencil.mobility is None:
        batch.weigh_mobility, batch.has_varying_weights = noises.weigh_upwind, True
    if _has_sources(settings):
        describe_sources(batch, stencil, layout)
        batch.levy_terms = scheme.levy_terms
        kept = sum(1 / r**2 for r in range(1, scheme.levy_terms + 1))
        batch.levy_remainder = math.sqrt(1 / 12 - kept / (2 * math.pi**2))


def _describe_explicit_step(batch: Batch, integrator: str, fused: bool) -> None:
    if fused:
        batch.predict = FUSED["euler"][batch.has_varying_potential]
    in_rows = batch.lanes_are_free and batch.axes == 1 and not batch.has_varying_potential
    if in_rows and integrator == "heun":
        batch.sweep, batch.sweep_planes = rows.heun, 1
    else:
        batch.integrate = (
            FUSED[integrator][batch.has_varying_potential] if fused else INTEGRATORS[integrator][0]
        )


def _describe_passage(batch: Batch, settings: Settings) -> None:
    passage = settings.statistics.first_passage
    if passage:
        batch.has_passage, batch.passage_observable = True, OBSERVABLES[passage.observable]
        batch.passage_threshold, batch.stop_at_passage = passage.threshold, passage.stop
        batch.passage_sign = 1 if passage.direction == "above" else -1


def _new_batch(layout: Layout, deep: bool) -> Batch:
    batch = Batch()
    layout.describe(batch, deep)
    # Untouched pages cost nothing, so every scheme gets every array.
    for name in _FIELDS.split():
        setattr(batch, name, aligned_zeros(batch.size))
    for name in _FACE_FIELDS.split():
        setattr(batch, name, aligned_zeros(batch.axes * batch.size))
    for name in _LANE_COUNTS.split():
        setattr(batch, name, aligned_zeros(WIDTH, np.int64))
    for name in _LANE_NUMBERS.split():
        setattr(batch, name, aligned_zeros(WIDTH))
    batch.negative = np.zeros(2 + batch.size // WIDTH * 2, np.int64)
    batch.step, batch.busy, batch.counts = np.zeros(1), np.zeros(1), np.zeros(len(Count))
    batch.thin = no_thin_cells(batch)
    return batch


def _describe_implicit_step(batch: Batch, plan: Plan) -> None:
    batch.integrate, batch.theta = implicit.theta_method, plan.settings.scheme.theta
    batch.explicit_limit = plan.stiffness.limit(plan.model.densest_start, theta=0.0)
    batch.krylov = aligned_zeros(implicit.KRYLOV_FIELDS * batch.size)
    batch.couplings = aligned_zeros(2 * batch.axes * batch.size)
    batch.hessenberg = aligned_zeros(implicit.HESSENBERG_SIZE)


def _describe_gaussian_step(batch: Batch, plan: Plan, layout: Layout) -> None:
    model, settings, scheme = plan.model, plan.settings, plan.settings.scheme
    fused, is_whole = allows_whole_particles(scheme), scheme.positivity == "whole-particles"
    splits = fused and (is_whole or scheme.integrator == "split-heun")
    in_step = splits or model.potential.moves or batch.tests_between_steps
    batch.lanes_are_free = fused and layout.lanes > 1 and not in_step
    batch.early_noise = EARLY_NOISE if scheme.integrator == "split-heun" else 0.0
    batch.positivity = Positivity[str(scheme.positivity).upper().replace("-", "_")]
    batch.deepest = scheme.bridge_depth
    _describe_flux(batch, settings, layout, fused)
    if scheme.noise in NOISES:
        _describe_noise(batch, settings, layout, fused)
    if splits:
        batch.predict, batch.integrate = split_heun.thick_faces, split_heun.integrate
    elif scheme.theta:
        _describe_implicit_step(batch, plan)
    else:
        _describe_explicit_step(batch, scheme.integrator, fused)
    if is_whole:
        describe_thin_cells(batch, model, all_thin=False)
    elif layout.lanes == 1:
        batch.repair = cfl.shorten if scheme.positivity == "cfl" else positivity.bridge
    # A slab's walls repeat from slab to slab, which those of a solid do not.
    in_slabs = fused and not (splits or batch.has_varying_potential or model.solid.any())
    if in_slabs and layout.lanes == 1 and layout.slots > SWEEP_SLOTS:
        describe_sweep(batch, layout)


def build_batch(plan: Plan, lanes: int, faults: list[BaseException]) -> Batch:
    model, settings, scheme = plan.model, plan.settings, plan.settings.scheme
    layout, hops = layout_for(model, settings, lanes), plan.engine.all_thin
    mixes_draws = scheme.noise in NOISES and NOISES[scheme.noise].mixes_draws
    batch = _new_batch(layout, deep=_has_sources(settings) or mixes_draws)
    batch.seed = settings.ensemble.seed
    describe_energy(batch, layout, faults)
    uses_tables = plan.has_thin_cells or scheme.integrator == "split-heun" or plan.tests_between_steps
    describe_faces(batch, plan, layout, follows_potential=uses_tables)
    _describe_passage(batch, settings)
    if plan.tests_between_steps:
        describe_crossings(batch, plan)
    if hops and model.interacts:
        describe_thin_cells(batch, model, all_thin=True)
    elif hops:
        describe_hopping(batch, layout)
    else:
        _describe_gaussian_step(batch, plan, layout)
    return batch
