"""The errors that a step causes, and the longest step that keeps each within `time.bias`."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fddft_mpi import limits
from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.model import Model
from fddft_mpi.planning import pilot
from fddft_mpi.planning.drive import Drive, drives_of
from fddft_mpi.planning.settling import settled
from fddft_mpi.planning.stability import Stiffness

_LONGEST_Z = {"split-heun": 1.5}  # else 1: half of the stability limit
_PASSAGE_ERROR, _THIN_PASSAGE_ERROR = 0.3, 0.2  # of a waiting time, over z²; and over z in thin cells
_FEW = 0.3  # particles: in a cell with fewer, they seldom meet
_CURRENT_ERROR = 0.02  # over z, as measured where cells turn thin and thick along a gradient
_TURNING = (12, 30)  # the mean counts at which they do
_TRIALS = 6  # of an estimate that is dear


class Estimate(NamedTuple):
    subject: str  # what the error is of
    error: Callable[[float], float]  # at a step
    order: int
    is_dear: bool = False


def passage_error(z: float, thin: float | np.ndarray) -> float:
    return float(_PASSAGE_ERROR * z * z + _THIN_PASSAGE_ERROR * thin * z)


class Choice(ABC):
    """The search for a step, given the estimates of its errors."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._scheme, self._end = settings, settings.scheme, settings.time.end
        self._interval = min(settings.time.sample_every or self._end / 100, self._end)
        self._known: dict[tuple[str, float, float], float] = {}

    @abstractmethod
    def _estimates(self) -> list[Estimate]: ...

    def _stride(self, step: float) -> int:
        return max(1, round(self._interval / step))

    def _lag(self, step: float) -> int:
        """In steps. A variance forgets its start twice as fast as a density does."""
        measures_lags = self._settings.time.equilibrate is not None and self._settings.statistics.lags
        return self._stride(step) * (1 if measures_lags else 2)

    def _error(self, estimate: Estimate, step: float) -> float:
        if (key := (estimate.subject, step, self._interval)) not in self._known:
            self._known[key] = estimate.error(step)
        return self._known[key]

    def _stride_for(self, estimate: Estimate, stride: int) -> int:
        """The steps between samples, from `stride` up, that bring this error within the bias."""

        def excess(stride: int) -> float:
            return self._error(estimate, self._interval / stride) / self._settings.time.bias

        too_few = stride - 1
        for _ in range(_TRIALS if estimate.is_dear else 64):
            if stride > limits.MAX_STEPS or excess(stride) <= 1:
                break
            growth = min(max(excess(stride) ** (1 / estimate.order), 1.2), 16.0 if estimate.is_dear else 2.0)
            too_few, stride = stride, math.ceil(stride * growth)
        while not estimate.is_dear and stride - too_few > 1 + stride // 100:
            middle = (too_few + stride) // 2
            too_few, stride = (too_few, middle) if excess(middle) <= 1 else (middle, stride)
        return stride

    def shortened(self, step: float, estimates: list[Estimate] | None = None) -> float:
        """To a whole share of the sampling interval, at which every error is within the bias."""
        stride = math.ceil(min(self._interval / step * (1 - 1e-9), 2.0 * limits.MAX_STEPS))
        for estimate in self._estimates() if estimates is None else estimates:
            stride = self._stride_for(estimate, stride)
        return self._interval / stride

    def errors(self, step: float, interval: float) -> dict[str, float]:
        """By subject."""
        self._interval = interval
        return {estimate.subject: self._error(estimate, step) for estimate in self._estimates()}


