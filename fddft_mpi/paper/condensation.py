"""What the studies of the Lennard-Jones fluid share: its case, and the measures of a condensing box."""

import functools
from typing import Any, NamedTuple

import numpy as np

from fddft_mpi.case.case import Case
from fddft_mpi.case.loading import load_case
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.models import build_model
from fddft_mpi.theory.nucleus import Nucleus, critical_nucleus

SUPERSATURATIONS = (1.4, 1.8, 2.2)
NUCLEATED, GROWN = 0.2, 0.45  # mean densities of the box; between them the liquid grows steadily


class Estimate(NamedTuple):
    value: float
    error: float

    def __str__(self) -> str:
        """To the second figure of the error."""
        if not (np.isfinite(self.value) and self.error > 0):
            return f"{self.value:.3g}" if np.isfinite(self.value) else "none"
        places = 1 - int(np.floor(np.log10(self.error)))
        return " ± ".join(f"{round(number, places):,.{max(places, 0)}f}" for number in self)


def vapour(supersaturation: float, changes: dict[str, Any] | None = None) -> Case:
    """The preset, with a cross-section small enough for the highest barrier to be crossed in a short run."""
    own = {"boundary.all.supersaturation": supersaturation, "grid.cross_section": 20.0}
    passage = {"statistics.first_passage.threshold": NUCLEATED}
    return load_case("nucleation").replace(own | passage | (changes or {}))


@functools.cache
def model_at(supersaturation: float) -> Model:
    return build_model(vapour(supersaturation).settings)


@functools.cache
def nucleus_at(supersaturation: float) -> Nucleus:
    return critical_nucleus(model_at(supersaturation))


def barriers() -> np.ndarray:
    """In units of T."""
    return np.array([nucleus_at(s).barrier / model_at(s).temperature for s in SUPERSATURATIONS])


def _crossing(times: np.ndarray, values: np.ndarray, level: float) -> float:
    after = int(np.argmax(values >= level))
    return np.interp(level, values[after - 1 : after + 1], times[after - 1 : after + 1]) if after else np.nan


def growth_rate(times: np.ndarray, densities: np.ndarray) -> Estimate:
    """The rise of a trajectory's mean density over the mean time that it takes; a row for each trajectory."""
    spans = np.array([_crossing(times, row, GROWN) - _crossing(times, row, NUCLEATED) for row in densities])
    spans = spans[np.isfinite(spans)]
    if len(spans) < 2:
        return Estimate(np.nan, np.nan)
    rate = (GROWN - NUCLEATED) / spans.mean()
    return Estimate(rate, rate * spans.std(ddof=1) / spans.mean() / np.sqrt(len(spans)))


def ensemble_growth_rate(times: np.ndarray, densities: np.ndarray) -> Estimate:
    """The slope of the ensemble's mean density, as in the paper, from 10% to 40% of its way to `GROWN`.

    The error is by resampling the trajectories.
    """
    start = densities[0, 0]
    low, high = start + 0.1 * (GROWN - start), start + 0.4 * (GROWN - start)

    def slope(mean: np.ndarray) -> float:
        return (high - low) / (_crossing(times, mean, high) - _crossing(times, mean, low))

    picks = np.random.default_rng(0).integers(len(densities), size=(400, len(densities)))
    logs = np.log([slope(densities[pick].mean(axis=0)) for pick in picks])
    rate = slope(densities.mean(axis=0))
    return Estimate(rate, rate * np.nanstd(logs) if np.isfinite(rate) else np.nan)


def arrhenius_slope(rates: list[Estimate]) -> Estimate:
    """Of ln(rate) against barrier / T, by weighted least squares. Arrhenius's law makes it −1."""
    values, errors = np.array(rates).T
    if not (np.isfinite(values).all() and (errors > 0).all()):
        return Estimate(np.nan, np.nan)
    fit, covariance = np.polyfit(barriers(), np.log(values), 1, w=values / errors, cov="unscaled")
    return Estimate(fit[0], np.sqrt(covariance[0, 0]))
