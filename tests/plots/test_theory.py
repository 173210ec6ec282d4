"""The curves that are drawn as theory, against closed forms and against the solver."""

import numpy as np
import pytest
from scipy import stats

import fddft_mpi as fd
from fddft_mpi.theory.prediction import STATIONARY
from fddft_mpi.theory.predictions import predictions
from tests.support import exact
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_estimate


def theories(case, times=(), source="fields"):
    return predictions(plan_of(case).settings, source, list(times))


@pytest.mark.parametrize(
    ("integrator", "theta"), [("heun", 0.0), ("rk2", 0.0), ("euler", 0.0), ("euler", 1.0), ("milstein", 0.5)]
)
def test_the_bias_of_the_step(integrator, theta):
    case = make_case(cells=[6, 8], length=[6.0, 16.0], step=0.1, integrator=integrator, theta=theta)
    true, stepped = theories(case)
    z = 0.1 * exact.half_spectrum(exact.mode_rates((6, 8), (1.0, 2.0)))
    factor = exact.step_factor(integrator, z, theta)
    np.testing.assert_allclose(true.structure_factor(STATIONARY), 1000 * (z > 0))
    np.testing.assert_allclose(stepped.structure_factor(STATIONARY), 1000 * factor)
    # A mode that keeps g of itself each step, and gains noise of variance 2z b², settles at 2z b²/(1 − g²).
    kick = {"heun": 1 - z / 2, "rk2": 1 - z / 2 + z**2 / 4}.get(integrator, 1 / (1 + theta * z))
    np.testing.assert_allclose(stepped.structure_factor(0.1), 1000 * 2 * z * kick**2, atol=1e-9)


def test_the_colour_of_the_parabolic_noise():
    weights = np.array([1 - 3**0.5, 1 + 3**0.5, 1 + 3**0.5, 1 - 3**0.5]) / 4
    stepped = theories(make_case(noise="parabolic", integrator="euler", theta=0.5))[1]
    expected = 1000 * np.abs(np.fft.rfft(weights, 8)) ** 2
    np.testing.assert_allclose(stepped.structure_factor(STATIONARY)[1:], expected[1:], atol=1e-9)


def test_a_uniform_run_follows_the_theory_at_its_step_and_noise(run):
    times = {"end": 60.0, "equilibrate": 12.0, "step": 0.1, "sample_every": 0.2, "lags": 4}
    case = make_case(cells=[4, 5], noise="linear", sample="poisson", trajectories=256, **times)
    results, (true, stepped) = run(case), theories(case)
    assert_estimate(
        results, "stationary_structure_factor", stepped.structure_factor(STATIONARY), where=np.s_[1::2]
    )
    assert_estimate(results, "spatial_correlation", stepped.spatial_correlation())
    assert_estimate(results, "time_correlation", stepped.time_correlation(results["lag"]), where=np.s_[1:])
    assert_estimate(results, "density_variance", stepped.variance(0.2), where=1, detects=0.5)
    assert_estimate(results, "particles_variance", stepped.particles_variance(0.2), where=[1], detects=0.5)
    with pytest.raises(AssertionError, match="z-scores"):
        assert_estimate(results, "spatial_correlation", true.spatial_correlation())


def test_the_structure_factor_of_an_interacting_fluid():
    case = make_case(model="custom", excess="0.5*rho^2", density=3.0, temperature=2.0)
    theory = theories(case)[0]
    np.testing.assert_allclose(theory.structure_factor(STATIONARY)[1:], 3 / (1 + 3 / 2))
    rates = exact.half_spectrum(exact.mode_rates((8,), (1.0,), temperature=2.0 + 3.0))
    np.testing.assert_allclose(theory.mode_correlation(0.3), np.exp(-0.3 * rates))


@pytest.mark.parametrize(
    "keys",
    [
        {"all": "no-flux", "potential": "0.5*cos(x)", "force": 0.3, "sample": "multinomial"},
        {"potential": "0.5*cos(pi*x/2)", "force": 1.0},
        {"x_low": {"density": 2000.0}, "x_high": {"density": 300.0}, "potential": "0.2*x", "force": -0.5},
        {"x_low": {"density": 2000.0}, "x_high": "no-flux", "potential": "x", "sample": "poisson"},
    ],
    ids=["closed", "driven", "between reservoirs", "open"],
)
def test_independent_particles_against_the_solver(run, keys):
    times = {"end": 80.0, "equilibrate": 50.0, "step": 0.01, "sample_every": 0.5, "lags": 3}
    case = make_case(cells=4, trajectories=512, **times, **keys)
    results, (theory,) = run(case), theories(case, [0.0, 0.5, 1.0])
    assert_estimate(results, "density_mean", theory.mean(1.0), where=2, detects=0.01)
    assert_estimate(results, "density_variance", theory.variance(1.0), where=2, detects=0.4)
    assert_estimate(results, "stationary_mean", theory.mean(STATIONARY), detects=0.01)
    assert_estimate(results, "stationary_variance", theory.variance(STATIONARY))
    assert_estimate(
        results, "stationary_structure_factor", theory.structure_factor(STATIONARY), where=np.s_[1:]
    )
    assert_estimate(results, "spatial_correlation", theory.spatial_correlation())
    assert_estimate(results, "time_correlation", theory.time_correlation(results["lag"]), where=np.s_[1:])
    if "x_low" in keys:
        assert_estimate(results, "particles_variance", theory.particles_variance(1.0), where=[2], detects=0.4)


def test_the_boltzmann_profile_on_a_grid_too_large_for_the_propagator():
    (theory,) = theories(make_case(cells=300, all="no-flux", force=-0.02, temperature=2.0), [0.0, 1.0])
    chance = stats.boltzmann.pmf(np.arange(300), 0.01, 300)
    np.testing.assert_allclose(theory.mean(STATIONARY), 3e5 * chance)
    np.testing.assert_allclose(theory.variance(STATIONARY), 3e5 * chance * (1 - chance))
    assert theory.mean(1.0) is None


def test_a_moving_trap_drags_the_centre_behind_it():
    case = fd.load_case("moving-trap").replace({"grid.cells": 60, "grid.length": 12.0, "time.end": 3.0})
    (theory,) = theories(case, [0.0, 3.0])
    centre = np.average(-4.9 + 0.2 * np.arange(60), weights=theory.mean(3.0))
    assert centre == pytest.approx(0.5 * (3 - 1 + np.exp(-3)), rel=0.005)


def test_binned_particles_forget_their_cell_as_brownian_motion_does():
    (theory,) = theories(make_case(temperature=2.0), source="particles")
    lags, starts = np.array([0.0, 0.01, 0.1]), (np.arange(2000) + 0.5) / 2000
    stay = [np.mean(2 * stats.norm.cdf(starts, scale=np.sqrt(4 * lag)) - 1) for lag in lags[1:]]
    np.testing.assert_allclose(theory.time_correlation(lags), (np.r_[1, stay] - 1 / 8) / (7 / 8), rtol=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "lennard-jones", "temperature": 0.7, "density": 0.3},
        {"model": "gaussian-core", "density": 1.0, "potential": "sin(x)"},
        {"first_passage": {"observable": "max_density", "threshold": 1100.0, "stop": True}},
    ],
    ids=["unstable", "interacting in a potential", "held"],
)
def test_no_theory_where_none_holds(keys):
    assert theories(make_case(**keys)) == []


def test_an_unstable_step_has_no_theory_of_its_own():
    assert [theory.label for theory in theories(make_case(step=0.6, end=6.0, sample_every=0.6))] == ["theory"]
