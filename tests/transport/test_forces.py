"""Forces that vary in space and time."""

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.case.case import differences
from fddft_mpi.theory.predictions import predictions
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import assert_estimate, assert_same_bits, assert_within_bias
from tests.support.driven import hop_generator, mean_and_variance, propagate

SHEAR = {"cells": [8, 6], "y": "no-flux", "force": ["0.3*(y - 3)", "0"], "end": 2.0, "sample_every": 0.5}


@pytest.mark.parametrize(
    ("keys", "most"), [({}, 400), ({}, 24), ({"noise": "hopping"}, 24)], ids=["thick", "mixed", "hopping"]
)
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


def test_shear_tilts_a_cloud_of_particles_as_in_the_continuum(run):
    """With dx = γy dt and D = 1, ⟨xy⟩ = γt(⟨y²⟩₀ + t)."""
    keys = {
        "cells": [24, 20],
        "origin": [-12.0, -10.0],
        "force": ["0.5*y", "0"],
        "end": 2.0,
        "trajectories": 64,
    }
    case = make_case(**keys, density="100*(abs(x) < 1)*(abs(y) < 1)", keep_trajectories=64, sample_every=2.0)
    results = run(case, source="particles")
    tilts = (results["trajectory_density"][:, -1] * np.outer(results["x"], results["y"])).sum(
        axis=(1, 2)
    ) / 400
    assert_within_bias(tilts.mean(), tilts.std(ddof=1) / 8, 0.5 * 2 * (1 / 3 + 2), 0.005, detects=0.1)


@pytest.mark.parametrize(
    "keys",
    [{}, {"model": "gaussian-core", "epsilon": 0.002}, {"flux": "hybrid"}],
    ids=str,
)
def test_a_force_that_has_a_potential_moves_the_fluid_as_that_potential_does(run, keys):
    keys = {"cells": [7, 5], "all": "no-flux", "density": 200.0, "end": 3.0, "step": 0.02} | keys
    keys["temperature"] = 0.7
    by_potential = mean_field(run, **keys, potential="0.05*x^2*y*(t > 1)")
    by_force = mean_field(run, **keys, force=["-0.1*x*y*(t > 1)", "-0.05*x^2*(t > 1)"])
    assert np.ptp(by_force["density_mean"][-1]) > 200
    np.testing.assert_allclose(by_force["density_mean"], by_potential["density_mean"], rtol=1e-9)


@pytest.mark.parametrize("cells", [12, 150])
def test_a_force_that_swings_is_followed_within_the_bias(run, cells):
    x = np.arange(cells) + 0.5
    start = np.rint(300 + 200 * np.cos(2 * np.pi * x / 6))
    keys = {"cells": cells, "density": start, "end": 1.0, "sample_every": 0.5, "trajectories": 1024}
    results = run(make_case(**keys, force="3*cos(11*t)*(1 + sin(pi*x/3))"))

    def rates(t):
        return hop_generator((6,), (True,), lambda _, x: 3 * np.cos(11 * t) * (1 + np.sin(np.pi * x / 3)))

    mean = np.tile(mean_and_variance(propagate(rates, 1.0, 400), start[:6])[0], cells // 6)
    assert_within_bias(
        results["density_mean"][-1], results["density_mean_error"][-1], mean, 0.005, detects=0.03
    )


def test_a_short_kick_shortens_the_step():
    plan = plan_of(make_case(all="no-flux", force="2*exp(-((t - 37.3)/0.01)^2)", end=100.0))
    assert plan.schedule.step < 0.03 < plan_of(make_case(all="no-flux", force=2.0, end=100.0)).schedule.step


def test_a_trap_that_is_a_force_is_planned_as_its_potential_is():
    keys = {
        "cells": 40,
        "origin": -20.0,
        "all": "no-flux",
        "model": "gaussian-core",
        "epsilon": 0.01,
        "end": 1e3,
    }
    one, other = (
        plan_of(make_case(**keys, density=20.0, **trap)) for trap in ({"force": "-x"}, {"potential": "x^2/2"})
    )
    assert one.schedule.step == pytest.approx(other.schedule.step, rel=0.02)
    assert (one.stiffness.reachable == other.stiffness.reachable).all() and not one.stiffness.reachable.all()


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


@pytest.mark.parametrize("side", ["x_low", "x_high"])
def test_a_reservoir_fills_the_box_by_the_work_from_its_side(run, side):
    sides = {"all": "no-flux", side: {"density": 300.0}, "origin": 0.0 if side == "x_low" else -8.0}
    results = mean_field(run, **sides, force="-0.1*x*(t > 1)", end=1000.0)
    np.testing.assert_allclose(results["density_mean"][-1], 300 * np.exp(-0.05 * results["x"] ** 2))


def test_a_force_may_be_infinite_at_a_wall(run):
    results = mean_field(run, all="no-flux", force="1/x", end=400.0)
    work = np.r_[0, np.cumsum(1 / np.arange(1, 8))]
    np.testing.assert_allclose(results["density_mean"][-1], 1000 * np.exp(work) / np.exp(work).mean())
