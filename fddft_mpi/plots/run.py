"""A results file as the figures see it. It reads only the parts that are asked for."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fddft_mpi.case.case import grid_of
from fddft_mpi.engines.registry import usual_engine
from fddft_mpi.keys import AXES
from fddft_mpi.plots.style import COLOURS, MARKERS, literal
from fddft_mpi.storage.destination import settings_of
from fddft_mpi.storage.results import Results
from fddft_mpi.theory.prediction import Prediction
from fddft_mpi.theory.predictions import predictions

MOST_POINTS = 1000  # along a line, or a side of a map
_THEORY_TIMES = 48


def thinned(count: int, most: int = MOST_POINTS) -> slice:
    return slice(0, count, max(1, math.ceil(count / most)))


def spread(count: int, most: int) -> list[int]:
    """Evenly spread indices, with the first and the last."""
    return sorted({round(index) for index in np.linspace(0, count - 1, min(count, most))})


class Run:
    def __init__(self, results: Results, name: str, number: int = 0) -> None:
        self.results, self.label, self.settings = results, literal(name), settings_of(results)
        self.colour = COLOURS[number % len(COLOURS)]
        self.marker = MARKERS[(number + number // len(COLOURS)) % len(MARKERS)]
        self.grid = grid_of(self.settings)
        self.wide_axes = [axis for axis, cells in enumerate(self.grid.shape) if cells > 1]
        self.counts = np.trim_zeros(results["sample_count"], "b")
        self.times = results["time"][: len(self.counts)]  # those that the run has reached
        self.last = len(self.times) - 1
        self.snapshots = sorted({round(self.last * share) for share in (0, 0.05, 0.25, 1)})
        engine = usual_engine(results.attrs["source"])
        self.noisy = engine is None or engine.is_noisy(self.settings.scheme)
        self._on_grid = engine is not None and engine.on_grid

    def __contains__(self, name: str) -> bool:
        return name in self.results

    def read(self, name: str, *index: Any) -> np.ndarray:
        with self.results.intact() as file:
            return np.asarray(file[name][index])

    def estimate(self, name: str, *index: Any) -> tuple[np.ndarray, np.ndarray]:
        """The values and their standard errors."""
        return self.read(name, *index), self.read(f"{name}_error", *index)

    def shape(self, name: str) -> tuple[int, ...]:
        with self.results.intact() as file:
            return tuple(file[name].shape)

    def fluctuates(self, sample: int) -> bool:
        """Whether trajectories differ at this sample."""
        drawn = not self.settings.initial.is_sharp or not self._on_grid
        return bool(self.counts[sample] > 1 and (drawn or (self.noisy and sample > 0)))

    def through_middle(self, axes: Sequence[int], most: int = MOST_POINTS) -> tuple[Any, ...]:
        """The index of the line or the plane along `axes`."""
        along = enumerate(self.grid.shape)
        return tuple(thinned(cells, most) if axis in axes else cells // 2 for axis, cells in along)

    def place(self, axes: Sequence[int]) -> str:
        """Where that line or plane lies, as in "z = 2.5"."""
        centres = {axis: self.grid.centres[axis] for axis in self.wide_axes if axis not in axes}
        return ", ".join(f"{AXES[axis]} = {x[len(x) // 2]:.4g}" for axis, x in centres.items())

    @functools.cached_property
    def axis(self) -> int:
        """Profiles run along the first axis, unless the mean density clearly varies more along another."""

        def variation(axis: int) -> float:
            mean, error = self.estimate("density_mean", self.last, *self.through_middle([axis]))
            excess = np.ptp(mean) - 8 * np.nan_to_num(error).max() - 1e-9 * np.abs(mean).max()
            return float(max(excess, 0.0)) * (1.2 if axis == self.wide_axes[0] else 1.0)

        return max(self.wide_axes, key=variation, default=0)

    @property
    def line(self) -> tuple[Any, ...]:
        return self.through_middle([self.axis])

    @property
    def positions(self) -> np.ndarray:
        return self.grid.centres[self.axis][self.line[self.axis]]

    @functools.cached_property
    def theory_times(self) -> np.ndarray:
        """Closer together at the start, where things change fastest."""
        most = int(np.clip(2**25 // self.grid.cells, 4, _THEORY_TIMES))
        samples = {round(self.last * share**2) for share in np.linspace(0, 1, most)}
        return self.times[sorted({*samples, *self.snapshots})]

    def theories(self, *also_at: float) -> list[Prediction]:
        """Of fluctuations. They answer at `theory_times` and in the stationary state."""
        return self.mean_theories(*also_at) if self.noisy else []

    def mean_theories(self, *also_at: float) -> list[Prediction]:
        """Those of the mean, which hold without noise too."""
        extra = {t for t in also_at if math.isfinite(t)} - set(self.theory_times)
        if not extra:
            return self._theories
        return predictions(self.settings, self.results.attrs["source"], sorted(extra))

    @functools.cached_property
    def _theories(self) -> list[Prediction]:
        return predictions(self.settings, self.results.attrs["source"], list(self.theory_times))


def samples_to_compare(runs: Sequence[Run]) -> list[int]:
    """At the latest time after the start that all runs have; if there is none, at the last of each."""
    shared = runs[0].times[1:]
    for run in runs[1:]:
        nearest = run.times[np.searchsorted(run.times, shared * (1 - 1e-9)).clip(max=run.last)]
        shared = shared[np.isclose(nearest, shared, rtol=1e-9, atol=0)]
    return [int(np.abs(run.times - shared[-1]).argmin()) if shared.size else run.last for run in runs]
