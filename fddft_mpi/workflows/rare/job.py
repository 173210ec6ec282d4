"""A case made ready for splitting."""

import dataclasses
import math
from dataclasses import dataclass

import msgspec

from fddft_mpi import limits
from fddft_mpi.case import dynamics
from fddft_mpi.case.case import Case, change
from fddft_mpi.case.mixtures.views import key_of
from fddft_mpi.engines.registry import plan_of
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import parse
from fddft_mpi.keys import AXES
from fddft_mpi.planning.plan import Plan
from fddft_mpi.workflows.rare.coordinate import Coordinate, beyond_threshold, choose_coordinate

SHOTS = 32  # from each repeat's sample path
FEWEST_ANCESTORS = 4
FEWEST_WALKERS = 16
_FEWEST_SAMPLES = 4
_KEPT_PATHS = 16


@dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    repeats: int
    walkers: int
    coordinate: Coordinate

    @property
    def settled(self) -> int:
        """The sample from which the rate is measured."""
        schedule = self.plan.schedule
        return len(schedule.times) // 2 if schedule.first_stationary is None else schedule.first_stationary

    @property
    def kept_paths(self) -> int:
        return self.plan.settings.output.keep_trajectories or _KEPT_PATHS

    @property
    def stopping_plan(self) -> Plan:
        """Walkers always stop at their passage, and measure only what it watches."""
        passage = self.plan.settings.statistics.first_passage
        assert passage
        stopping = msgspec.structs.replace(passage, stop=True)
        settings = change(self.plan.settings, "statistics", first_passage=stopping)
        watched = {name: keys for name, keys in settings.observables.items() if name == passage.observable}
        return dataclasses.replace(self.plan, settings=msgspec.structs.replace(settings, observables=watched))

    def first_stream(self, repeat: int) -> int:
        """Each place in a repeat, and each of its shots, has a trajectory index of its own."""
        return (self.plan.settings.ensemble.first + repeat) * (self.walkers + SHOTS)


def _require_measurable(case: Case, watched: str) -> None:
    if keys := case.observables.get(watched):
        if keys.through:
            raise InputError(
                f"rare needs a steady rate, and observables.{watched}.through remembers all that has crossed since "
                't = 0. Watch the particles beyond the plane instead, as in { integral = "rho*(x > 5)" }.'
            )
        (kind,) = keys.kinds
        variables = ["rho", *case.settings.species, *AXES, "t"]
        if parse(getattr(keys, kind), f"observables.{watched}.{kind}", variables, inf=math.inf).uses("t"):
            raise InputError(
                f"rare needs a steady rate, so observables.{watched} cannot depend on t. Use fddft run."
            )
    if case.statistics.currents:
        raise InputError("rare does not measure statistics.currents. Remove it, or use fddft run.")


def make_job(case: Case, repeats: int, walkers: int, progress: str = "auto", is_part: bool = False) -> Job:
    passage = case.statistics.first_passage
    if passage is None:
        raise InputError(
            "rare needs statistics.first_passage. Give one, as in first_passage = { observable = "
            '"mean_density", threshold = 0.2 }, or start from the preset rare-nucleation.'
        )
    _require_measurable(case, passage.observable)
    if case.scheme.noise == "none":
        raise InputError('With scheme.noise = "none" nothing crosses a barrier. Choose a noise.')
    if case.ensemble.target_error:
        raise InputError("rare does not use ensemble.target_error. Remove it, and raise --repeats as needed.")
    if dynamics.has_inertia(case.settings):
        raise InputError(
            f"rare does not carry momenta, so it cannot have {key_of(case.settings, 'mass')}. Use fddft run."
        )
    if case.initial.states:
        raise InputError("rare cannot start from initial.states. Give initial.density, or use fddft run.")
    if case.output.keep_final:
        raise InputError("rare keeps no final states, as its walkers split. Remove output.keep_final.")
    if is_part and repeats < 1:
        raise InputError("--repeats must be at least 1.")
    if not is_part and repeats <= FEWEST_ANCESTORS:
        raise InputError(f"--repeats must be more than {FEWEST_ANCESTORS}, as the error comes from them.")
    if walkers < FEWEST_WALKERS:
        raise InputError(f"--walkers must be at least {FEWEST_WALKERS}.")
    if (case.ensemble.first + repeats) * (walkers + SHOTS) > limits.MAX_TRAJECTORIES:
        raise InputError("There are too few random streams. Lower --repeats, --walkers or ensemble.first.")
    plan = plan_of(case)
    if plan.species and plan.system.is_driven:
        raise InputError(
            "rare needs a steady rate, so no potential, force, field or temperature can depend on t. Use fddft run."
        )
    if plan.system.is_driven:
        raise InputError(
            "rare needs a steady rate, so fluid.potential cannot depend on t, nor can fluid.force or "
            "fluid.temperature. Use fddft run."
        )
    if case.initial.sample == "none" and beyond_threshold(plan, plan.system.initial) > 0:
        start = "The start" if plan.species else "initial.density"
        raise InputError(
            f"{start} is beyond statistics.first_passage.threshold already. Check it and its direction."
        )
    job = Job(plan, repeats, walkers, choose_coordinate(plan, progress))
    if len(plan.schedule.times) - job.settled <= _FEWEST_SAMPLES:
        raise InputError(
            f"rare splits its walkers at each sample, and needs at least {_FEWEST_SAMPLES} samples after "
            "time.equilibrate (by default, half of time.end). Shorten time.sample_every, or raise time.end."
        )
    return job
