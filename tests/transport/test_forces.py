"""Forces that vary in space and time."""

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.case.case import differences
from fddft_mpi.theory.predictions import predictions
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import assert_estimate, assert_same_bits
from tests.support.driven import hop_generator, mean_and_variance, propagate

SHEAR = {"cells": [8, 6], "y": "no-flux", "force": ["0.3*(y - 3)", "0"], "end": 2.0, "sample_every": 0.5}


@pytest.mark.parametrize(("keys", "most"), [({}, 24)], ids=["thin and thick"])
def test_a_sheared_gas_has_the_moments_of_independent_particles(run, keys, most):
    start = np.where(np.arange(8) < 3, most, most / 4)[:, None] * np.ones(6)
    results = run(make_case(**SHEAR, **keys, density=start, bias=0.001, trajectories=4096))
    rates = hop_generator((8, 6), (True, False), lambda axis, x, y: 0.3 * (y - 3) * (axis == 0))
    mean, variance = mean_and_variance(propagate(lambda t: rates, 2.0, 1), start)
    assert np.ptp(mean.reshape(8, 6), axis=1).max() > 0.15 * most  # the stripe leans
    assert_estimate(results, "density_mean", mean.reshape(8, 6), -1, detects=0.02)
    assert_estimate(results, "density_variance", variance.reshape(8, 6), -1)
    theory = predictions(results.case.settings, "fields", [2.0])[0]
    np.testing.assert_allclose(theory.variance(2.0).ravel(), variance, rtol=1e-9)


def test_a_short_kick_shortens_the_step():
    plan = plan_of(make_case(all="no-flux", force="2*exp(-((t - 37.3)/0.01)^2)", end=100.0))
    assert plan.schedule.step < 0.03 < plan_of(make_case(all="no-flux", force=2.0, end=100.0)).schedule.step


def test_files_arrays_and_functions_give_the_force_at_the_centres(run, tmp_path):
    y = np.arange(6) + 0.5
    values = 0.25 * (y - 3) * np.ones((8, 1))
    np.save(tmp_path / "f.npy", values)
    keys = SHEAR | {"density": "100 + 10*x"}
    written = run(make_case(**keys | {"force": ["0.25*(y - 3)", 0]}))
    filed = make_case(**keys | {"force": [{"file": str(tmp_path / "f.npy")}, 0]})
    for force in (filed.fluid.force, [lambda x, y: 0.25 * (y - 3), "0"], np.array([values, 0 * values])):
        case = filed if force is filed.fluid.force else make_case(**keys | {"force": force})
        results = run(case)
        assert_same_bits(results, written)
        assert not differences(results.case.settings, plan_of(case).settings)
    assert "fluid.force, x" in str(fd.check(filed))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"force": "1/(x - 3)"}, "fluid.force is inf at x = 3. It must be finite"),
        ({"force": "1/0"}, "fluid.force is inf"),
        ({"force": "sqrt(0.5 - t)"}, "fluid.force is nan at x = 0, t = "),
        ({"force": "y"}, "fluid.force: the name y is not allowed"),
        ({"force": "x", "cells": [4, 4]}, "fluid.force needs a direction"),
        ({"force": lambda x, t: x * t}, "expression of t"),
    ],
)
def test_a_force_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(fd.InputError, match=message):
        plan_of(make_case(**keys))


def test_a_force_may_be_infinite_at_a_wall(run):
    results = mean_field(run, all="no-flux", force="1/x", end=400.0)
    work = np.r_[0, np.cumsum(1 / np.arange(1, 8))]
    np.testing.assert_allclose(results["density_mean"][-1], 1000 * np.exp(work) / np.exp(work).mean())
