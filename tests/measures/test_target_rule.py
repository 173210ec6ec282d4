"""The stopping rule alone, on thousands of samples from distributions whose errors are known."""

import math

import numpy as np
import pytest

from fddft_mpi.measures.passage import mean_passage_time
from fddft_mpi.measures.target import FEWEST, MET, PENDING, judge, rung_from
from tests.support.cases import make_case, plan_of
from tests.support.targets import assert_covered, assert_rare

TRIALS = 500


def plan_for(relative, cap=10**6):
    target = {"statistic": "density_mean", "relative": relative}
    return plan_of(make_case(trajectories=cap, target_error=target))


def mean(values):
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def rare_passages(waits):
    return mean_passage_time(np.where(waits < 0.02, waits, np.nan), 0.02)


# How to draw and to estimate; the truth; count × squared relative error; the target.
SAMPLES = {
    "gaussian": (lambda rng, n: rng.normal(1, 1, n), mean, 1, 1, 0.07),
    "exponential": (lambda rng, n: rng.exponential(1, n), mean, 1, 1, 0.05),
    "variance": (lambda rng, n: rng.normal(0, 1, n) ** 2, mean, 1, 2, 0.05),
    "rare event": (lambda rng, n: 1.0 * (rng.random(n) < 0.02), mean, 0.02, 49, 0.1),
    "rare passage": (lambda rng, n: rng.exponential(1, n), rare_passages, 1, -1 / math.expm1(-0.02), 0.1),
}


def stop(plan, values, estimate):
    count = FEWEST
    while True:
        value, error = estimate(values[:count])
        check = judge(plan, count, error / value if value else math.nan)
        if check.outcome != PENDING:
            return count, value, error
        count = check.goal


@pytest.mark.parametrize("name", SAMPLES)
def test_the_true_error_meets_the_target_with_under_twice_the_count_needed(name):
    draw, estimate, truth, spread, relative = SAMPLES[name]
    needed, rng = spread / relative**2, np.random.default_rng(1)
    plan = plan_for(relative, int(4 * needed))
    stops = [stop(plan, draw(rng, int(4 * needed)), estimate) for _ in range(TRIALS)]
    counts, values, errors = np.array(stops).T
    assert_rare(counts < needed, 0.025)  # the margin is two standard errors
    assert counts.max() <= 2 * needed
    assert_covered((values - truth) / errors, detects=1.3)


def test_the_ladder_has_eight_rungs_to_a_doubling():
    assert sorted({rung_from(count) for count in range(257)}) == [*range(32, 128, 8), *range(128, 257, 16)]


def test_few_trajectories_or_no_scatter_yet_do_not_meet_a_target():
    plan = plan_for(0.01)
    assert judge(plan, 8, 1e-6).goal == FEWEST
    assert judge(plan, 32, 1e-6).outcome == MET
    assert [judge(plan, count, 0.0).outcome for count in (192, 208)] == [PENDING, MET]
    assert judge(plan, 4096, math.nan).outcome == PENDING


def test_a_large_run_takes_few_rounds():
    plan, counts = plan_for(0.003), [FEWEST]
    while (check := judge(plan, counts[-1], counts[-1] ** -0.5)).outcome == PENDING:
        counts.append(check.goal)
    assert counts[:4] == [32, 256, 2048, 16384] and counts[4] > 0.8 * counts[-1]
    assert counts[-1] == rung_from(math.ceil(0.003**-2))


@pytest.mark.parametrize("error", [1e-300, 1e300, math.inf])
def test_extreme_errors_give_a_goal_within_the_cap(error):
    check = judge(plan_for(1e-50, 100), 32, error)
    assert 32 <= check.goal <= check.expected <= 100
