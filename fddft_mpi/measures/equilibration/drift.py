"""The drift that the estimates themselves show, and whether it is significant."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fddft_mpi.measures.equilibration.variance_ratio import tail
from fddft_mpi.measures.equilibration.window import (
    ROUNDING,
    TOLERATED_BIAS,
    Window,
    models_of,
    profile_change,
)
from fddft_mpi.planning.plan import Plan

FALSE_ALARM = 5e-4  # for all the comparisons of a file together
_MANY_TRAJECTORIES = 32  # enough to trust the error of a variance


@dataclass(frozen=True)
class Drift:
    bias: float
    subject: str
    series: np.ndarray
    speed: int = 1  # what is quadratic in a mode relaxes twice as fast


class Comparisons:
    """Holds a leading stretch of the window against its second half. The errors are upper bounds."""

    def __init__(self, plan: Plan, window: Window, volume: float) -> None:
        self._plan, self._window, self._volume = plan, window, volume
        self._count, self._samples = window.trajectories, len(window.times)
        self._half = self._samples // 2
        self._stretches = [self._half >> halvings for halvings in range(self._half.bit_length())]
        self._level = FALSE_ALARM / (len(self._stretches) * (3 * window.mean.shape[1] + 1))
        self._level /= len(models_of(plan))
        # Trajectories can agree exactly by a conservation law, or by chance where particles are whole.
        floor = volume * (ROUNDING * window.density) ** 2
        if plan.engine.whole_counts or plan.has_thin_cells:
            floor += 1 / (volume * self._count)
        self._structure = np.nan_to_num(window.structure) + floor

    def _means_differ(self, change: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """`variance` is that of one trajectory at one time, which no average over time can exceed."""
        plan = self._plan
        if self._count == 1:
            return np.full(change.shape, not plan.is_noisy and plan.settings.initial.is_sharp)
        # A current or inertia carries waves along, so the stretches can be anticorrelated.
        carried = any(model.force.acts for model in models_of(plan)) or plan.system.is_driven
        carried |= not (plan.engine.simulates and plan.system.has_energy) or bool(
            plan.settings.reactions or plan.momenta
        )
        # Samples either renew the estimate of the variance, or are so alike that the change is small too.
        freedom = (self._count - 1) * min(self._half, 4)
        return tail(change**2 * self._count / ((4 if carried else 2) * variance), 1, freedom) < self._level

    def _structure_freedom(self, samples: int) -> np.ndarray:
        """The fewest degrees of freedom that S(k) can have when averaged over so many samples."""
        window, count = self._window, self._count
        measured = 2 * (self._structure**2).mean(axis=0) / (window.structure_error**2).mean(axis=0)
        # Of a Gaussian mode, count − 1 are certain. Heavy tails take some away.
        single = np.fmin(measured, count - 1)
        if count < _MANY_TRAJECTORIES:
            return single
        margin = 1 + 8 / math.sqrt(count)  # errors are estimates too
        single = np.fmax(single, np.fmin(measured / margin, 2 * (count - 1)))
        pooled = 2 * (self._structure.mean(axis=0) / window.pooled_error) ** 2 / margin
        return np.fmax(single, samples / (1 / single + self._samples / pooled))

    def _early_and_late(self, series: np.ndarray, stretch: int) -> tuple[np.ndarray, np.ndarray]:
        return series[:stretch].mean(axis=0), series[-self._half :].mean(axis=0)

    def _of_density(self, stretch: int) -> Iterator[Drift]:
        window, share = self._window, stretch / self._samples
        change = np.abs(np.subtract(*self._early_and_late(window.mean, stretch)))
        variance = self._structure.mean(axis=0) / self._volume
        bias = share * profile_change(change, window.density)
        if self._plan.is_noisy:  # a mean that moves is pooled as if it were a fluctuation
            bias = np.maximum(bias, share * (1 - share) * change**2 / variance)
        if (matters := bias > TOLERATED_BIAS).any():
            for mode in np.flatnonzero(matters & self._means_differ(change, variance)):
                subject = "the mean density profile" if mode else "the number of particles"
                yield Drift(bias[mode], subject, window.mean[:, mode])

    def _of_structure(self, stretch: int) -> Iterator[Drift]:
        early, late = self._early_and_late(self._structure, stretch)
        bias = stretch / self._samples * np.abs(early / late - 1)
        if (matters := bias > TOLERATED_BIAS).any():
            chance = tail(early / late, self._structure_freedom(stretch), self._structure_freedom(self._half))
            for mode in np.flatnonzero(matters & (np.minimum(chance, 1 - chance) < self._level)):
                yield Drift(bias[mode], "S(k) of a long wave", self._structure[:, mode], speed=2)

    def _of_energy(self, stretch: int) -> Iterator[Drift]:
        window, model, share = (
            self._window,
            models_of(self._plan)[0].at(float(self._window.times[-1])),
            stretch / self._samples,
        )
        change = np.abs(np.subtract(*self._early_and_late(window.energy, stretch)))
        variance = window.energy_variance.mean() + model.temperature**2 / self._count
        # Each cell's fluctuations hold T/2. A reservoir adds μN, so the change must also show beside the scatter.
        bias = share * np.minimum(change / (self._plan.width * model.temperature / 2), change**2 / variance)
        if bias > TOLERATED_BIAS and self._means_differ(change, variance):
            yield Drift(bias, "the free energy", window.energy, speed=2)

    def drifts(self) -> list[Drift]:
        """The free energy comes in only if no mode drifts, since it tells less of the relaxation time."""
        found = [drift for stretch in self._stretches for drift in self._of_density(stretch)]
        if not self._plan.is_noisy or self._count == 1:
            return found
        found += [drift for stretch in self._stretches for drift in self._of_structure(stretch)]
        return found or [drift for stretch in self._stretches for drift in self._of_energy(stretch)]
