"""The batch of a mixture, from those that its species would have alone."""

import hashlib
from dataclasses import replace

import numpy as np

from fddft_mpi.case.case import change
from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy import free_energy
from fddft_mpi.energy.mixtures import coupling
from fddft_mpi.energy.mixtures.term import MixtureWorkshop
from fddft_mpi.engines.fields.assembly import Assembly, assemble, observe_with_mobilities
from fddft_mpi.engines.fields.steps import add_whole_particle_step, build_whole_step
from fddft_mpi.engines.fields.watching import watch
from fddft_mpi.engines.hopping.hopping_setup import add_rounds
from fddft_mpi.engines.mixtures.stacking import stacked
from fddft_mpi.engines.mixtures.watching import crossing_pass
from fddft_mpi.errors import RunError
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.plan import Plan
from fddft_mpi.random.multinomial import MOST_PARTICLES
from fddft_mpi.simd.chains import chained
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass, python_pass
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping import whole_particles
from fddft_mpi.stepping.loop import Batch
from fddft_mpi.stepping.mixtures import reacting, stages
from fddft_mpi.stepping.mixtures.step import MixedStep, step
from fddft_mpi.stepping.observables import Totals, build_totals
from fddft_mpi.transport.reactions.kinetics import Kinetics, build_kinetics


def _seed_of(seed: int, species: int) -> int:
    """The first has the noise of a single fluid."""
    digest = hashlib.sha256(f"{seed} species {species}".encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1 if species else seed


def _assemble_species(plan: Plan, index: int, lanes: int, faults: list[BaseException]) -> Assembly:
    part = plan.parts[index]
    settings = change(part.settings, "ensemble", seed=_seed_of(plan.settings.ensemble.seed, index))
    model = replace(part.model, is_coupled=plan.system.interacts)
    parts = assemble(replace(part, settings=settings, system=model), lanes, faults)
    return parts if plan.is_noisy else replace(parts, noise_scale=0 * parts.noise_scale)


def _couple(
    plan: Plan, mixture: Mixture, layout: Layout, each: list[Assembly], faults: list[BaseException]
) -> coupling.Coupling:
    sides = layout.held_sides()
    beyond = {side: mixture.in_reservoir(side, 0.0) for side in mixture.reservoirs}
    held = np.ascontiguousarray(np.reshape([beyond[side] for side in sides], (len(sides), len(each))).T)
    s = coupling.build_coupling(
        mixture.terms, len(each), MixtureWorkshop(layout, plan.has_thin_cells, faults, held, sides)
    )
    for index, parts in enumerate(each if mixture.interacts else ()):
        coupling.couple(parts.energy, s, index, mixture.terms, layout)
        parts.energy.held_potential = held[index]
    s.own_energies = [BoundPass(free_energy.free_energy, parts.energy) for parts in each]
    return s


def _add_stages(s: MixedStep, each: list[Assembly], terms: coupling.Coupling) -> None:
    s.is_corrector, s.stage, cut = [0], aligned_zeros(s.species * s.size), []
    for index, parts in enumerate(each):
        whole, fused = build_whole_step(parts)
        if fused:
            fused.stage = s.stage[index * s.size :]
        cut.append(stages.Stages(whole=whole, fused=fused, is_corrector=s.is_corrector))
    for name in ("look", "hop", "move", "conclude", *(("shake", "drift") if cut[0].fused else ())):
        setattr(s, name, [BoundPass(getattr(stages, name), one) for one in cut])
    mobilities = [parts.find_mobility for parts in each if parts.find_mobility]
    s.find_potentials = chained([BoundPass(coupling.find_potentials, terms), *mobilities])
    s.find_hop_energies = BoundPass(coupling.find_hop_energies, terms)


def _transport(batch: Batch, each: list[Assembly], terms: coupling.Coupling) -> BoundPass:
    s = MixedStep(
        species=len(each), size=each[0].layout.size, status=batch.thin.status, reached=batch.lanes.reached
    )
    s.statuses, s.own_reached = [parts.batch.thin.status for parts in each], aligned_zeros(len(each) * WIDTH)
    for index, parts in enumerate(each):
        parts.batch.thin.status, parts.batch.lanes.reached = s.statuses[index], s.own_reached[index * WIDTH :]
    if each[0].plan.model.is_coupled:
        _add_stages(s, each, terms)
    else:
        for parts in each:
            (add_rounds if parts.plan.engine.exact_step else add_whole_particle_step)(parts)
        s.alone = [parts.batch.step for parts in each]
    return BoundPass(step, s)


def _give_up(_source: np.ndarray, _target: np.ndarray, t: float) -> None:
    raise RunError(
        f"The reactions ran away at t = {t:g}: a count grew beyond all bounds, or one step needed over a million "
        "substeps. Check [[reactions]] for growth that nothing limits, and for rates far above 1/time.step."
    )


def add_reactions(plan: Plan, batch: Batch, first: Assembly, faults: list[BaseException]) -> Kinetics | None:
    if not (plan.mixture and plan.mixture.reactions):
        return None
    solids, thin = [model.solid for model in plan.mixture.models], first.batch.thin
    kinetics = build_kinetics(plan.mixture.reactions, solids, first.layout, batch.stream, plan.is_noisy)
    s = reacting.Reacting(grid=batch.grid, kinetics=kinetics, transport=batch.step, lanes=batch.lanes)
    s.status, s.thin_below, s.tolerance = batch.thin.status, thin.thin_below, thin.tolerance * plan.is_noisy
    s.most, s.give_up = MOST_PARTICLES / 8 if plan.engine.all_thin else 1e60, python_pass(_give_up, 1, faults)
    s.counts, s.halfway = aligned_zeros(len(solids) * WIDTH), aligned_zeros(batch.grid.size)
    batch.step = BoundPass(reacting.step, s)
    return kinetics


def add_halving(batch: Batch) -> None:
    """The repair of a batch of one lane, which has its step."""
    if batch.is_repaired_alone and batch.grid.lanes == 1:
        retaking = whole_particles.WholeStep(
            grid=batch.grid, lanes=batch.lanes, thin=batch.thin, step=batch.step
        )
        retaking.retaken = aligned_zeros(batch.grid.size)
        batch.repair = BoundPass(whole_particles.halve, retaking)


def assemble_all(
    plan: Plan, lanes: int, faults: list[BaseException]
) -> tuple[Layout, Batch, list[Assembly], coupling.Coupling]:
    mixture = plan.mixture
    assert mixture
    each = [_assemble_species(plan, index, lanes, faults) for index in range(len(plan.parts))]
    layout, batch = (
        Layout(mixture.box, each[0].layout.ghosts, lanes),
        stacked([one.batch for one in each], plan.gauges),
    )
    return layout, batch, each, _couple(plan, mixture, layout, each, faults)


def build_mixture(plan: Plan, lanes: int, faults: list[BaseException]) -> tuple[Batch, Totals]:
    mixture, (layout, batch, each, terms) = plan.system, assemble_all(plan, lanes, faults)
    batch.step, batch.is_repaired_alone = _transport(batch, each, terms), mixture.interacts
    kinetics = add_reactions(plan, batch, each[0], faults)
    add_halving(batch)
    energy = BoundPass(coupling.free_energy, terms) if mixture.has_energy else None
    if watched := plan.settings.statistics.first_passage:
        watch(plan, layout, energy, batch, watched)
    if plan.tests_between_steps:
        observe_with_mobilities(batch.passage, each)
        batch.passage.crossed = crossing_pass(plan, each, batch.passage, kinetics)
    return batch, build_totals(layout, batch.grid, energy, plan.gauges.of_cells)
