"""A results file as the figures see it. It reads only the parts that are asked for."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fddft_mpi.case.case import grid_of
from fddft_mpi.engines.registry import usual_engine
from fddft_mpi.keys import AXES
from fddft_mpi.plots.style import COLOURS, MARKERS, literal
from fddft_mpi.storage.destination import settings_of
from fddft_mpi.storage.results import Results, axes_of
from fddft_mpi.theory.mixtures.predictions import pair_predictions
from fddft_mpi.theory.prediction import Prediction
from fddft_mpi.theory.predictions import predictions

MOST_POINTS = 1000  # along a line, or a side of a map
_THEORY_TIMES = 48

Theories = Mapping[Any, list[Prediction]]  # by the pair of a view


def thinned(count: int, most: int = MOST_POINTS) -> slice:
    return slice(0, count, max(1, math.ceil(count / most)))


def spread(count: int, most: int) -> list[int]:
    """Evenly spread indices, with the first and the last."""
    return sorted({round(index) for index in np.linspace(0, count - 1, min(count, most))})


class Run:
    """A *view* of a mixture reads as a single fluid does: it fills in the axes of the species itself."""

    def __init__(self, results: Results, name: str, number: int = 0) -> None:
        self.results, self.label, self.settings = results, literal(name), settings_of(results)
        self.number, self.species = number, list(self.settings.species)
        self.pair: tuple[int, int] | None = None  # of a view; one species is a pair with itself
        self._whole, self._theories = self, dict[tuple[float, ...], Theories]()
        self.grid = grid_of(self.settings)
        self.wide_axes = [axis for axis, cells in enumerate(self.grid.shape) if cells > 1]
        self.counts = np.trim_zeros(results["sample_count"], "b")
        self.times = results["time"][: len(self.counts)]  # those that the run has reached
        self.last = len(self.times) - 1
        self.snapshots = sorted({round(self.last * share) for share in (0, 0.05, 0.25, 1)})
        engine = usual_engine(results.attrs["source"])
        self.noisy = engine is None or engine.is_noisy(self.settings.scheme)
        self._on_grid = engine is not None and engine.on_grid

    @property
    def colour(self) -> str:
        return COLOURS[self.number % len(COLOURS)]

    @property
    def marker(self) -> str:
        return MARKERS[(self.number + self.number // len(COLOURS)) % len(MARKERS)]

    def view(self, one: int, other: int | None = None) -> "Run":
        """Of a species, or of the correlations of two."""
        view = copy.copy(self._whole)
        view.pair = one, one if other is None else other
        return view

    @property
    def by_species(self) -> list["Run"]:
        """A view of each. A single fluid is its own."""
        return [self.view(one) for one in range(len(self.species))] or [self]

    @property
    def names(self) -> tuple[str, ...]:
        """Of the species in a view."""
        return tuple(self.species[one] for one in dict.fromkeys(self.pair or ()))

    @property
    def is_unlike(self) -> bool:
        return len(self.names) > 1

    @property
    def title(self) -> str:
        return f"Species {'–'.join(self.names)}" if self.pair else ""

    def _within(self, dataset: Any, index: tuple[Any, ...]) -> tuple[Any, ...]:
        if self.pair is None:
            return index
        own, rest = dict(zip(("species", "other_species"), self.pair, strict=True)), iter(index)
        return tuple(own[axis] if axis in own else next(rest, slice(None)) for axis in axes_of(dataset))

    def __contains__(self, name: str) -> bool:
        return name in self.results

    def read(self, name: str, *index: Any) -> np.ndarray:
        with self.results.intact() as file:
            return np.asarray(file[name][self._within(file[name], index)])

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
        """Profiles run along the first axis, unless a mean density clearly varies more along another."""
        if self.pair:
            return self._whole.axis

        def variation(axis: int, part: Run) -> float:
            mean, error = part.estimate("density_mean", self.last, *self.through_middle([axis]))
            excess = np.ptp(mean) - 8 * np.nan_to_num(error).max() - 1e-9 * np.abs(mean).max()
            return float(max(excess, 0.0)) * (1.2 if axis == self.wide_axes[0] else 1.0)

        return max(
            self.wide_axes, key=lambda axis: max(variation(axis, part) for part in self.by_species), default=0
        )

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
        times, source = tuple(sorted(extra) or self.theory_times), self.results.attrs["source"]
        if times not in self._theories:  # which all views share
            self._theories[times] = (
                pair_predictions(self.settings, source, times)
                if self.species
                else {None: predictions(self.settings, source, times)}
            )
        return self._theories[times].get(self.pair, [])


def samples_to_compare(runs: Sequence[Run]) -> list[int]:
    """At the latest time after the start that all runs have; if there is none, at the last of each."""
    shared = runs[0].times[1:]
    for run in runs[1:]:
        nearest = run.times[np.searchsorted(run.times, shared * (1 - 1e-9)).clip(max=run.last)]
        shared = shared[np.isclose(nearest, shared, rtol=1e-9, atol=0)]
    return [int(np.abs(run.times - shared[-1]).argmin()) if shared.size else run.last for run in runs]
