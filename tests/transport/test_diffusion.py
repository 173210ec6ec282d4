"""fluid.diffusion sets how fast things happen, and never where they end."""

import numpy as np
import pytest
from scipy import linalg

import fddft_mpi as fd
from tests.support import exact
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import assert_estimate, assert_within_bias

WELL = {"cells": 12, "potential": "1.5*cos(2*pi*x/12)", "temperature": 0.75}
CENTRES = np.arange(12) + 0.5
POTENTIAL, PATCHY = 1.5 * np.cos(2 * np.pi * CENTRES / 12), np.where(CENTRES < 5, 0.3, 2.0)


@pytest.mark.parametrize(
    "keys",
    [
        {"density": 20.0},
        {"density": 20.0, "model": "gaussian-core", "epsilon": 0.01},
        {"density": 3.0, "noise": "hopping"},
        {"integrator": "heun", "positivity": "bridge"},
        {"flux": "hybrid", "noise": "forward", "integrator": "euler"},
        {"density": 3.0, "source": "particles", "model": "gaussian-core", "epsilon": 0.1},
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
def test_four_times_the_diffusion_is_the_same_run_in_a_quarter_of_the_time(run, keys):
    keys = WELL | {"force": 0.2} | keys
    source = keys.pop("source", "fields")
    slow = run(make_case(**keys, end=8.0), source=source)
    fast = run(make_case(**keys, end=2.0, diffusion=3.0), source=source)
    assert fast["density_variance"][-1].min() > 0
    for name in ("density_mean", "density_variance", "free_energy_mean"):
        np.testing.assert_allclose(fast[name], slow[name], rtol=1e-12)


@pytest.mark.parametrize("keys", [{"density": 20.0}, {"density": 2.0, "noise": "hopping"}], ids=str)
def test_diffusion_that_varies_leaves_equilibrium_as_it_was(run, keys):
    times = {"end": 1000.0, "equilibrate": 400.0, "sample_every": 4.0}
    results = run(make_case(**WELL, **keys, **times, diffusion="where(x < 5, 0.3, 2)", trajectories=128))
    total, chances = 12 * keys["density"], np.exp(-POTENTIAL / 0.75) / np.exp(-POTENTIAL / 0.75).sum()
    for name, truth in {"mean": total * chances, "variance": total * chances * (1 - chances)}.items():
        estimate, error = results[f"stationary_{name}"], results[f"stationary_{name}_error"]
        assert_within_bias(estimate, error, truth, 0.005, detects=0.05)
    assert not results.warnings


def test_the_way_there_follows_the_harmonic_mean_on_each_face(run):
    rates = exact.generator(POTENTIAL, 1.0, 0.75) / 0.75 * (1 - np.eye(12))
    rates *= 2 / np.add.outer(1 / PATCHY, 1 / PATCHY)
    chances = linalg.expm(3.0 * (rates - np.diag(rates.sum(axis=0))))
    results = run(make_case(**WELL, diffusion=PATCHY, density=200.0, end=3.0, bias=0.001, trajectories=2048))
    assert_estimate(results, "density_mean", 200 * chances.sum(axis=1), -1, detects=0.01)
    assert_estimate(results, "density_variance", 200 * (chances * (1 - chances)).sum(axis=1), -1, detects=0.2)


@pytest.mark.parametrize("flux", ["exponential", "central"])
def test_layers_between_reservoirs_resist_in_series(run, flux):
    sides = {"x_low": {"density": 900.0}, "x_high": {"density": 100.0}}
    results = mean_field(run, cells=12, diffusion=PATCHY, end=600.0, flux=flux, density=500.0, **sides)
    resistance = (np.cumsum(1 / PATCHY) - 0.5 / PATCHY) / (1 / PATCHY).sum()
    tolerance = 1e-9 if flux == "exponential" else 0.01  # the central flux takes differences of ln ρ
    np.testing.assert_allclose(results["density_mean"][-1], 900 - 800 * resistance, rtol=tolerance)


def test_diffusion_that_is_the_same_everywhere_keeps_the_uniform_rates():
    assert plan_of(make_case(diffusion="0*x + T/4")).propagator().batch.step.struct.faces.has_uniform_rates


@pytest.mark.parametrize(
    ("given", "message"),
    [(0.0, "fluid.diffusion is 0.0"), ("x - 2", "is -1.5 at x = 0.5.*grid.solid"), ("1 + t", "the name t")],
)
def test_diffusion_must_be_positive_and_steady(given, message):
    with pytest.raises(fd.InputError, match=message):
        plan_of(make_case(diffusion=given))


def test_colloids_without_their_diffusion_are_warned_of(fddft):
    status, out, _ = fddft("check", "colloids", "--set", "ensemble.trajectories=16")
    assert status == 0 and "L²/D = 3.27e+03 across the box" in out and "warning" not in out
    status, out, err = fddft("colloids", "--set", "fluid.diffusion=", "--set", "ensemble.trajectories=16")
    assert status == 0 and "Nothing can happen" in out + err and "Give fluid.diffusion" in out + err
