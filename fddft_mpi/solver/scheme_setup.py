"""Builds the batch that runs a scheme: which passes it calls, and the arrays that they need."""

import math

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.kernels import (
    cfl,
    fluids,
    fluxes,
    higher_order,
    implicit,
    independent,
    integrators,
    interacting,
    noises,
    observables,
    positivity,
    random,
    rows,
)
from fddft_mpi.kernels.batch import Batch, Count, Positivity
from fddft_mpi.kernels.memory import aligned_zeros
from fddft_mpi.kernels.simd import WIDTH
from fddft_mpi.physics.model import Model
from fddft_mpi.physics.stability import bernoulli
from fddft_mpi.solver.energy_setup import describe_energy
from fddft_mpi.solver.hopping_setup import describe_hopping
from fddft_mpi.solver.layout import Layout
from fddft_mpi.solver.noise_stencils import NOISES, describe_sources, mobility_tables
from fddft_mpi.solver.sweep_setup import SWEEP_SLOTS, describe_sweep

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
    "milstein": (integrators.euler, higher_order.milstein_kicks),
    "rk2": (integrators.rk2, higher_order.rk2_kicks),
}
# With the default flux and noise. name: (where φ is fixed, where it changes)
FUSED = {"euler": (independent.euler, interacting.euler), "heun": (independent.heun, interacting.heun)}
OBSERVABLES = {
    "max_density": observables.max_density,
    "mean_density": observables.mean_density,
    "free_energy": fluids.free_energy,
}

_FIELDS = "density next_density trial stage potential chemical_potential smoothed scratch other_scratch"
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


def _fixed_rates(batch: Batch, layout: Layout, potential: np.ndarray) -> np.ndarray:
    rises = np.stack([np.roll(potential, -stride) - potential for stride in layout.strides])
    rises = (rises - batch.push[:, None]) / batch.temperature
    tables = aligned_zeros(2 * rises.size)
    tables[:] = 0.5 * bernoulli(np.stack([rises, -rises])).ravel()
    tables.reshape(2, -1)[:, batch.wall_faces[:-1] // layout.lanes] = 0.0
    return tables


def _describe_flux(batch: Batch, settings: Settings, layout: Layout, fused: bool) -> None:
    scheme, model = settings.scheme, layout.model
    batch.inverse_square = 1 / np.square(model.grid.spacing)
    batch.push = np.multiply(model.force, model.grid.spacing)
    batch.second_order = scheme.reconstruction == 2
    batch.rates = aligned_zeros(2 * max(batch.axes * batch.size, interacting.CHUNK))
    if not batch.has_varying_potential:
        potential = layout.fill_ghosts(layout.table(model.potential.at(0.0)), batch.held_potential)
        if scheme.flux != "exponential":
            batch.potential = layout.with_lanes(potential)
        else:
            batch.fixed_rates = _fixed_rates(batch, layout, potential)
            batch.has_uniform_rates = not potential.any() and not any(model.force)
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
    batch.has_noise, batch.fill_normals, batch.seed = True, random.fill_normals, settings.ensemble.seed
    batch.noise_scale = np.sqrt(2 * model.temperature * batch.inverse_square) / model.grid.cell_volume
    batch.auxiliary_draws = {"milstein": 1 + 2 * scheme.levy_terms, "rk2": 1}.get(scheme.integrator, 0)
    batch.draws = aligned_zeros((1 + batch.auxiliary_draws) * face_field, np.float32)
    batch.later_halves = aligned_zeros(max(scheme.bridge_depth, 1) * face_field, np.float32)
    if fused:
        batch.predict = FUSED["euler"][batch.has_varying_potential]
        batch.roots, batch.is_heun = aligned_zeros(face_field, np.float32), scheme.integrator == "heun"
        return
    batch.noise = INTEGRATORS[scheme.integrator][1]
    batch.first_tap, batch.taps, batch.draw_weights = stencil.first_tap, len(stencil.draws), stencil.draws
    if (scheme.flux, scheme.noise) == ("exponential", "face"):
        batch.mobility_weights = batch.rates
    else:
        batch.mobility_weights = layout.with_lanes(mobility_tables(stencil, layout))
    if stencil.mobility is None:
        batch.weigh_mobility, batch.has_varying_weights = noises.weigh_upwind, True
    if _has_sources(settings):
        describe_sources(batch, stencil, layout)
        batch.levy_terms = scheme.levy_terms
        kept = sum(1 / r**2 for r in range(1, scheme.levy_terms + 1))
        batch.levy_remainder = math.sqrt(1 / 12 - kept / (2 * math.pi**2))


def _describe_explicit_step(batch: Batch, integrator: str, fused: bool) -> None:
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


def build_batch(
    model: Model, settings: Settings, lanes: int, explicit_limit: float, faults: list[BaseException]
) -> Batch:
    scheme, batch = settings.scheme, Batch()
    layout = layout_for(model, settings, lanes)
    noisy = scheme.noise in NOISES
    layout.describe(batch, deep=_has_sources(settings) or (noisy and NOISES[scheme.noise].mixes_draws))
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
    batch.step, batch.counts = np.zeros(1), np.zeros(len(Count))

    describe_energy(batch, layout, faults)
    _describe_passage(batch, settings)
    if scheme.noise == "hopping":
        describe_hopping(batch, layout, settings.ensemble.seed)
        return batch
    defaults = (scheme.flux, scheme.noise, scheme.theta) == ("exponential", "face", 0)
    fused = defaults and scheme.integrator in FUSED
    batch.lanes_are_free = fused and lanes > 1 and not model.potential.moves
    _describe_flux(batch, settings, layout, fused)
    if noisy:
        _describe_noise(batch, settings, layout, fused)
    if scheme.theta:
        batch.integrate, batch.theta, batch.explicit_limit = (
            implicit.theta_method,
            scheme.theta,
            explicit_limit,
        )
        batch.krylov = aligned_zeros(implicit.KRYLOV_FIELDS * batch.size)
        batch.couplings = aligned_zeros(2 * batch.axes * batch.size)
        batch.hessenberg = aligned_zeros(implicit.HESSENBERG_SIZE)
    else:
        _describe_explicit_step(batch, scheme.integrator, fused)
    batch.positivity, batch.deepest = Positivity[scheme.positivity.upper()], scheme.bridge_depth
    if lanes == 1:
        batch.repair = cfl.shorten if scheme.positivity == "cfl" else positivity.bridge
    if fused and not batch.has_varying_potential and layout.slots > SWEEP_SLOTS:
        describe_sweep(batch, layout)
    return batch
