"""Gives a batch the step of its scheme, on a fused path where there is one."""

import numpy as np

from fddft_mpi.case.validation import allows_whole_particles
from fddft_mpi.engines.fields.assembly import Assembly
from fddft_mpi.engines.fields.general import build_integrator, integrating_pass
from fddft_mpi.planning.stability import EARLY_NOISE
from fddft_mpi.random.generators import add_normals
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.stepping import cfl, free_lanes, positivity, whole_particles
from fddft_mpi.stepping.fused import independent, interacting, rows, split_heun
from fddft_mpi.stepping.fused.linear import linear_passes
from fddft_mpi.stepping.fused.parts import Fused
from fddft_mpi.stepping.fused.sweep_setup import SWEEP_SLOTS, sweep_pass
from fddft_mpi.stepping.positivity import GaussianStep, Positivity
from fddft_mpi.transport.face_tables import held_at_middle
from fddft_mpi.transport.limiting import Limiter, build_limiter
from fddft_mpi.transport.noise_stencils import NOISES
from fddft_mpi.transport.thin_hops import hop_pass


def _fused(parts: Assembly, limiter: Limiter) -> Fused:
    batch, layout, integrator = parts.batch, parts.layout, parts.plan.settings.scheme.integrator
    parts.faces.rates = aligned_zeros(2 * interacting.CHUNK)
    s = Fused(
        grid=batch.grid, lanes=batch.lanes, faces=parts.faces, thin=batch.thin, draws=batch.stream.draws
    )
    s.noise_scale, s.is_heun = parts.noise_scale, integrator != "euler"
    s.early_noise = EARLY_NOISE if integrator == "split-heun" else 0.0
    s.stage, s.kicks, s.singles = layout.field(), layout.face_field(), layout.face_field(1, np.float32)
    s.transfers = limiter.transfers
    return s


def build_whole_step(parts: Assembly) -> tuple[whole_particles.WholeStep, Fused | None]:
    """Where every cell is thin, no Gaussian flux is needed."""
    batch, layout = parts.batch, parts.layout
    s = whole_particles.WholeStep(grid=batch.grid, lanes=batch.lanes, stream=batch.stream, faces=parts.faces)
    s.thin, s.limiter, s.tally = batch.thin, build_limiter(layout), batch.tally.add
    s.limited, s.retaken = layout.field(), layout.field()
    s.hop = hop_pass(layout, parts.energy, parts.faces, batch.thin, batch.stream)
    if parts.plan.engine.all_thin:
        return s, None
    add_normals(batch.stream, layout, parts.plan.settings.ensemble.generator)
    return s, _fused(parts, s.limiter)


def add_whole_particle_step(parts: Assembly) -> None:
    batch, layout, (s, fused) = parts.batch, parts.layout, build_whole_step(parts)
    if fused and parts.faces.interacts:
        s.thick_faces = BoundPass(split_heun.interacting_faces, fused)
    elif fused:
        sums = batch.tally.sums if batch.tally.count else None
        s.thick_step, s.thick_faces, s.tally_thick_step = linear_passes(fused, batch.stream, layout, sums)
    batch.step = s.step = BoundPass(whole_particles.step, s)
    batch.is_repaired_alone = parts.faces.interacts  # only close packing fails a step that halves can take
    if batch.is_repaired_alone and layout.lanes == 1:
        batch.repair = BoundPass(whole_particles.halve, s)


def _use_fused_passes(parts: Assembly, s: GaussianStep) -> None:
    plan, batch, layout, fused = parts.plan, parts.batch, parts.layout, _fused(parts, s.limiter)
    if plan.settings.scheme.integrator == "split-heun":
        faces = split_heun.interacting_faces if plan.model.interacts else split_heun.independent_faces
        fused.predict = BoundPass(faces, fused)
        s.integrate = BoundPass(split_heun.integrate, fused)
        return
    is_fixed = not parts.faces.update_potential
    passes = independent if is_fixed else interacting
    in_step = plan.model.is_driven or plan.tests_between_steps or plan.gauges.watched or s.tally
    batch.lanes.are_free = layout.lanes > 1 and not in_step
    fused.predict = BoundPass(passes.euler, fused)
    if fused.is_heun and batch.lanes.are_free and layout.grid.axes == 1 and is_fixed:
        s.whole_step = BoundPass(rows.heun, fused)
    else:
        s.integrate = BoundPass(passes.heun, fused) if fused.is_heun else fused.predict
    # A slab's walls repeat from slab to slab, which those of a solid do not.
    if (
        is_fixed
        and layout.lanes == 1
        and layout.slots > SWEEP_SLOTS
        and not (plan.model.solid.any() or s.tally)
    ):
        batch.step = sweep_pass(fused, batch.stream, layout)


def _use_general_passes(parts: Assembly, s: GaussianStep) -> None:
    plan, scheme, integrator = parts.plan, parts.plan.settings.scheme, build_integrator(parts)
    s.integrate = integrating_pass(parts, integrator)
    if scheme.theta:
        s.explicit_limit = plan.stiffness.limit(plan.model.densest_start, theta=0.0)
    if scheme.positivity == "cfl" and parts.layout.lanes == 1:
        lemma = cfl.Lemma(grid=s.grid, step=s, parts=integrator, second_order=scheme.reconstruction == 2)
        parts.batch.repair = BoundPass(cfl.shorten, lemma)


def add_gaussian_step(parts: Assembly) -> GaussianStep:
    batch, layout, scheme = parts.batch, parts.layout, parts.plan.settings.scheme
    s = GaussianStep(grid=batch.grid, lanes=batch.lanes, stream=batch.stream, limiter=build_limiter(layout))
    s.positivity, s.deepest, s.trial = (
        Positivity[str(scheme.positivity).upper()],
        scheme.bridge_depth,
        layout.field(),
    )
    s.tally = batch.tally.add
    batch.lanes.least_density = -np.inf if scheme.positivity == "signed" else 0.0
    if scheme.noise in NOISES:
        add_normals(
            batch.stream,
            layout,
            parts.plan.settings.ensemble.generator,
            {"milstein": 1 + 2 * scheme.levy_terms, "rk2": 1}.get(scheme.integrator, 0),
        )
        s.has_noise, s.fresh = True, layout.face_field(1, np.float32)
        s.later_halves = layout.face_field(max(scheme.bridge_depth, 1), np.float32)
    (_use_fused_passes if allows_whole_particles(scheme) else _use_general_passes)(parts, s)
    if parts.plan.model.changes_conditions:
        s.integrate = held_at_middle(parts.faces, s.integrate)
    if batch.lanes.are_free:
        batch.step, batch.repair = BoundPass(free_lanes.step, s), BoundPass(free_lanes.settle, s)
        return s
    batch.step, batch.is_repaired_alone = batch.step or BoundPass(positivity.step, s), True
    if layout.lanes == 1:
        batch.repair = batch.repair or BoundPass(positivity.bridge, s)
    return s


def add_step(parts: Assembly) -> None:
    (add_whole_particle_step if parts.plan.has_thin_cells else add_gaussian_step)(parts)
