"""Repeated runs to a target error, of cases whose values and true errors are known exactly."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.support.cases import make_case
from tests.support.checks import FALSE_ALARM

RHO, STEP, CELLS = 1000.0, 0.1, 8
# After one Euler step from a uniform density, every mode is Gaussian with S = 2ρ h λ.
ONE_STEP = {"cells": CELLS, "density": RHO, "integrator": "euler", "end": STEP, "step": STEP}
_S = 8 * RHO * STEP * np.sin(np.pi * np.arange(1, 5) / CELLS) ** 2
# The total of a closed system keeps the Poisson distribution that it starts with.
POISSON = ONE_STEP | {"cells": 4, "density": 25.0, "sample": "poisson"}


class Exact(NamedTuple):
    keys: dict
    relative: float
    where: tuple  # the entries that scatter
    values: np.ndarray
    spread: np.ndarray  # count × squared error, to leading order

    @property
    def needed(self):
        return np.sum(self.spread) / np.sum(self.values**2) / self.relative**2


EXACT = {
    "particles_mean": Exact(POISSON, 0.005, np.s_[1:], np.array([100.0]), np.array([100.0])),
    "particles_variance": Exact(POISSON, 0.06, np.s_[1:], np.array([100.0]), np.array([2e4 + 100])),
    "structure_factor": Exact(ONE_STEP, 0.07, np.s_[1, 1:], _S, _S**2 * [1, 1, 1, 2]),
}


def trials(run, name, seeds):
    """The count of each trial over the count needed, and the z-scores [trial][entry] by the stated errors."""
    exact, ratios, scores = EXACT[name], [], []
    target = {"statistic": name, "relative": exact.relative}
    for seed in seeds:
        with run(make_case(**exact.keys, trajectories=10**5, seed=seed, target_error=target)) as results:
            assert results.attrs["target_outcome"] == "met"
            ratios.append(results.attrs["trajectories"] / exact.needed)
            scores.append((results[name][exact.where] - exact.values) / results[f"{name}_error"][exact.where])
    return np.array(ratios), np.array(scores)


def assert_rare(happened, rate):
    assert happened.sum() <= stats.binom.isf(FALSE_ALARM, happened.size, rate), f"{happened.mean():.1%}"


def assert_covered(scores, detects=None):
    """One and two errors cover the truth at their rates. Errors `detects` times too small would not."""

    def chance(values, width):
        inside = int((np.abs(values) < width).sum())
        return stats.binomtest(inside, values.size, 2 * stats.norm.cdf(width) - 1).pvalue

    assert min(chance(scores, 1), chance(scores, 2)) > FALSE_ALARM / 2
    if detects:
        assert min(chance(scores * detects, 1), chance(scores * detects, 2)) < FALSE_ALARM / 2
