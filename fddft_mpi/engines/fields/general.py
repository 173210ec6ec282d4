"""The general path: any flux, noise and integrator, each a pass of its own."""

from fddft_mpi.engines.fields.assembly import Assembly, has_sources
from fddft_mpi.planning.stability import EARLY_NOISE
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.stepping import integrators
from fddft_mpi.stepping.implicit import implicit_pass
from fddft_mpi.stepping.integrators import Integrator
from fddft_mpi.transport import higher_order, noises
from fddft_mpi.transport.flux import Drift
from fddft_mpi.transport.fluxes import FLUXES
from fddft_mpi.transport.noise_stencils import NOISES, build_sources, mobility_tables

INTEGRATORS = {
    "euler": integrators.euler,
    "heun": integrators.heun,
    "split-heun": integrators.split_heun,
    "milstein": integrators.euler,
    "rk2": integrators.rk2,
}
_HIGHER_ORDER_KICKS = {"milstein": higher_order.milstein_kicks, "rk2": higher_order.rk2_kicks}


def _add_flux(parts: Assembly, s: Integrator) -> None:
    model, scheme, layout, faces = parts.plan.model, parts.plan.settings.scheme, parts.layout, parts.faces
    if faces.update_potential:
        faces.rates = layout.face_field(2)
    else:
        potential = layout.fill_ghosts(layout.table(model.potential.at(0.0)), parts.energy.held_potential)
        faces.potential, faces.rates = layout.with_lanes(potential), layout.with_lanes(faces.fixed_rates)
    drift = Drift(grid=s.grid, faces=faces, ideal_weight=model.bulk.ideal_weight, floor=model.floor)
    drift.speed_per_force = 1 / model.friction
    drift.second_order, drift.chemical_potential, drift.upwinded = (
        scheme.reconstruction == 2,
        layout.field(),
        s.upwinded,
    )
    flux = FLUXES[scheme.flux or ""](scheme)
    s.drift, s.choose_flux = flux.drift_pass(drift), flux.switch_pass(drift)


def _add_noise(parts: Assembly, s: Integrator) -> None:
    scheme, layout, faces = parts.plan.settings.scheme, parts.layout, parts.faces
    stencil = NOISES[scheme.noise]
    noise = noises.Noise(grid=s.grid, faces=faces, draws=parts.batch.stream.draws, scale=parts.noise_scale)
    noise.first_tap, noise.taps, noise.draw_weights = stencil.first_tap, len(stencil.draws), stencil.draws
    noise.second_order = scheme.reconstruction == 2
    if (scheme.flux, scheme.noise) == ("exponential", "face"):
        noise.mobility_weights = faces.rates
    else:
        tables = mobility_tables(stencil, layout)
        if parts.plan.model.heating:
            noise.stencil_weights = tables.copy()
            s.weigh_mobility = BoundPass(noises.weigh_stencil, noise)
        if faces.is_weighted:
            tables *= faces.bare_weights[: tables[0].size].reshape(tables[0].shape)
        noise.mobility_weights = s.mobility_weights = layout.with_lanes(tables)
    if stencil.mobility is None:
        s.weigh_mobility = BoundPass(noises.weigh_upwind, noise)
    if has_sources(scheme):
        sources = build_sources(noise, stencil, layout, scheme.levy_terms)
        sources.first_drift, sources.plain_kicks, sources.stage = s.first_drift, s.plain_kicks, s.stage
        s.noise = BoundPass(_HIGHER_ORDER_KICKS[scheme.integrator], sources)
    else:
        s.noise = BoundPass(noises.weighted, noise)


def build_integrator(parts: Assembly) -> Integrator:
    scheme, layout = parts.plan.settings.scheme, parts.layout
    s = Integrator(grid=layout.geometry, stage=layout.field())
    s.early_noise = EARLY_NOISE if scheme.integrator == "split-heun" else 0.0
    s.upwinded, s.first_drift, s.second_drift, s.kicks, s.plain_kicks = (
        layout.face_field() for _ in range(5)
    )
    _add_flux(parts, s)
    if scheme.noise in NOISES:
        _add_noise(parts, s)
    return s


def integrating_pass(parts: Assembly, s: Integrator) -> BoundPass:
    scheme = parts.plan.settings.scheme
    if scheme.theta:
        return implicit_pass(s, parts.layout, scheme.theta)
    return BoundPass(INTEGRATORS[scheme.integrator], s)
