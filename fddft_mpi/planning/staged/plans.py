"""The plan of a fluid or a mixture whose engine brings its own choice of the step."""

from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from fddft_mpi.case.schema import Settings, TimeSection
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.mixtures.mixture import System
from fddft_mpi.planning.mixtures.plans import view_of
from fddft_mpi.planning.plan import Outlook, Plan
from fddft_mpi.planning.schedule import Schedule, resolve_time
from fddft_mpi.planning.staged.choice import StagedChoice
from fddft_mpi.planning.staged.semi_implicit import ImplicitPart


@dataclass(frozen=True)
class StagedOutlook(Outlook):
    compositions: np.ndarray = field(
        kw_only=True
    )  # [composition][species]: those that the step was judged at
    implicit_part: ImplicitPart | None = field(kw_only=True)


def plan_staged(settings: Settings, system: System, engine: Engine, begun_in: int) -> Plan:
    choice: StagedChoice = engine.own_choice(settings, system, engine)
    time = resolve_time(settings.time, settings.time.step or choice.shortened(choice.longest()))
    assert time.step and time.sample_every
    settings, schedule = msgspec.structs.replace(settings, time=time), Schedule.of(time)
    outlook = StagedOutlook(
        choice.errors(time.step, time.sample_every),
        densest=float(choice.compositions.max()),
        fewest_particles=float(choice.compositions.min()) * system.grid.cell_volume,
        at_rest=choice.at_rest,
        stability_limit=choice.limit,
        compositions=choice.compositions,
        implicit_part=getattr(choice, "part", None),
    )
    plan = Plan(
        settings, system, schedule, None if system.species else choice.alone[0], outlook, engine, begun_in
    )
    parts = [
        Plan(view_of(settings, name), model, schedule, stiffness, Outlook(), engine, begun_in)
        for name, model, stiffness in zip(system.species, system.models, choice.alone, strict=False)
    ]
    plan = replace(plan, parts=tuple(parts))
    plan.require_supported()
    return plan


def staged_until(plan: Plan, time: TimeSection) -> Plan:
    """`Plan.with_time`, but with an outlook of its own, since that decides what is implicit."""
    return plan_staged(
        msgspec.structs.replace(plan.settings, time=time), plan.system, plan.engine, plan.begun_in
    )
