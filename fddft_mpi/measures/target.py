"""When an ensemble is large enough for `ensemble.target_error`. docs/how-to/target-error.md gives the rule.

Errors are looked at only on a ladder of counts, which knows nothing of ranks, waves or checkpoints.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fddft_mpi.measures.passage import mean_passage_time
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.ledger import Ledger

PENDING, MET, CAPPED = "pending", "met", "capped"
FEWEST = 32  # trajectories whose scatter is trusted
_MOST_GROWTH, _BLIND_GROWTH = 8, 4  # of the count in one round; and while there is no error to go by
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ErrorCheck:
    """What the last look found, and what follows from it."""

    count: int
    error: float  # relative; NaN while the statistic is zero or undefined
    outcome: str
    goal: int  # the count of the next look
    expected: int  # the count at which the run is likely to end


def _spacing(count: int) -> int:
    """The ladder goes 32, 40, 48, ..., 128, and from there has eight rungs to each doubling."""
    return 1 << max(count, 64).bit_length() - 4


def rung_from(count: int) -> int:
    return max(FEWEST, count + -count % _spacing(count))


def _estimates(recorder: Recorder, ledger: Ledger, name: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The values of a statistic and their errors, a sample at a time."""
    if ledger.arrivals and name == "mean_first_passage_time":
        arrivals = ledger.arrivals.read(range(ledger.finished))
        value, error = mean_passage_time(arrivals, recorder.plan.settings.time.end)
        yield np.array([value]), np.array([error])
        return
    if ledger.stationary and recorder.stationary and (stationary := recorder.stationary.owner_of(name)):
        pooled = stationary.estimates(ledger.stationary.total(range(1)))
        yield pooled[name], pooled[f"{name}_error"]
        return
    statistic, times = recorder.sampled.owner_of(name), recorder.plan.schedule.times
    assert statistic
    for samples in ledger.samples.stretches():
        sampled = statistic.estimates(ledger.samples.total(samples), times[samples.start : samples.stop])
        yield from zip(sampled[name], sampled[f"{name}_error"], strict=True)


def _is_exact(plan: Plan, name: str) -> bool:
    """Whether trajectories that agree on it do so by law, not by luck."""
    start = plan.settings.initial.sample
    if not plan.is_noisy and plan.settings.initial.is_sharp:
        return True
    return (
        name in ("particles_mean", "particles_variance")
        and not (plan.system.reservoirs or plan.settings.reactions)
        and start != "poisson"
    )


@np.errstate(all="ignore")
def _pooled_error(recorder: Recorder, ledger: Ledger, name: str) -> float:
    """√(Σ error² / Σ value²) over the entries that scatter. Exact ones, as at t = 0, would flatter it."""
    errors = values = 0.0
    any_value = False
    for value, error in _estimates(recorder, ledger, name):
        known = np.isfinite(value) & np.isfinite(error)
        scatters = known & (error > _ROUNDING * np.abs(value))
        errors += float(np.sum(error[scatters] ** 2))
        values += float(np.sum(value[scatters] ** 2))
        any_value |= bool(np.any(known & (value != 0)))
    if values:
        return math.sqrt(errors / values)
    return 0.0 if any_value and not errors else math.nan


def relative_error(recorder: Recorder, ledger: Ledger) -> float:
    target = recorder.plan.settings.ensemble.target_error
    assert target
    # The variance of a conserved total is rounding, unless a fraction of a particle was drawn at the start.
    if _is_exact(recorder.plan, target.statistic) and _pooled_error(recorder, ledger, "particles_mean") == 0:
        return 0.0
    return _pooled_error(recorder, ledger, target.statistic)


def _uncertainty(count: float, error: float) -> float:
    """About two relative standard errors of the error itself. The second term rules when events are few."""
    return math.hypot(2 / math.sqrt(count), error)


def judge(plan: Plan, count: int, error: float) -> ErrorCheck:
    target, cap = plan.settings.ensemble.target_error, plan.settings.ensemble.trajectories
    assert target
    if error == 0 and not _is_exact(plan, target.statistic):
        # All agree so far, but a few in as many again might not.
        assured, least = 2 / count, 2 / target.relative
        likely = least
    else:
        assured = error * (1 + _uncertainty(count, error))
        needed = count * min(error / target.relative, 1e9) ** 2
        likely = needed * (1 + _uncertainty(max(needed, FEWEST), target.relative)) ** 2
        least = likely / min(1 + 2 * _uncertainty(count, error), 1e9) ** 2
    if count >= FEWEST and assured <= target.relative:
        return ErrorCheck(count, error, MET, count, count)
    if count >= cap:
        return ErrorCheck(count, error, CAPPED, count, count)
    if math.isnan(error):
        least, likely = _BLIND_GROWTH * count, cap
    # Rungs at which the target is out of reach are passed over, so that rounds are few and large.
    leap = int(min(least, _MOST_GROWTH * count))
    goal = min(max(rung_from(count + 1), leap - leap % _spacing(leap)), cap)
    return ErrorCheck(count, error, PENDING, goal, min(max(rung_from(math.ceil(likely)), goal), cap))
