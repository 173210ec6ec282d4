"""The plan of a mixture, with one for each of its species."""

from dataclasses import replace

import msgspec

from fddft_mpi.case.case import change
from fddft_mpi.case.mixtures import views
from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.mixtures.models import species_settings
from fddft_mpi.planning.mixtures.step_choice import CouplingChoice
from fddft_mpi.planning.plan import Outlook, Plan
from fddft_mpi.planning.schedule import Schedule, resolve_time
from fddft_mpi.planning.stability import Stiffness
from fddft_mpi.planning.step_choice import StepChoice


def _view(settings: Settings, name: str) -> Settings:
    """A species that is counted anywhere has all its transfers added up."""
    is_counted = any(keys.through and keys.species in (None, name) for keys in settings.observables.values())
    return change(
        species_settings(settings, name), "statistics", currents=settings.statistics.currents or is_counted
    )


def _own_step(view: Settings, model: Model, engine: Engine) -> float:
    stiffness = Stiffness(model, view.scheme, view.time.end, engine)
    return engine.default_step(view, model, StepChoice(model, view, stiffness))


def plan_mixture(settings: Settings, mixture: Mixture, engine: Engine, begun_in: int) -> Plan:
    if (alone := engine.for_species(mixture)) is None:
        raise InputError(
            f"The source {engine.source} takes no [species]. Run the fields, or give one species."
        )
    each = {
        name: (_view(settings, name), model)
        for name, model in zip(mixture.species, mixture.models, strict=True)
    }
    choice, step = CouplingChoice(mixture, settings, engine), settings.time.step
    if step is None:
        step = choice.shortened(min(_own_step(view, model, alone) for view, model in each.values()))
    time, parts = resolve_time(settings.time, step), []
    assert time.step and time.sample_every
    for name, (view, model) in each.items():
        with views.naming(views.species_keys(settings, name)):
            parts.append(Plan.of(msgspec.structs.replace(view, time=time), model, alone, begun_in))
    settings = msgspec.structs.replace(settings, time=time)
    plan = Plan(settings, mixture, Schedule.of(time), None, Outlook(), engine, begun_in, tuple(parts))
    plan.require_supported()
    if not engine.on_grid:
        return plan
    errors = choice.errors(time.step, time.sample_every) | {
        f"{subject} of {name}": error
        for name, part in zip(mixture.species, parts, strict=True)
        for subject, error in part.outlook.step_errors.items()
    }
    limit = min(choice.limit, *(part.outlook.stability_limit for part in parts))
    return replace(plan, outlook=Outlook(errors, stability_limit=limit))
