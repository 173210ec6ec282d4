"""The errors that a step causes in a mixture whose species feel each other, or react."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.domain.observables import OfCells
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.drive import Drive
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.gauges import Gauges
from fddft_mpi.planning.mixtures import pilot
from fddft_mpi.planning.mixtures.course import Course
from fddft_mpi.planning.mixtures.linear import Linearised, reaction_leaps
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.pilot import affordable
from fddft_mpi.planning.reservoir_modes import reservoir_rate
from fddft_mpi.planning.stability import Stiffness
from fddft_mpi.planning.step_choice import Choice, Estimate, StepChoice, passage_error

_MOST_LEAPS = 64  # of the reactions in half a step of the pilot
_SOMETIMES, _MOSTLY = 0.1, 0.9  # shares of the time for which a cell is thin


def thin_patterns(settings: Settings, engine: Engine, counts: np.ndarray) -> list[np.ndarray]:
    """Which of these mean counts move whole particles: both ways, where some turn thin and thick."""
    share = engine.thin_share(settings.scheme, counts)
    sometimes, mostly = share > _SOMETIMES, share > _MOSTLY
    return [sometimes] if (sometimes == mostly).all() else [sometimes, mostly]


class SpeciesChoice(StepChoice):
    """What one species asks as an ideal gas, in the `states` through which the whole mixture takes it."""

    def __init__(
        self, model: Model, view: Settings, stiffness: Stiffness, course: Course, index: int
    ) -> None:
        super().__init__(model, view, stiffness)
        self.states, self.at_rest = [state[index] for _, state in course.states], course.at_rest
        self._unevenness = 1.0  # it is that of the whole

    def _estimates(self) -> list[Estimate]:
        """Alone it would take another way."""
        return [one for one in super()._estimates() if one.error != self._transient_error]


class CouplingChoice(Choice):
    def __init__(
        self, mixture: Mixture, settings: Settings, engine: Engine, course: Course, each: Sequence[StepChoice]
    ) -> None:
        super().__init__(settings)
        self._mixture, self._engine, self._course, self._each = mixture, engine, course, each
        self._linear = Linearised(mixture, course.compositions, self._end)
        self._thin = thin_patterns(settings, engine, course.compositions * mixture.grid.cell_volume)
        self._leaving, added, self._hurry = course.escapes([one.stiffness for one in each])
        self._reservoir_rate = reservoir_rate(mixture.terms, mixture.models)
        self._fastest = max(self._linear.fastest, self._reservoir_rate) + 2 * added
        if mixture.is_uneven:
            self._fastest = max(self._fastest, course.measured_rate([one.stiffness for one in each]))

    @functools.cached_property
    def _reaction_rate(self) -> float:
        """A particle meets at least one other, if it meets any."""
        network, one = self._mixture.reactions, 1 / self._mixture.grid.cell_volume
        if not network:
            return 0.0
        jacobians = [network.jacobian(np.maximum(each, one)) for each in self._course.compositions]
        return float(np.abs(np.linalg.eigvals(np.array(jacobians))).max())

    @property
    def limit(self) -> float:
        """The longest stable step at the start."""
        mixture = self._mixture
        cells = mixture.smoothed(mixture.initial)[:, ~mixture.solid]
        start = [*cells.T[cells.argmax(axis=1)], *map(mixture.reservoir_densities, mixture.reservoirs)]
        fastest = max(Linearised(mixture, np.array(start), self._end).fastest, self._reservoir_rate)
        return 2 / fastest if fastest else math.inf

    def longest(self) -> float:
        """Well within the stability limit, and with no chance of a hop above 1."""
        return 1 / max(self._fastest / 1.5, self._leaving, self._reaction_rate, 1 / self._end)

    def _variance_error(self, step: float) -> float:
        return max(self._linear.variance_error(step * (1 + self._hurry), thin) for thin in self._thin)

    def _memory_error(self, step: float) -> float:
        return max(self._linear.memory_error(step, self._lag(step), thin) for thin in self._thin)

    def _pattern_error(self, step: float) -> float:
        return max(self._linear.pattern_error(step, thin) for thin in self._thin)

    @functools.cached_property
    def _drives(self) -> dict[str, Drive]:
        coldest = self._mixture.models[0].coldest
        return {
            key: Drive(energy, self._end, coldest, {}, self._fastest)
            for term in self._mixture.terms
            for key, energy in term.drives.items()
        }

    def _drive_error(self, key: str, step: float) -> float:
        return self._drives[key].error(step, self._interval, 0.5)

    def _transient_error(self, step: float) -> float:
        mixture, order = self._mixture, "thin" if self._scheme.positivity == "whole-particles" else "second"
        steps = min(affordable(mixture.models[0], 192) // 6, max(2, round(self._end / step)))
        events = {t for one in self._each for t in one.events}
        events |= {drive.events[0] for drive in self._drives.values() if drive.events}
        starts = [(0.0, mixture.initial)]
        for before in sorted({int(event / step) - 1 for event in events}):
            if before > steps // 2:
                t = max(0.0, min(before * step, self._end - steps * step))
                starts.append((t, [state for when, state in self._course.path if when <= t][-1]))
        limits = [one.stiffness.exit_limit(1 / step) for one in self._each]
        order = "first" if self._engine.all_thin else order
        leaps = min(reaction_leaps(step / 2 * self._reaction_rate), _MOST_LEAPS)
        return max(
            pilot.transient_error(mixture, start, step, self._stride(step), steps, limits, order, leaps)
            for start in starts
        )

    def _estimates(self) -> list[Estimate]:
        found = [Estimate("the variance of a cell", self._variance_error, 2)] * (self._scheme.noise != "none")
        found.append(Estimate("the change from one sample to the next", self._memory_error, 2))
        if self._linear.has_patterns:
            found.append(Estimate("the growth or the travel of a pattern", self._pattern_error, 2))
        rates, compositions = (self._fastest, self._reaction_rate), self._course.compositions
        found += passage_estimates(self._mixture, self._settings, self._engine, rates, compositions)
        for key in self._drives:
            error = functools.partial(self._drive_error, key)
            found.append(Estimate(f"the response to the changes of {key}", error, 2, True))
        if not self._course.at_rest:
            found.append(Estimate("the mean density", self._transient_error, 1, True))
        return found


def passage_estimates(
    mixture: Mixture, settings: Settings, engine: Engine, rates: tuple[float, float], compositions: np.ndarray
) -> list[Estimate]:
    """`rates` are those of transport and of reactions. In a closed box only the latter change a total count."""
    passage, (fastest, reacting) = settings.statistics.first_passage, rates
    if not (passage and passage.between_steps) or settings.scheme.noise == "none":
        return []
    watched = Gauges.of(settings, mixture).watched
    if isinstance(watched, OfCells) and watched.is_total_count and not mixture.reservoirs:
        fastest = 0.0
    counts = compositions.max(axis=0) * mixture.grid.cell_volume
    thin = 0.0 if engine.exact_step else float(engine.thin_share(settings.scheme, counts).max())
    return [
        Estimate("the first-passage time", lambda step: passage_error(step * (fastest + reacting), thin), 2)
    ]


class IndependentChoice(Choice):
    """Species that feel nothing of each other share only a first passage."""

    limit = math.inf

    def __init__(
        self, mixture: Mixture, settings: Settings, engine: Engine, each: Sequence[StepChoice]
    ) -> None:
        super().__init__(settings)
        fastest = max(one.stiffness.fastest_rate(one.densities[-1]) for one in each)
        densest = np.array([[one.densities[-1] for one in each]])
        self._passage = passage_estimates(mixture, settings, engine, (fastest, 0.0), densest)

    def longest(self) -> float:
        return self._end

    def _estimates(self) -> list[Estimate]:
        return self._passage
