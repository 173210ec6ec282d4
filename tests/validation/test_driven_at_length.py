"""Forces, changing temperatures and real units, under every scheme."""

import numpy as np
import pytest
from scipy import linalg

from tests.case import test_units
from tests.support import exact
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import assert_estimate, assert_within_bias
from tests.support.driven import hop_generator, mean_and_variance, propagate
from tests.transport import test_forces, test_temperature


def test_a_sheared_fluid_has_the_covariance_of_its_linear_theory(run):
    """With f = ½aρ², the covariance C obeys AC + CAᵀ + Q = 0. Shear leaves correlations that equilibrium lacks."""
    shape, density, a = (8, 6), 1000.0, 0.003
    keys = {"model": "custom", "excess": f"{a / 2}*rho^2", "y": "no-flux", "force": ["0.8*(y - 3)", 0]}
    times = {"end": 100.0, "equilibrate": 10.0, "sample_every": 0.5, "bias": 0.002, "trajectories": 256}
    results = run(make_case(cells=list(shape), density=density, **keys, **times))

    def rates(change):
        mu = a * change.reshape(shape)

        def work(axis, x, y):
            low = (int(x - 0.25), int(y - 0.25))
            return 0.8 * (y - 3) * (axis == 0) + mu[low] - np.roll(mu, -1, axis)[low]

        return hop_generator(shape, (True, False), work)

    drift = np.transpose([(rates(u) @ (density + u) - rates(-u) @ (density - u)) / 2 for u in np.eye(48)])
    traffic = (rates(np.zeros(48)) + rates(np.zeros(48)).T) * density
    conserved = np.full((48, 48), 1 / 48)  # the total has no noise, so any damping will do for it
    covariance = linalg.solve_continuous_lyapunov(drift - conserved, traffic)
    waves = np.fft.rfftn(np.eye(48).reshape(48, *shape), axes=(1, 2)).reshape(48, -1)
    truth = np.einsum("ik,ij,jk->k", waves.conj(), covariance, waves).real[1:] / 48
    assert truth.max() > 1.1 * density / (1 + a * density)
    estimate, error = (results[f"stationary_structure_factor{end}"].ravel()[1:] for end in ("", "_error"))
    assert_within_bias(estimate, error, truth, 0.002, detects=0.03)


@pytest.mark.parametrize(
    "temperature", ["where(t < 20, 1.3, 0.7)", "where(t < 20.31, 1.3, 0.7)", "1 + 0.3*cos(t)"]
)
def test_the_default_step_follows_a_quench_within_the_bias(run, temperature):
    keys = {"model": "lennard-jones", "cells": 24, "density": "0.25 + 0.1*cos(2*pi*x/24)", "end": 100.0}
    keys |= {"temperature": temperature, "potential": "0.3*cos(2*pi*x/8)", "cross_section": 1000.0}
    default = mean_field(run, **keys)
    fine = mean_field(run, **keys, step=default.case.time.step / 16, sample_every=1.0)
    assert not default.warnings
    assert np.abs(default["density_mean"] - fine["density_mean"]).max() < 0.005 * fine["density_mean"].max()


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


@pytest.mark.parametrize("side", ["x_low", "x_high"])
def test_a_reservoir_fills_the_box_by_the_work_from_its_side(run, side):
    sides = {"all": "no-flux", side: {"density": 300.0}, "origin": 0.0 if side == "x_low" else -8.0}
    results = mean_field(run, **sides, force="-0.1*x*(t > 1)", end=1000.0)
    np.testing.assert_allclose(results["density_mean"][-1], 300 * np.exp(-0.05 * results["x"] ** 2))


@pytest.mark.parametrize(
    "keys",
    [{"density": 20.0}, {"density": 3.0, "noise": "hopping"}, {"density": 500.0, "noise": "forward"}],
    ids=str,
)
def test_a_gas_in_a_well_follows_a_ramp(run, keys):
    well = {"cells": 12, "potential": "0.5*cos(2*pi*x/12)", "end": 4.0, "sample_every": 2.0, "bias": 0.002}
    results = run(make_case(**keys, **well, temperature="2 - 0.4*t", trajectories=8192))
    potential = 0.5 * np.cos(2 * np.pi * (np.arange(12) + 0.5) / 12)
    chances = propagate(lambda t: exact.generator(potential, 1.0, 2 - 0.4 * t), 4.0, 200)
    mean, variance = mean_and_variance(chances, np.full(12, keys["density"]))
    assert_within_bias(
        results["density_mean"][-1], results["density_mean_error"][-1], mean, 0.002, detects=0.03
    )
    if keys.get("noise") != "forward":  # which is not in detailed balance on a slope
        assert_estimate(results, "density_variance", variance, -1)


@pytest.mark.parametrize("integrator", ["split-heun", "heun", "euler"])
def test_a_jump_at_a_sample_falls_between_two_steps(run, integrator):
    keys = {"potential": "cos(x)", "step": 0.1, "sample_every": 0.1, "integrator": integrator}
    whole = mean_field(run, **keys, temperature="where(t < 0.3, 2, 0.5)", end=0.6)
    hot = mean_field(run, **keys, temperature=2.0, end=0.3)["density_mean"][-1]
    cold = mean_field(run, **keys, temperature=0.5, end=0.3, density=hot)["density_mean"][-1]
    np.testing.assert_allclose(whole["density_mean"][[3, 6]], [hot, cold], rtol=1e-12)


def test_the_step_suits_the_liquid_that_a_quench_will_make():
    keys = {"model": "lennard-jones", "density": 0.25, "cross_section": 400.0, "end": 100.0}
    hot, cold, quenched = (
        plan_of(make_case(**keys, temperature=one)) for one in (1.3, 0.6, "where(t < 50, 1.3, 0.6)")
    )
    assert quenched.outlook.densest >= cold.outlook.densest > 2 * hot.outlook.densest
    assert quenched.schedule.step <= cold.schedule.step


def test_averaging_is_early_if_it_starts_at_the_jump_and_not_once_the_gas_has_settled(run):
    keys = {"potential": "cos(2*pi*x/8)", "temperature": "where(t < 20, 2, 0.5)", "trajectories": 256}
    assert (
        "Early averaging" in run(make_case(**keys, end=30.0, equilibrate=20.1, sample_every=0.1)).warnings[0]
    )
    assert not run(make_case(**keys, end=100.0, equilibrate=60.0)).warnings


@pytest.mark.parametrize(("keys", "most"), [({}, 400), ({"noise": "hopping"}, 24)], ids=["thick", "hopping"])
def test_a_sheared_gas_under_other_schemes(run, keys, most):
    test_forces.test_a_sheared_gas_has_the_moments_of_independent_particles(run, keys, most)


@pytest.mark.parametrize("name", test_temperature.QUENCHES)
def test_a_jump_at_the_start_under_every_scheme(run, name):
    test_temperature.test_a_jump_at_the_start_gives_the_run_at_the_second_temperature(run, name)


@pytest.mark.parametrize("name", ["large", "lennard-jones"])
def test_other_quenches_keep_their_bits_across_a_resume(run, tmp_path, name):
    test_temperature.test_a_run_that_is_stopped_and_carried_on_keeps_its_bits(run, tmp_path, name)


@pytest.mark.parametrize("name", test_units.CASES)
def test_real_units_under_every_scheme(run, name):
    test_units.test_real_units_give_the_run_of_reduced_ones(run, name)
