"""First passages count what happens between two steps."""

import numpy as np
import pytest
from scipy import integrate, special

from tests.support.cases import make_case
from tests.support.checks import assert_within_bias

LONE = {"cells": 1, "end": 400.0, "trajectories": 8192}


def wait(run, passage, **keys):
    results = run(make_case(**keys, first_passage=passage | {"stop": True}))
    return results["mean_first_passage_time"], results["mean_first_passage_time_error"], results.warnings


def gaussian_wait(depth):
    """Of an Ornstein–Uhlenbeck process of rate 4, from its mean to so many deviations away (Siegert 1951)."""
    return np.sqrt(np.pi) / 4 * integrate.quad(lambda u: special.erfcx(-u), 0, depth / np.sqrt(2))[0]


@pytest.mark.parametrize("observable", ["max_density", "mean_density"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_full_cell_between_reservoirs_waits_as_a_gaussian_process(run, observable, sign):
    passage = {
        "observable": observable,
        "threshold": 1e6 + sign * 2500,
        "direction": "above" if sign > 0 else "below",
    }
    value, error, warnings = wait(run, passage, **LONE, density=1e6, all={"density": 1e6})
    print(value, error, gaussian_wait(2.5))
    assert_within_bias(value, error, gaussian_wait(2.5), 0.005, detects=0.1)
    assert warnings == []


def test_the_free_energy_of_that_cell_waits_alike(run):
    level = 1e6 + 2500
    passage = {"observable": "free_energy", "threshold": level * (np.log(level) - 1)}
    value, error, _ = wait(run, passage, **LONE, density=1e6, all={"density": 1e6})
    assert_within_bias(value, error, gaussian_wait(2.5), 0.005, detects=0.1)


@pytest.mark.parametrize("observable", ["max_density", "mean_density"])
@pytest.mark.parametrize("noise", ["face", "hopping"])
def test_a_thin_cell_waits_as_a_birth_and_death_process(run, noise, observable):
    """Births come at the rate 4 × 3 and deaths at 4N; the ninth particle passes the threshold."""
    counts = np.arange(9)
    chances = 3.0**counts / special.factorial(counts)
    exact = (np.cumsum(chances) / (12 * chances))[3:].sum()
    value, error, _ = wait(
        run,
        {"observable": observable, "threshold": 8.4},
        **LONE,
        density=3.0,
        all={"density": 3.0},
        noise=noise,
    )
    print(value, error, exact)
    assert_within_bias(value, error, exact, 0.005, detects=0.1)


PEAK = {"cells": 10, "cross_section": 100.0, "density": 1.0, "end": 1000.0}


def test_the_wait_for_a_peak_does_not_depend_on_the_step(run):
    passage = {"observable": "max_density", "threshold": 1.35}
    value, error, warnings = wait(run, passage, **PEAK, trajectories=8192)
    fine, fine_error, _ = wait(run, passage, **PEAK, trajectories=4096, step=0.005)
    print(value, error, fine, fine_error)
    assert_within_bias(value, np.hypot(error, fine_error), fine, 0.005, detects=0.1)
    assert_within_bias(value, np.hypot(error, 0.3), 21.4, 0.005, detects=0.1)
    late, _, told = wait(run, passage | {"between_steps": False}, **PEAK, trajectories=1024, step=0.05)
    assert late > 2 * value and warnings == []
    assert [warning[:16] for warning in told] == ["Missed crossings"]


@pytest.mark.long
def test_a_grid_in_one_lane_counts_crossings_in_all_its_cells(run):
    keys = {"cells": [12, 12], "density": 400.0, "end": 50.0, "trajectories": 2048}
    passage = {"observable": "max_density", "threshold": 486.0}
    (value, error, _), (fine, fine_error, _) = (
        wait(run, passage, **keys),
        wait(run, passage, **keys, step=0.002),
    )
    print(value, fine, error)
    assert_within_bias(value, np.hypot(error, fine_error), fine, 0.005, detects=0.15)
