"""A case made ready to run: its model, its step and its schedule."""

import functools
import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from fddft_mpi.case.case import change
from fddft_mpi.case.schema import Settings, TimeSection
from fddft_mpi.domain.grid import Grid
from fddft_mpi.domain.observables import OfCells, face_count
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.gauges import Gauges
from fddft_mpi.planning.mixtures.mixture import Mixture, System
from fddft_mpi.planning.schedule import Schedule, resolve_time
from fddft_mpi.planning.stability import Stiffness
from fddft_mpi.planning.step_choice import StepChoice
from fddft_mpi.version import FORMAT_VERSION


@dataclass(frozen=True)
class Outlook:
    """What the noise-free pilot expects of a run of fields."""

    step_errors: dict[str, float] = field(default_factory=dict)  # by subject
    densest: float = 0.0
    fewest_particles: float = math.inf  # in a cell that particles can reach, late in the run
    at_rest: bool = True
    stability_limit: float = math.inf  # the longest stable step at the start


@dataclass(frozen=True, eq=False)
class Plan:
    settings: Settings  # with the step and the sampling interval filled in
    system: System
    schedule: Schedule
    own_stiffness: Stiffness | None  # of a single fluid
    outlook: Outlook
    engine: Engine
    begun_in: int = FORMAT_VERSION  # the format whose defaults hold
    parts: tuple["Plan", ...] = ()  # of a mixture: each species as if it were alone

    @classmethod
    def of(cls, settings: Settings, model: Model, engine: Engine, begun_in: int) -> "Plan":
        stiffness = Stiffness(model, settings.scheme, settings.time.end, engine)
        choice = StepChoice(model, settings, stiffness)
        time = resolve_time(settings.time, settings.time.step or engine.default_step(settings, model, choice))
        assert time.step and time.sample_every
        settings = msgspec.structs.replace(settings, time=time)
        plan = cls(settings, model, Schedule.of(time), stiffness, Outlook(), engine, begun_in)
        plan.require_supported()
        if not engine.on_grid:
            return plan
        late = choice.states[-1][stiffness.reachable].min() * model.grid.cell_volume
        errors = choice.errors(time.step, time.sample_every)
        limit = stiffness.limit(model.densest_start)
        return replace(plan, outlook=Outlook(errors, choice.densities[-1], late, choice.at_rest, limit))

    def require_supported(self) -> None:
        settings, engine = self.settings, self.engine
        engine.require_supported(self)
        if settings.output.keep_final and not engine.simulates:
            raise InputError(
                "output.keep_final is true, but an import has no states to keep. Remove it; "
                "output.keep_trajectories keeps the densities."
            )
        engine.require_gauges(self.gauges)

    @property
    def model(self) -> Model:
        """For what knows one species only. `system` and `grid` serve any number."""
        assert isinstance(self.system, Model), "a mixture has no single model"
        return self.system

    @property
    def stiffness(self) -> Stiffness:
        assert self.own_stiffness, "a mixture has no single stiffness"
        return self.own_stiffness

    @property
    def mixture(self) -> Mixture | None:
        return self.system if isinstance(self.system, Mixture) else None

    @property
    def grid(self) -> Grid:
        return self.system.grid

    @property
    def species(self) -> tuple[str, ...]:
        """Their names. A case without [species] has none."""
        return self.system.species

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the densities of a trajectory: the grid's, after the species if there are any."""
        return self.system.initial.shape

    @property
    def width(self) -> int:
        """How many densities that is."""
        return self.system.initial.size

    @property
    def momenta(self) -> int:
        """How many a trajectory has: with inertia, one for each species and face."""
        return len(self.system.models) * face_count(self.grid) * bool(self.system.models[0].mass)

    def with_time(self, time: TimeSection) -> "Plan":
        """That of the same case over other times, whose step is known. It has no outlook."""
        settings = msgspec.structs.replace(self.settings, time=time)
        plan = replace(self, settings=settings, schedule=Schedule.of(time), outlook=Outlook())
        if self.parts:
            return replace(plan, parts=tuple(part.with_time(time) for part in self.parts))
        model = self.model.until(time.end)
        return replace(
            plan, system=model, own_stiffness=Stiffness(model, settings.scheme, time.end, self.engine)
        )

    def propagator(self) -> Any:
        """What moves its trajectories. This loads the compiled code."""
        if (states := self.settings.initial.loaded_states) is None:
            return self.engine.propagator(self)
        # The noise that made the states must not come again, so theirs is a part of the seed.
        digest = hashlib.sha256(f"{self.settings.ensemble.seed} {states.checksum}".encode()).digest()
        seed = int.from_bytes(digest[:8], "little") >> 1
        return self.engine.propagator(replace(self, settings=change(self.settings, "ensemble", seed=seed)))

    @functools.cached_property
    def gauges(self) -> Gauges:
        return Gauges.of(self.settings, self.system)

    @property
    def source(self) -> str:
        """Where the densities come from, as a results file names it."""
        return self.engine.source

    @property
    def is_noisy(self) -> bool:
        return self.engine.is_noisy(self.settings.scheme)

    @property
    def keeps_old_bits(self) -> bool:
        """Whether the statistics forgo the faster ways that differ from format 1 in the last place."""
        return self.begun_in == 1 or self.settings.ensemble.generator == "threefry"

    @property
    def stops_at_passage(self) -> bool:
        passage = self.settings.statistics.first_passage
        return bool(passage and passage.stop)

    @property
    def tests_between_steps(self) -> bool:
        passage = self.settings.statistics.first_passage
        if not (passage and passage.between_steps) or self.settings.scheme.noise == "none":
            return False
        if isinstance(watched := self.gauges.watched, OfCells) and not watched.is_continuous:
            return False
        if self.parts:
            is_summed = watched.kind == "integral" if isinstance(watched, OfCells) else watched is not None
            return self.engine.on_grid and is_summed
        return self.engine.on_grid and (passage.observable != "mean_density" or bool(self.model.reservoirs))

    @property
    def has_thin_cells(self) -> bool:
        """Whether any cell may move whole particles."""
        engine = self.engine
        return engine.all_thin or (engine.on_grid and self.settings.scheme.positivity == "whole-particles")

    @property
    def rounds_start(self) -> bool:
        """Whether trajectories start from counts that were made whole at random."""
        return self.engine.rounds_start(self.settings, self.system)

    @property
    def fastest_exit(self) -> np.ndarray | float:
        """A cell that particles would leave at a higher rate is slowed to this one."""
        if self.engine.exact_step:
            return np.where(self.stiffness.reachable, np.inf, self.stiffness.exit_limit(0.0))
        return self.stiffness.exit_limit(1 / self.schedule.step)

    @property
    def kept(self) -> int:
        return min(self.settings.output.keep_trajectories, self.settings.ensemble.trajectories)

    @functools.cached_property
    def resume_sample(self) -> int:
        """The last that a run to a later end would take in the very same way."""
        last, interval = self.schedule.even_samples - 1, self.settings.time.sample_every or 0
        is_timed = self.system.is_driven or any(one.expression.uses("t") for one in self.gauges.of_cells)
        is_rounded_off = is_timed and self.schedule.times[last] != last * interval
        return max(last - 1, 1) if is_rounded_off else last

    @property
    def state_samples(self) -> set[int]:
        """Those at which the states of trajectories are worth keeping."""
        return {self.resume_sample, len(self.schedule.times) - 1}

    @property
    def counts_particles(self) -> bool:
        """An order parameter does not, nor does the thickness of a film."""
        return self.settings.fluid.ideal or not any(
            one.box.is_signed or one.mobility for one in self.system.models
        )

    @property
    def particles_per_cell(self) -> float:
        """N_c in the cell of a typical particle at the start, or in the thinnest reservoir if that is fewer."""
        if self.parts:
            return min(filter(None, (part.particles_per_cell for part in self.parts)), default=0.0)
        if not self.counts_particles:
            return 0.0
        initial = self.model.initial
        typical = (initial**2).sum() / initial.sum() if initial.any() else 0.0
        densities = [density for density in (typical, *self.model.reservoirs.values()) if density > 0]
        return float(min(densities, default=0.0)) * self.model.grid.cell_volume
