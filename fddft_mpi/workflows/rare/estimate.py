"""The mean first-passage time from finished repeats, and whether to believe it.

It is the area under the survival curve: measured up to time.end, and exponential from there on, at the rate
measured since time.equilibrate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fddft_mpi.workflows.rare.job import FEWEST_ANCESTORS, Job
from fddft_mpi.workflows.rare.record import Record

_TAIL_THAT_MATTERS = 0.01  # of the mean time
_FALSE_ALARM = 0.01
_MORE_EFFORT = "Raise --walkers or --repeats, or shorten time.sample_every"


@dataclass
class Estimate:
    time: tuple[float, float] = (math.nan, math.nan)  # with its standard error
    rate: tuple[float, float] = (math.nan, math.nan)
    extrapolated: float = math.nan  # the share of the time that lies beyond time.end
    ancestors: float = 0.0
    refusal: str = ""
    warnings: list[str] = field(default_factory=list)


def _jackknife(formula: Callable[..., np.ndarray], *columns: np.ndarray) -> tuple[float, float]:
    """A formula of the means over repeats, and its standard error."""
    count = len(columns[0])
    with np.errstate(all="ignore"):
        value = float(formula(*(column.mean() for column in columns)))
        others = formula(*((column.sum() - column) / (count - 1) for column in columns)) / (value or 1.0)
        return value, float(abs(value or 1.0) * others.std() * math.sqrt(count - 1))


def _effective_count(weights: np.ndarray) -> float:
    return float(1 / np.square(weights / weights.sum()).sum()) if weights.any() else 0.0


def _tail(left: np.ndarray, waited: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    return np.where(left > 0, left * (waited / arrived), 0.0)


def _drift(arrived: np.ndarray, waited: np.ndarray) -> str | None:
    """Compares the two halves of the samples that give the rate."""
    from scipy.special import stdtrit

    halves = [half.sum(axis=1) for values in (arrived, waited) for half in np.array_split(values, 2, axis=1)]
    later, error = _jackknife(lambda a, b, wait_a, wait_b: 1 / (1 + a / b * wait_b / wait_a), *halves)
    if not abs(later - 0.5) > stdtrit(len(arrived) - 1, 1 - _FALSE_ALARM / 2) * error:
        return None
    trend, verdict = ("rising", "long") if later > 0.5 else ("falling", "short")
    return (
        f"Unsettled rate: it is still {trend} after time.equilibrate, so the mean time is too {verdict}. "
        "Raise time.end and time.equilibrate."
    )


def _slow_paths(job: Job, records: Sequence[Record]) -> str | None:
    """A drift can hide in the errors, but paths that need most of the time allowed give it away."""
    usual = float(np.nanmedian([record.arrival - record.departure for record in records]))
    settled = job.plan.schedule.times[job.settled]
    if usual <= 0.75 * settled:
        return None
    return (
        f"Slow crossings: they take about {usual:.3g}, and the rate is measured from t = {settled:.3g} on, when "
        "many are still on their way. The mean time may be too long. Raise time.end and time.equilibrate."
    )


def estimate(job: Job, records: Sequence[Record]) -> Estimate:
    if len(records) <= FEWEST_ANCESTORS:
        return Estimate(refusal=f"It needs {FEWEST_ANCESTORS + 1} finished repeats.")
    arrived, waited = np.array([r.arrived for r in records]), np.array([r.waited for r in records])
    left, late = np.array([r.surviving[-1] for r in records]), np.s_[:, job.settled + 1 :]
    window = waited[late].sum(axis=1), arrived[late].sum(axis=1)
    if left.any() and not window[1].any():
        return Estimate(
            refusal="The splitting died out: no walker reached the threshold between time.equilibrate and "
            f"time.end. Check the threshold, and give a crossing time to finish by raising time.end. {_MORE_EFFORT}."
        )
    measured = waited.sum(axis=1)
    time = _jackknife(lambda before, *rest: before + _tail(*rest), measured, left, *window)
    extrapolated = 1 - measured.mean() / time[0] if time[0] else 0.0
    has_tail = extrapolated > _TAIL_THAT_MATTERS
    # Walkers of one repeat are kin, so only repeats count as independent.
    ancestors = _effective_count(window[1] if has_tail else arrived.sum(axis=1))
    if ancestors < FEWEST_ANCESTORS or not math.isfinite(time[1]):
        return Estimate(
            ancestors=ancestors,
            refusal=f"Too few independent ancestors: in effect {ancestors:.1f} of the {len(records)} repeats "
            f"carry all the weight that arrived, and {FEWEST_ANCESTORS} are needed. {_MORE_EFFORT}.",
        )
    warnings = [_drift(arrived[late], waited[late]), _slow_paths(job, records)] if has_tail else []
    rate = _jackknife(lambda wait, weight: weight / wait, *window)
    return Estimate(
        time, rate, extrapolated, ancestors, warnings=[warning for warning in warnings if warning]
    )