class StepChoice(Choice):
    def __init__(self, model: Model, settings: Settings, stiffness: Stiffness) -> None:
        super().__init__(settings)
        self._model, self.stiffness, self._engine = model, stiffness, stiffness.engine

    def _thin(self, density: np.ndarray | float) -> np.ndarray:
        return self._engine.thin_share(self._scheme, density * self._model.grid.cell_volume)

    @functools.cached_property
    def at_rest(self) -> bool:
        return pilot.is_at_rest(self._model, self._end)

    @functools.cached_property
    def _path(self) -> dict[float, np.ndarray]:
        model = self._model
        return pilot.follow(model, self.stiffness, self._end) if model.interacts else {0.0: model.initial}

    @functools.cached_property
    def states(self) -> list[np.ndarray]:
        """Densities that the mean field passes through, the last of them late in the run."""
        model = self._model
        if self.at_rest:
            return [model.initial]
        path = self._path
        later = np.linspace(0, self._end, 9) if model.is_driven else np.array([self._end])
        if model.heating:
            later = np.union1d(later, model.heating.extremes)
        return [*path.values(), *(settled(model, float(t)) for t in later if t > max(path))]

    @functools.cached_property
    def densities(self) -> list[float]:
        """Those that set the bias: the usual one, the highest, the highest in thin cells, and a liquid to come."""
        model, volume = self._model, self._model.grid.cell_volume
        found = [float(model.initial[~model.solid].mean()), model.densest_start]
        for state in map(model.smoothed, self.states):
            thin = state[(self._thin(state) > 0.5) & (state * volume > _FEW)]
            found += [float(state.max()), *([float(thin.max())] if len(thin) else [])]
        for bulk in (now.bulk for now in model.extremes if model.interacts):
            if (phases := bulk.coexistence) and max(found) > phases[0]:
                fed = [
                    bulk.density_at(bulk.chemical_potential(rho), True)
                    for rho in model.reservoirs.values()
                    if rho
                ]
                found += [*phases, *filter(None, fed)]
        if model.mobility:  # the fluid may be quickest at any density
            met = self.stiffness.densities_met
            found.append(float(met[np.argmax([self.stiffness.fastest_rate(rho) for rho in met])]))
        return sorted(set(found))

    @functools.cached_property
    def _unevenness(self) -> float:
        """By how much the states are stiffer than the uniform fluids of their densities."""
        model, uniform = self._model, max(map(self.stiffness.fastest_rate, self.densities))
        if not (model.is_uneven and uniform) or np.ptp(self.states) == 0:
            return 1.0
        field = pilot.MeanField(model, self.stiffness.exit_limit(uniform))
        passed = self.states if self.at_rest else list(self._path.values())
        measured = pilot.FastestRate(field.change, model.grid.shape, model.grid.axes, turns=12)
        return max(1.0, *(measured.at(state, 0.0, model.densest_start) / uniform for state in passed[::-1]))

    def variance_error(self, step: float, densities: list[float]) -> float:
        return max(self.stiffness.variance_error(step, rho, float(self._thin(rho))) for rho in densities)

    @functools.cached_property
    def _thin_particles(self) -> float:
        """The share of all particles that are in thin cells, at most."""
        floor = self._model.floor
        return max(float(np.average(self._thin(state), weights=state + floor)) for state in self.states)

    @property
    def _stiffest(self) -> float:
        return (
            max(self.densities, key=self.stiffness.fastest_rate)
            if self._model.mobility
            else self.densities[-1]
        )

    def _memory_error(self, step: float) -> float:
        return self.stiffness.memory_error(step, self._lag(step), self._stiffest, self._thin_particles)

    def _passage_error(self, step: float) -> float:
        """Within a step, the observable is taken to wander freely. The number of particles does so at the sides."""
        model, passage = self._model, self._settings.statistics.first_passage
        density, share = self._stiffest, 1.0
        if passage and passage.observable == "mean_density":
            density = max(model.reservoirs.values())
            share = min(model.grid.shape[axis] for axis, _ in model.reservoirs) ** -1.0
        z = step * self.stiffness.fastest_rate(density)
        thin = 0.0 if self._engine.exact_step else self._thin(density)
        return share * passage_error(z, thin)

    @property
    def _counts_mixed_faces(self) -> bool:
        """Whether transfers are added up where hops and Gaussian fluxes meet."""
        settings, volume = self._settings, self._model.grid.cell_volume
        tallies = settings.statistics.currents or any(keys.through for keys in settings.observables.values())
        if not tallies or self._scheme.positivity != "whole-particles":
            return False
        if self.at_rest and not (self._model.force.acts or np.ptp(self._model.initial[~self._model.solid])):
            return False  # there is no mean current, and the variance of a count has no such bias
        counts = np.array(self.states)[:, self.stiffness.reachable] * volume
        return bool(counts.max() > _TURNING[0] and counts.min() < _TURNING[1])

    def _current_error(self, step: float) -> float:
        return _CURRENT_ERROR * step * self.stiffness.fastest_rate(self.densities[-1])

    @functools.cached_property
    def _drives(self) -> dict[str, list[Drive]]:
        if not self._model.is_driven:
            return {}
        shapes = (state / max(state.max(), self._model.floor) for state in self.states)
        return drives_of(self._model, self._end, self._interval, functools.reduce(np.maximum, shapes))

    @property
    def events(self) -> set[float]:
        """The time of the sharpest change of each drive."""
        return {drive.events[0] for drives in self._drives.values() for drive in drives if drive.events}

    def _drive_error(self, key: str, step: float) -> float:
        at_start = self._scheme.integrator in ("euler", "milstein") and self._scheme.theta != 0.5
        at_start &= self._scheme.positivity != "whole-particles" and not self._model.changes_conditions
        return max(drive.error(step, self._interval, 0.0 if at_start else 0.5) for drive in self._drives[key])

    def _transient_error(self, step: float) -> float:
        model, scheme, stride = self._model, self._scheme, self._stride(step)
        order = "thin" if scheme.positivity == "whole-particles" else "second"
        if self._engine.all_thin or (scheme.integrator in ("euler", "milstein") and scheme.theta != 0.5):
            order = "first"
        steps = min(pilot.affordable(model, 384) // 6, max(2, round(self._end / step)))
        starts = [(0.0, model.initial)]
        for before in sorted({int(event / step) - 1 for event in self.events}):
            if before > steps // 2:
                t = max(0.0, min(before * step, self._end - steps * step))
                starts.append((t, settled(model, t)))
        limit = self.stiffness.exit_limit(1 / step)
        return max(pilot.transient_error(model, start, step, stride, steps, limit, order) for start in starts)

    def _drive_estimates(self) -> list[Estimate]:
        return [
            Estimate(
                f"the response to the changes of {key}", functools.partial(self._drive_error, key), 2, True
            )
            for key in self._drives
        ]

    def _estimates(self) -> list[Estimate]:
        passage, noisy, found = self._settings.statistics.first_passage, self._scheme.noise != "none", []
        if noisy and not self._engine.exact_step:
            found.append(
                Estimate("the variance of a cell", lambda step: self.variance_error(step, self.densities), 2)
            )
        if not self._engine.exact_step:
            found.append(Estimate("the change from one sample to the next", self._memory_error, 2))
        if self._counts_mixed_faces:
            found.append(Estimate("the mean current", self._current_error, 1))
        wanders = passage and (passage.observable != "mean_density" or self._model.reservoirs)
        if noisy and passage and passage.between_steps and wanders:
            found.append(Estimate("the first-passage time", self._passage_error, 2))
        found += self._drive_estimates()
        if not (self._engine.exact_step or self.at_rest):
            found.append(Estimate("the mean density", self._transient_error, 1, True))
        return found

    def longest(self) -> float:
        """Well within the stability limit, and with no chance of a hop above 1."""
        z = _LONGEST_Z.get(self._scheme.integrator, 1.0) if not self._engine.all_thin else 1.0
        step = z / self._unevenness / max(*map(self.stiffness.fastest_rate, self.densities), 1 / self._end)
        may_hop = self._engine.all_thin or self._scheme.positivity == "whole-particles"
        return min(step, 1 / self.stiffness.leaving_rate) if may_hop else step

    def for_variance_alone(self) -> float:
        """For what needs only a time scale of the grid, and of the changes of the temperature and the force."""
        densities = [self._model.densest_start]
        longest = 1 / max(self.stiffness.fastest_rate(densities[0]), 1 / self._end)
        drives = self._drive_estimates() if self._model.changes_conditions else []
        return self.shortened(
            longest, [Estimate("", lambda step: self.variance_error(step, densities), 2), *drives]
        )

    def errors(self, step: float, interval: float) -> dict[str, float]:
        """By subject. The pilot is explicit, and cannot judge a step that only an implicit scheme can take."""
        self._interval = interval
        stable = step <= self.stiffness.limit(self._model.densest_start, theta=0.0)
        estimates = [one for one in self._estimates() if stable or one.error != self._transient_error]
        return {estimate.subject: self._error(estimate, step) for estimate in estimates}
