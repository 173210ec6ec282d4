"""A case made ready to run: its model, its step and its schedule."""

import math
from dataclasses import dataclass, field

import msgspec
import numpy as np

from fddft_mpi.case.case import change
from fddft_mpi.case.fields import FieldFunction
from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.model import Model, build_model
from fddft_mpi.engines.hopping import step_length
from fddft_mpi.planning.rounding import rounds_start
from fddft_mpi.planning.schedule import Schedule, require_few_samples, resolve_time
from fddft_mpi.planning.stability import Stiffness
from fddft_mpi.planning.step_choice import StepChoice
from fddft_mpi.version import FORMAT_VERSION

# Where the densities of a run come from.
FIELDS, PARTICLES, LAMMPS = "fields", "particles", "lammps"


@dataclass(frozen=True)
class Outlook:
    """What the noise-free pilot expects of a run of fields."""

    step_errors: dict[str, float] = field(default_factory=dict)  # by subject
    densest: float = 0.0
    fewest_particles: float = math.inf  # in a cell that particles can reach, late in the run
    at_rest: bool = True


@dataclass(frozen=True, eq=False)
class Plan:
    settings: Settings  # with the step and the sampling interval filled in
    model: Model
    schedule: Schedule
    stiffness: Stiffness
    outlook: Outlook
    source: str = FIELDS
    begun_in: int = FORMAT_VERSION  # the format whose defaults hold

    @property
    def stops_at_passage(self) -> bool:
        passage = self.settings.statistics.first_passage
        return bool(passage and passage.stop)

    @property
    def tests_between_steps(self) -> bool:
        passage = self.settings.statistics.first_passage
        if not (passage and passage.between_steps) or self.settings.scheme.noise == "none":
            return False
        return self.source == FIELDS and (passage.observable != "mean_density" or bool(self.model.reservoirs))

    @property
    def has_thin_cells(self) -> bool:
        """Whether any cell may move whole particles."""
        scheme = self.settings.scheme
        return self.source == FIELDS and (scheme.positivity == "whole-particles" or scheme.noise == "hopping")

    @property
    def rounds_start(self) -> bool:
        return rounds_start(self.model, self.settings) and self.source == FIELDS

    @property
    def fastest_exit(self) -> np.ndarray | float:
        """A cell that particles would leave at a higher rate is slowed to this one."""
        if self.settings.scheme.noise == "hopping" and not self.model.interacts:
            return np.where(self.stiffness.reachable, np.inf, self.stiffness.exit_limit(0.0))
        return self.stiffness.exit_limit(1 / self.schedule.step)

    @property
    def kept(self) -> int:
        return min(self.settings.output.keep_trajectories, self.settings.ensemble.trajectories)

    @property
    def particles_per_cell(self) -> float:
        """N_c in the cell of a typical particle at the start, or in the thinnest reservoir if that is fewer."""
        initial = self.model.initial
        typical = (initial**2).sum() / initial.sum() if initial.any() else 0.0
        densities = [density for density in (typical, *self.model.reservoirs.values()) if density > 0]
        return float(min(densities, default=0.0)) * self.model.grid.cell_volume


def _default_step(
    choice: StepChoice, model: Model, settings: Settings, stiffness: Stiffness, source: str
) -> float:
    if source != FIELDS:  # particles take substeps of their own
        gaussian = change(settings, "scheme", integrator="heun", positivity="bridge", noise="face")
        return StepChoice(
            model, gaussian, Stiffness(model, gaussian.scheme, settings.time.end)
        ).for_variance_alone()
    if settings.scheme.noise == "hopping" and not model.interacts:
        return choice.shortened(step_length.default_step(model, settings, stiffness))
    return choice.shortened(choice.longest())


def make_plan(
    settings: Settings,
    potential_function: FieldFunction | None = None,
    source: str = FIELDS,
    begun_in: int = FORMAT_VERSION,
) -> Plan:
    require_few_samples(settings.time)  # first, as the default step is fitted to the interval
    model = build_model(settings, potential_function)
    stiffness = Stiffness(model, settings.scheme, settings.time.end)
    choice, outlook = StepChoice(model, settings, stiffness), Outlook()
    step = settings.time.step or _default_step(choice, model, settings, stiffness, source)
    time = resolve_time(settings.time, step)
    if source == FIELDS:
        assert time.step and time.sample_every
        if settings.scheme.noise == "hopping":
            step_length.require_countable(model, time, stiffness)
        late = choice.states[-1][stiffness.reachable].min() * model.grid.cell_volume
        outlook = Outlook(
            choice.errors(time.step, time.sample_every), choice.densities[-1], late, choice.at_rest
        )
    settings = msgspec.structs.replace(settings, time=time)
    return Plan(settings, model, Schedule.of(time), stiffness, outlook, source, begun_in)
