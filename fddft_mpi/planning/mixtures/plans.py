"""The plan of a mixture, with one for each of its species."""

from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from fddft_mpi.case.case import change
from fddft_mpi.case.mixtures import views
from fddft_mpi.case.schema import Settings, TimeSection
from fddft_mpi.errors import InputError
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.mixtures.course import Course
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.mixtures.models import species_settings
from fddft_mpi.planning.mixtures.step_choice import CouplingChoice, IndependentChoice, SpeciesChoice
from fddft_mpi.planning.plan import Outlook, Plan
from fddft_mpi.planning.schedule import Schedule, resolve_time
from fddft_mpi.planning.stability import Stiffness
from fddft_mpi.planning.step_choice import StepChoice


@dataclass(frozen=True)
class CoupledOutlook(Outlook):
    compositions: np.ndarray = field(
        kw_only=True
    )  # [composition][species]: those that the step was judged at


def view_of(settings: Settings, name: str) -> Settings:
    """A species that is counted anywhere has all its transfers added up."""
    is_counted = any(keys.through and keys.species in (None, name) for keys in settings.observables.values())
    return change(
        species_settings(settings, name), "statistics", currents=settings.statistics.currents or is_counted
    )


class _Planner:
    def __init__(self, settings: Settings, mixture: Mixture, engine: Engine, alone: Engine) -> None:
        self._settings, self._mixture, self._alone = settings, mixture, alone
        self._views, self.each, self.course = [view_of(settings, name) for name in mixture.species], [], None
        scheme, end = settings.scheme, settings.time.end
        for name, view, model in zip(mixture.species, self._views, mixture.models, strict=True):
            with views.naming(views.species_keys(settings, name)):
                self.each.append(StepChoice(model, view, Stiffness(model, scheme, end, alone)))
        self.choice: CouplingChoice | IndependentChoice
        if not (engine.on_grid and (mixture.interacts or mixture.reactions)):
            self.choice = IndependentChoice(mixture, settings, alone, self.each)
            return
        self.course = course = Course(mixture, end, [one.stiffness for one in self.each])
        for index, (view, model, lift) in enumerate(
            zip(self._views, mixture.models, course.lifts, strict=True)
        ):
            stiffness = self.each[index].stiffness
            if not stiffness.reachable[~model.solid].all():
                stiffness = Stiffness(model, scheme, end, alone, lift)
            self.each[index] = SpeciesChoice(model, view, stiffness, course, index)
        self.choice = CouplingChoice(mixture, settings, engine, course, self.each)

    def default_step(self) -> float:
        steps = []
        for index, (name, model) in enumerate(zip(self._mixture.species, self._mixture.models, strict=True)):
            with views.naming(views.species_keys(self._settings, name)):
                steps.append(self._alone.default_step(self._views[index], model, self.each[index]))
        if not self._alone.on_grid:
            return min(steps)
        return self.choice.shortened(min(*steps, self.choice.longest()))

    def part(self, index: int, time: TimeSection, begun_in: int) -> Plan:
        model, choice = self._mixture.models[index], self.each[index]
        view = msgspec.structs.replace(self._views[index], time=time)
        plan = Plan(view, model, Schedule.of(time), choice.stiffness, Outlook(), self._alone, begun_in)
        assert time.step and time.sample_every
        with views.naming(views.species_keys(self._settings, self._mixture.species[index])):
            plan.require_supported()
            if not self._alone.on_grid:
                return plan
            errors = choice.errors(time.step, time.sample_every)
        late = choice.states[-1][choice.stiffness.reachable].min() * model.grid.cell_volume
        limit = choice.stiffness.limit(model.densest_start)
        return replace(plan, outlook=Outlook(errors, choice.densities[-1], late, choice.at_rest, limit))


def plan_mixture(settings: Settings, mixture: Mixture, engine: Engine, begun_in: int) -> Plan:
    if (alone := engine.for_species(mixture)) is None:
        raise InputError(
            f"The source {engine.source} takes no [species]. Run the fields, or give one species."
        )
    planner = _Planner(settings, mixture, engine, alone)
    time = resolve_time(settings.time, settings.time.step or planner.default_step())
    assert time.step and time.sample_every
    parts = tuple(planner.part(index, time, begun_in) for index in range(len(mixture.species)))
    settings = msgspec.structs.replace(settings, time=time)
    plan = Plan(settings, mixture, Schedule.of(time), None, Outlook(), engine, begun_in, parts)
    plan.require_supported()
    if not engine.on_grid:
        return plan
    errors = planner.choice.errors(time.step, time.sample_every) | {
        f"{views.renamed(subject, views.species_keys(settings, name))}, for species {name}": error
        for name, part in zip(mixture.species, parts, strict=True)
        for subject, error in part.outlook.step_errors.items()
    }
    limit = min(planner.choice.limit, *(part.outlook.stability_limit for part in parts))
    at_rest = all(part.outlook.at_rest for part in parts)
    if planner.course is None:
        return replace(plan, outlook=Outlook(errors, at_rest=at_rest, stability_limit=limit))
    compositions = planner.course.compositions
    return replace(
        plan,
        outlook=CoupledOutlook(errors, at_rest=at_rest, stability_limit=limit, compositions=compositions),
    )


def planned_until(plan: Plan, time: TimeSection) -> Plan:
    """`Plan.with_time`, but with a pilot of its own where that decides which cells are slowed."""
    other = plan.with_time(time)
    if not (isinstance(plan.outlook, CoupledOutlook) and plan.mixture):
        return other
    mixture = replace(plan.mixture, models=tuple(part.model for part in other.parts))
    return plan_mixture(other.settings, mixture, plan.engine, plan.begun_in)
