"""What the two steps share: the batch of all species, and a `Mover` for each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy import free_energy
from fddft_mpi.energy.mixtures import coupling
from fddft_mpi.engines.fields.assembly import Assembly, assemble
from fddft_mpi.engines.fields.watching import watch
from fddft_mpi.engines.mixtures.assembly import add_halving, add_reactions, assemble_all
from fddft_mpi.planning.plan import Plan
from fddft_mpi.random.generators import add_normals
from fddft_mpi.simd.chains import chained
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping.lanes import build_lanes
from fddft_mpi.stepping.loop import Batch
from fddft_mpi.stepping.observables import Totals, build_totals
from fddft_mpi.stepping.staged.step import Mover, Stages, step
from fddft_mpi.transport.limiting import build_limiter


@dataclass(frozen=True)
class Frame:
    """An engine completes it with the passes of `stages`."""

    plan: Plan
    layout: Layout
    batch: Batch
    each: list[Assembly]
    movers: list[Mover]
    stages: Stages
    find_potentials: list[BoundPass]  # of a mixture's terms
    find_mobilities: list[BoundPass]
    faults: list[BaseException]


def in_turn(*groups: list[BoundPass]) -> BoundPass | None:
    passes = [one for group in groups for one in group]
    return chained(passes) if passes else None


def _mover(parts: Assembly, whole: Batch, stages: Stages, species: int) -> Mover:
    plan, layout, model, own = parts.plan, parts.layout, parts.plan.model, parts.batch
    s = Mover(grid=layout.geometry, stream=own.stream, faces=parts.faces, status=whole.thin.status)
    s.lanes = lanes = build_lanes(own.stream)
    lanes.busy, lanes.counts, lanes.least_density = (
        whole.lanes.busy,
        whole.lanes.counts,
        whole.lanes.least_density,
    )
    lanes.reached, s.stage = stages.own_reached[species * WIDTH :], stages.stage[species * layout.size :]
    s.limiter, s.tally, s.has_ideal_term = build_limiter(layout), own.tally.add, bool(model.bulk.ideal_weight)
    s.is_noisy, s.mobility = plan.is_noisy, model.mobility_at(model.typical_density)
    with np.errstate(all="ignore"):
        s.may_empty = bool(np.isfinite(model.bulk.local.potential(np.zeros(1))).all())
    if plan.is_noisy:
        add_normals(own.stream, layout, plan.settings.ensemble.generator)
    parts.faces.update_potential = BoundPass(free_energy.update_potential, parts.energy)
    return s


def build_staged(
    complete: Callable[[Frame], None], plan: Plan, lanes: int, faults: list[BaseException]
) -> tuple[Batch, Totals]:
    if plan.species:
        layout, batch, each, terms = assemble_all(plan, lanes, faults)
        energy, potentials = (
            BoundPass(coupling.free_energy, terms),
            [BoundPass(coupling.find_potentials, terms)],
        )
    else:
        each, potentials = [assemble(plan, lanes, faults)], []
        layout, batch, energy = (
            each[0].layout,
            each[0].batch,
            BoundPass(free_energy.free_energy, each[0].energy),
        )
    batch.lanes.least_density = -np.inf if layout.box.is_signed else 0.0
    s = Stages(
        species=len(each), size=layout.size, reached=batch.lanes.reached, stage=layout.field(len(each))
    )
    s.own_reached = aligned_zeros(len(each) * WIDTH)
    movers = [_mover(parts, batch, s, species) for species, parts in enumerate(each)]
    mobilities = [parts.find_mobility for parts in each if parts.find_mobility]
    complete(Frame(plan, layout, batch, each, movers, s, potentials, mobilities, faults))
    batch.step, batch.is_repaired_alone = BoundPass(step, s), True
    add_reactions(plan, batch, each[0], faults)
    add_halving(batch)
    measured = energy if plan.system.has_energy else None
    if plan.species and (watched := plan.settings.statistics.first_passage):
        watch(plan, layout, measured, batch, watched)
    return batch, build_totals(layout, batch.grid, measured, plan.gauges.of_cells)
