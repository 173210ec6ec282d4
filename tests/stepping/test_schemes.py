"""Each noise, integrator and positivity rule."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fddft_mpi as fd
from fddft_mpi.engines.fields import solver, steps
from tests.support import exact
from tests.support.cases import OLD_SCHEME, make_case, plan_of
from tests.support.checks import assert_estimate

INTEGRATORS = [
    ("heun", 0),
    ("rk2", 0),
    *((name, theta) for name in ("euler", "milstein") for theta in (0, 0.5, 1)),
]
COLOURS = {
    "face": lambda k: 1 + 0 * k,
    "forward": lambda k: 1 + 0 * k,
    "linear": lambda k: np.cos(k / 2) ** 2,
    "upwind": lambda k: np.cos(k / 2) ** 2,
    "parabolic": lambda k: ((1 + 3**0.5) / 2 * np.cos(k / 2) + (1 - 3**0.5) / 2 * np.cos(3 * k / 2)) ** 2,
}


def assert_spectrum(run, h, noise="face", integrator="heun", theta=0, **keys):
    keys = {"equilibrate": 15, "end": 55, "sample_every": 0.5, "trajectories": 128} | keys
    results = run(
        make_case(cells=11, density=1e6, step=h, noise=noise, integrator=integrator, theta=theta, **keys)
    )
    z = exact.half_spectrum(exact.mode_rates([11], [1.0])) * h
    truth = 1e6 * exact.step_factor(integrator, z, theta) * COLOURS[noise](results["kx"])
    assert_estimate(results, "stationary_structure_factor", truth, np.s_[1:])


@pytest.mark.parametrize(("integrator", "theta"), INTEGRATORS)
def test_each_integrator_gives_its_spectrum(run, integrator, theta):
    assert_spectrum(run, 0.25, integrator=integrator, theta=theta)


@pytest.mark.parametrize("noise", COLOURS)
@pytest.mark.parametrize(
    ("flux", "integrator"), [("exponential", "heun"), ("central", "rk2"), ("hybrid", "milstein")]
)
def test_each_noise_gives_its_spectrum(run, noise, flux, integrator):
    assert_spectrum(run, 0.1, noise, integrator, flux=flux)


def test_the_trapezoidal_rule_is_flat_at_a_very_long_step(run):
    assert_spectrum(run, 5.0, integrator="euler", theta=0.5, sample_every=5, equilibrate=200, end=1500)


@pytest.mark.parametrize("start", ["where(x < 3, 4, 0)", "1"], ids=["empty-cells", "one-a-cell"])
@pytest.mark.parametrize("flux", ["exponential", "central", "upwind", "hybrid"])
@pytest.mark.parametrize(("integrator", "theta"), INTEGRATORS)
def test_dilute_runs_end_positive_and_conserve_mass(run, start, flux, integrator, theta):
    keys = {"density": start, "flux": flux, "integrator": integrator, "theta": theta, "sample_every": 0.5}
    keys["positivity"] = "bridge"
    results = run(make_case(cells=12, step=0.1, end=2, trajectories=4, keep_trajectories=4, **keys))
    kept = results["trajectory_density"]
    assert kept.min() >= 0
    assert results.attrs["minimum_density"] >= 0
    assert results.attrs["halvings"] > 0 or (start, flux, theta) == ("1", "upwind", 1)
    np.testing.assert_allclose(kept.sum(axis=2), 12, rtol=1e-13)
    assert np.isfinite(results["free_energy_mean"]).all()


@pytest.mark.parametrize("cells", [12, [4, 3], [3, 2, 3], [45, 40]])
@pytest.mark.parametrize(
    "scheme",
    [
        {"positivity": "limit"},
        {"positivity": "bridge", "bridge_depth": 2},
        {"positivity": "cfl", "flux": "upwind", "noise": "upwind", "integrator": "euler"},
        {"positivity": "limit", "flux": "hybrid", "noise": "parabolic", "integrator": "rk2", "x": "no-flux"},
    ],
)
def test_positivity_rules_in_every_dimension(run, cells, scheme):
    results = run(
        make_case(cells=cells, density=0.25, step=0.05, end=2, trajectories=3, keep_trajectories=3, **scheme)
    )
    assert results["trajectory_density"].min() >= results.attrs["minimum_density"] >= 0
    np.testing.assert_allclose(results["particles_mean"], np.prod(cells) / 4, rtol=1e-13)
    assert results.attrs["fallbacks"] > 0 or scheme["positivity"] == "cfl"
    assert (results.attrs["halvings"] == 0) == (scheme["positivity"] == "limit")


def test_signed_keeps_the_variance_at_one_particle_a_cell_and_the_bridge_does_not(run):
    case = make_case(density=1.0, step=0.05, equilibrate=10, end=40, trajectories=256, **OLD_SCHEME)
    truth = exact.step_factor("heun", exact.mode_rates([8], [1.0]) * 0.05).mean()
    signed = run(case.replace({"scheme.positivity": "signed"}))
    assert signed.attrs["minimum_density"] < 0
    assert signed["spatial_correlation"][0] == pytest.approx(truth, rel=0.05)
    assert run(case)["spatial_correlation"][0] < 0.8 * truth


def final_densities(case):
    plan = plan_of(case)
    stepper = plan.propagator()
    densities = stepper.start(range(3))
    stepper.advance(5, densities, np.full(3, np.nan), 0, plan.schedule.steps)
    return densities


def test_without_noise_a_failed_step_is_two_half_steps(run):
    case = make_case(density="where(x < 1, 1, 0)", noise="none", integrator="euler", step=0.8, end=0.8)
    halved, halves = run(case), run(case.replace({"time.step": 0.4}))
    assert halved.attrs["halvings"] == 16
    np.testing.assert_array_equal(halved["density_mean"][-1], halves["density_mean"][-1])


@st.composite
def any_scheme(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    cells = one_of([1], [2], [7], [140], [1, 5], [4, 3], [12, 11], [2, 3, 2])
    sides = {axis: one_of("periodic", "no-flux", {"density": 0.2}) for axis in "xyz"[: len(cells)]}
    flux, (integrator, theta) = one_of("exponential", "central", "upwind", "hybrid"), one_of(*INTEGRATORS)
    noise = one_of("none", *COLOURS)
    rules = ["signed"] * (flux == "exponential") + ["cfl"] * (
        flux == "upwind" and noise in ("none", "upwind")
    )
    return sides | {
        "cells": cells,
        "flux": flux,
        "noise": noise,
        "integrator": integrator,
        "theta": theta,
        "positivity": one_of("bridge", "limit", *rules),
        "model": one_of("ideal-gas", "gaussian-core"),
        "potential": one_of(0.0, "sin(x)", "sin(x - t)"),
        "density": one_of(0.3, "where(x < 2, 0.5, 0)"),
    }


@settings(max_examples=150)
@given(any_scheme())
def test_any_combination_stays_finite_and_keeps_its_mass(keys):
    case = make_case(step=0.1, end=0.3, **keys)
    densities, start = final_densities(case), plan_of(case).model.initial
    assert np.isfinite(densities).all()
    assert densities.min() >= 0 or keys["positivity"] == "signed"
    if {"density": 0.2} not in keys.values():
        np.testing.assert_allclose(densities.sum(axis=1), start.sum(), rtol=1e-12)


MIXED = {"x_low": {"density": 30.0}, "x_high": "no-flux"}
STOP_AT_FOUR = {"observable": "max_density", "threshold": 4.0, "stop": True}


@pytest.mark.parametrize(
    "keys",
    [
        {"cells": 20, "density": 3.0, "potential": "sin(x)"},
        {
            "cells": 20,
            "density": 1.0,
            "integrator": "euler",
            "end": 1.03,
            "sample_every": 0.1,
            "bridge_depth": 6,
        },
        {"cells": 9, "density": 1.0, "positivity": "limit", **MIXED},
        {"cells": 11, "density": 1.0, "bridge_depth": 0, "first_passage": STOP_AT_FOUR},
        {"cells": [4, 5], "density": 2.0, "y": "no-flux", "first_passage": STOP_AT_FOUR},
        {"cells": 12, "density": 0.1, "model": "lennard-jones", "cross_section": 10.0, "step": 0.01},
        {"cells": [3, 2, 3], "density": 2.0, "model": "gaussian-core", "epsilon": 0.1, "x": {"density": 1.0}},
        {"cells": 10, "density": 2.0, "potential": "3*sin(x - t)"},
        *(
            {"cells": cells, "density": 2.0, "integrator": integrator, "potential": potential, "all": side}
            for cells in (1, 7)
            for integrator, potential in [("euler", 0.0), ("heun", 0.0), ("heun", "sin(x)")]
            for side in ("periodic", "no-flux", {"density": 1.0})
        ),
        {"cells": [5, 4], "integrator": "rk2", "noise": "linear", "flux": "hybrid", **MIXED},
        {
            "cells": [3, 4, 3],
            "integrator": "milstein",
            "model": "gaussian-core",
            "epsilon": 0.01,
            "y": "no-flux",
        },
    ],
)
def test_one_lane_and_sixteen_give_the_same_bits(monkeypatch, keys):
    def outcome():
        plan, arrivals = plan_of(make_case(**{"density": 20.0, "step": 0.02} | keys)), np.full(37, np.nan)
        engine = plan.propagator()
        samples, health = engine.advance(5, engine.start(range(37)), arrivals, 0, plan.schedule.steps)
        return samples.density, arrivals, health.halvings, health.fallbacks, health.minimum_density

    wide = outcome()
    monkeypatch.setattr(solver, "lane_count", lambda *_: 1)
    np.testing.assert_equal(outcome(), wide)


@pytest.mark.parametrize("integrator", ["euler", "heun"])
@pytest.mark.parametrize(
    "keys",
    [
        {"cells": 2501, "potential": "sin(x)"},
        {"cells": 2100, **MIXED},
        {"cells": [51, 47]},
        {"cells": [47, 51], "potential": "sin(x)*cos(y)", "y": "no-flux", **MIXED},
        {"cells": [1, 1700], "force": [0.0, 0.5]},
        {"cells": [37, 33], "model": "gaussian-core", "epsilon": 0.01, "potential": "4*sin(x - t)", **MIXED},
        {"cells": [13, 11, 15], "x": "no-flux", "y": {"density": 10.0}},
        {"cells": [3, 37, 35], "z_low": "no-flux", "z_high": {"density": 10.0}, "potential": "0.1*z"},
    ],
)
def test_the_sweep_and_the_fused_step_equal_the_general_one(monkeypatch, integrator, keys):
    case = make_case(density=40.0, step=0.02, end=0.2, integrator=integrator, positivity="bridge", **keys)
    swept = final_densities(case)
    monkeypatch.setattr(steps, "SWEEP_SLOTS", np.inf)
    fused = final_densities(case)
    monkeypatch.setattr(steps, "allows_whole_particles", lambda _: False)
    # They round the noise differently, in single precision.
    np.testing.assert_allclose(fused, final_densities(case), atol=1e-5)
    np.testing.assert_allclose(swept, fused, atol=1e-5)


def test_a_blow_up_names_the_trajectory_and_the_time(tmp_path):
    case = make_case(step=5.0, end=1e4, positivity="signed", first=70)
    with pytest.raises(fd.RunError, match=r"Trajectory 7\d blew up at t = \d+"):
        fd.run(case, tmp_path / "out.h5", quiet=True)
    assert not list(tmp_path.iterdir())


def test_a_newton_solve_that_fails_is_never_accepted(tmp_path):
    # μ jumps at ρ = 1, so the implicit equation has no solution once a cell gets there.
    fluid = {"model": "custom", "excess": "1e4*abs(rho - 1)", "flux": "central", "noise": "none"}
    case = make_case(
        density="1 + 0.01*sin(x)", integrator="euler", theta=1, step=100, end=100, bridge_depth=2, **fluid
    )
    with pytest.raises(fd.RunError, match="Newton"):
        fd.run(case, tmp_path / "out.h5", quiet=True)
