"""Without noise, the fluxes against exact solutions."""

import numpy as np
import pytest

from tests.support.cases import make_case, mean_field
from tests.support.checks import order_of

FLUXES = ["exponential", "central", "upwind", "hybrid"]
LENNARD_JONES = {"model": "lennard-jones", "temperature": 0.8}


@pytest.mark.parametrize(
    ("scheme", "order"),
    [({"flux": flux}, 2) for flux in FLUXES] + [({"flux": "upwind", "reconstruction": 1}, 1)],
)
def test_orders_on_an_advected_wave(run, scheme, order):
    sizes, errors = np.array([32, 64, 128]), []
    for cells in sizes:
        keys = {"length": 2 * np.pi, "temperature": 0.2, "force": 1.0, "density": "2 + sin(x)", "step": 1e-3}
        results = mean_field(run, cells=int(cells), sample_every=1.0, **keys, **scheme)
        errors.append(
            np.abs(results["density_mean"][-1] - 2 - np.exp(-0.2) * np.sin(results["x"] - 1)).mean()
        )
    print(order_of(1 / sizes, errors))
    assert order_of(1 / sizes, errors) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("flux", FLUXES)
@pytest.mark.parametrize(
    "fluid",
    [
        {"potential": "2*sin(x)"},
        {**LENNARD_JONES, "all": "no-flux"},
        {"model": "custom", "excess": "rho^3", "kernel": "-2*exp(-r^2)", "g": "s + 0.2*s^2", "cells": [6, 5]},
    ],
)
def test_the_free_energy_never_rises(run, flux, fluid):
    results = mean_field(
        run, **{"cells": 24, "density": "0.25 + 0.1*sin(x)^3", "end": 30, "flux": flux} | fluid
    )
    energy = results["free_energy_mean"]
    assert np.diff(energy).max() <= 1e-13 * np.abs(energy).max()
    assert energy[-1] < energy[0] - 0.01
    np.testing.assert_allclose(results["free_energy_of_mean"], energy, rtol=1e-12)


@pytest.mark.parametrize("potential", ["20*sin(x)", "20*sin(x) + 0*t"])
def test_the_exponential_flux_holds_a_boltzmann_profile(run, potential):
    results = mean_field(
        run, cells=30, temperature=0.7, potential=potential, density="exp(-20*sin(x)/0.7)", end=2
    )
    np.testing.assert_allclose(results["density_mean"][-1], results["density_mean"][0], rtol=1e-12)


def test_on_an_advected_step_central_oscillates_and_upwind_does_not(run):
    def overshoot(flux):
        keys = {"cells": 40, "length": 2000.0, "force": -0.1, "end": 3000, "step": 5, "flux": flux}
        density = mean_field(run, density="where(abs(x - 1000) < 400, 1, 0.5)", **keys)["density_mean"]
        return max(density.max() - 1, 0.5 - density.min())

    central, hybrid, upwind, exponential = map(overshoot, ["central", "hybrid", "upwind", "exponential"])
    assert central > 0.02
    assert max(upwind, exponential) < 1e-12
    assert upwind <= hybrid < 0.8 * central


@pytest.mark.parametrize(("threshold", "same_as"), [(0, "upwind"), (11, "central"), (np.inf, "central")])
def test_the_hybrid_threshold_spans_upwind_to_central(run, threshold, same_as):
    keys = {"cells": 30, "force": 3.0, "density": "2 + sin(x) + where(x < 9, 1, 0)", "step": 0.02}
    hybrid = mean_field(run, flux="hybrid", threshold=threshold, **keys)
    np.testing.assert_allclose(
        hybrid["density_mean"], mean_field(run, flux=same_as, **keys)["density_mean"], rtol=1e-13
    )


@pytest.mark.parametrize(
    "scheme", [{}, {"flux": "upwind"}, {"integrator": "euler", "theta": 0.5, "step": 0.01}]
)
def test_a_porous_medium_follows_barenblatt(run, scheme):
    def barenblatt(x, t):  # of ∂ρ/∂t = ∂²(ρ²)/∂x²
        return np.maximum(1 - x**2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)

    fluid = {"model": "custom", "excess": "rho^2", "ideal": False, "density": lambda x: barenblatt(x, 1)}
    results = mean_field(run, cells=160, length=16.0, origin=-8.0, all="no-flux", end=3, **fluid, **scheme)
    truth = barenblatt(results["x"], 4)
    error = np.abs(results["density_mean"][-1] - truth).sum() / truth.sum()
    print(error)
    assert error < 1e-3
    assert results.attrs["minimum_density"] >= 0


@pytest.mark.parametrize(
    "scheme",
    [{"flux": flux} for flux in FLUXES] + [{"integrator": "rk2"}, {"integrator": "euler", "theta": 1}],
)
@pytest.mark.parametrize(("axes", "axis"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
def test_a_case_that_varies_along_one_axis_gives_the_1d_result(run, scheme, axes, axis):
    def solve(axes, axis):
        name, cells, length, force = "xyz"[axis], [3, 2, 3][:axes], [2.0, 3.0, 2.5][:axes], [0.0] * axes
        cells[axis], length[axis], force[axis] = 14, 10.0, 0.3
        keys = {
            f"{name}_low": "no-flux",
            f"{name}_high": {"density": 0.4},
            "potential": f"cos({name})",
            "force": force,
        }
        fluid = {"model": "gaussian-core", "density": f"0.5 + where({name} < 4, 0.3, 0)"}
        results = mean_field(run, cells=cells, length=length, step=0.005, end=0.2, **keys, **fluid, **scheme)
        return np.moveaxis(results["density_mean"], axis + 1, -1).reshape(len(results["time"]), -1, 14)

    expected = solve(1, 0)
    np.testing.assert_allclose(solve(axes, axis) - expected, 0, atol=2e-8)


def test_a_potential_as_a_function_of_time_equals_its_expression(run):
    keys = {"cells": [6, 5], "density": 1.0, "step": 0.02}
    by_text = mean_field(run, potential="sin(x - t)*tanh(y) + abs(t - 0.5)^1.5*x", **keys)
    by_function = mean_field(
        run, potential=lambda x, y, t: np.sin(x - t) * np.tanh(y) + abs(t - 0.5) ** 1.5 * x, **keys
    )
    for name in ("density_mean", "free_energy_mean", "free_energy_of_mean"):
        np.testing.assert_allclose(by_function[name], by_text[name], rtol=1e-12)


def test_heun_is_second_order_in_time_under_a_moving_potential(run):
    def final(step):
        return mean_field(run, density=1.0, potential="sin(x - 3*t)", step=step, sample_every=1.0)[
            "density_mean"
        ][-1]

    steps = np.array([0.04, 0.02, 0.01])
    assert order_of(steps, [np.abs(final(h) - final(0.0005)).max() for h in steps]) == pytest.approx(
        2, abs=0.1
    )


def test_a_last_interval_that_is_shorter_ends_on_time(run):
    results = run(
        make_case(noise="none", density="2 + cos(pi*(x - 0.5))", end=0.257, step=1e-3, sample_every=0.1)
    )
    np.testing.assert_allclose(results["time"], [0, 0.1, 0.2, 0.257])
    np.testing.assert_allclose(results["density_mean"][:, 0], 2 + np.exp(-4 * results["time"]), rtol=1e-6)
