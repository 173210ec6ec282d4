"""The default step follows drives, pulses and transients, and a step that does not is warned of."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg

import fddft_mpi as fd
from fddft_mpi.case.presets import preset_names
from fddft_mpi.engines.health import Health
from fddft_mpi.expressions.intervals import bounds
from fddft_mpi.expressions.parsing import FUNCTIONS, parse
from fddft_mpi.measures.guards import warnings_for
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.exact import generator

RING = {"cells": 16, "length": 32.0, "density": 1.0, "end": 20.0, "sample_every": 2.0}
X = np.arange(1.0, 32, 2)
WAVE = "cos(2*pi*x/32)"
# V as typed; its factor in time; and the times around which that changes quickly
DRIVES = {
    "fast": (f"2*{WAVE}*cos(2*pi*20*t)", lambda t: 2 * np.cos(40 * np.pi * t), np.arange(0, 20, 0.5)),
    "chirp": (f"8*{WAVE}*cos(t^2)", lambda t: 8 * np.cos(t**2), []),
    "smooth pulse": (
        f"900*{WAVE}*exp(-((t - 7.31)/0.004)^2)",
        lambda t: 900 * np.exp(-(((t - 7.31) / 0.004) ** 2)),
        [7.29, 7.31, 7.33],
    ),
    "square pulse": (
        f"where(3.117 < t < 3.1372, 200*{WAVE}, 0)",
        lambda t: 200 * (3.117 < t < 3.1372),
        [3.117, 3.1372],
    ),
    "switch": (f"where(t > 9.23, 4*{WAVE}, 0)", lambda t: 4 * (t > 9.23), [9.23]),
}


def exact_profiles(factor, edges):
    density, profiles, shape = np.ones(16), [np.ones(16)], np.cos(2 * np.pi * X / 32)
    times = np.unique(np.r_[np.arange(0, 21, 2.0), edges])
    for start, stop in itertools.pairwise(times):

        def change(t, rho, start=start, stop=stop):
            return generator(shape * factor(np.clip(t, start + 1e-12, stop - 1e-12)), 2.0) @ rho

        density = integrate.solve_ivp(change, (start, stop), density, rtol=1e-5, atol=1e-7).y[:, -1]
        profiles += [density] * int(stop % 2 == 0)
    return np.array(profiles)


@pytest.mark.parametrize("name", DRIVES)
def test_the_default_step_follows_a_drive(run, name):
    potential, factor, edges = DRIVES[name]
    results, exact = mean_field(run, **RING, potential=potential), exact_profiles(factor, edges)
    error = np.abs(results["density_mean"] - exact).max() / exact.max()
    print(name, results.case.time.step, error)
    assert error < (0.001 if name == "fast" else 0.005) and results.warnings == []
    assert results.case.time.step > 1e-5
    careless = mean_field(run, **RING, potential=potential, step=0.5 if name == "fast" else 1.0)
    assert np.abs(careless["density_mean"] - exact).max() > 0.01
    assert [warning[:9] for warning in careless.warnings] in (["Long step"], ["time.step"])


def test_a_python_function_is_followed_too(run):
    results = mean_field(
        run, **RING | {"end": 4.0}, potential=lambda x, t: 2 * np.cos(np.pi * x / 16) * np.cos(40 * np.pi * t)
    )
    assert np.abs(results["density_mean"] - 1).max() < 0.001


def test_a_short_pulse_is_found_in_a_long_run_on_a_large_grid():
    spot = "where(700.3 < t < 700.31, 300*exp(-(x - 11)^2 - (y - 50)^2), 0)"
    assert plan_of(make_case(cells=[64, 64], end=1e4, potential=spot)).schedule.step < 0.01


@pytest.mark.parametrize("count", [1.0, 1000.0])
@pytest.mark.parametrize("bias", [0.02, 0.002])
def test_the_bias_bounds_the_error_of_a_cloud_that_drifts_and_spreads(run, count, bias):
    keys = {
        "cells": 32,
        "density": f"where(abs(x - 4.5) < 0.1, {count}, 0)",
        "force": 2.0,
        "end": 6.0,
        "sample_every": 3.0,
    }
    step = plan_of(make_case(**keys, bias=bias)).schedule.step
    rates = generator(np.zeros(32), 1.0) * 0 + sum(
        (np.roll(np.eye(32), sign, 0) - np.eye(32)) * 2 * sign / -np.expm1(-2.0 * sign) for sign in (-1, 1)
    )
    # Hops have the mean of Euler's step, and thick cells that of Heun's.
    one = np.eye(32) + step * rates + (count > 10) * (step * rates) @ (step * rates) / 2
    ours, exact = np.linalg.matrix_power(one, round(3 / step))[:, 4], linalg.expm(3 * rates)[:, 4]
    assert np.abs(ours - exact).max() / exact.max() < bias
    assert count > 10 or np.abs(ours - exact).max() / exact.max() > bias / 5


def test_the_run_warns_when_its_own_states_are_stiffer_than_foreseen(run, monkeypatch):
    from fddft_mpi.planning.step_choice import StepChoice

    keys = {"cells": 16, "cross_section": 2e4, "all": "no-flux", "model": "lennard-jones", "epsilon": 0.0}
    keys |= {"density": 0.5, "potential": "1.0*x", "end": 100.0}
    foreseen = plan_of(make_case(**keys)).schedule.step
    monkeypatch.setattr(StepChoice, "states", property(lambda choice: [choice._model.initial]))
    results = run(make_case(**keys, step=1.8 * foreseen))
    assert len(results.warnings) == 1 and "that the fluid reached during the run" in results.warnings[0]


@pytest.mark.parametrize("cells", [[24, 24], [40, 20, 20]])
def test_compression_is_foreseen_on_larger_grids(cells):
    keys = {"all": "no-flux", "model": "lennard-jones", "epsilon": 0.0, "density": 0.4, "end": 1000.0}
    line = plan_of(make_case(**keys, cells=cells[0], force=1.0))
    plan = plan_of(make_case(**keys, cells=cells, force=[1.0] + [0.0] * (len(cells) - 1)))
    assert (
        plan.outlook.densest == pytest.approx(line.outlook.densest, rel=0.05) and line.outlook.densest > 0.8
    )


@pytest.mark.parametrize("name", preset_names())
def test_no_preset_warns_before_it_runs(name):
    assert warnings_for(plan_of(fd.load_case(name)), Health(), 1) == []


_FORMULAS = st.recursive(
    st.sampled_from(["t", "x", "0.7", "(-2)", "3"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "<", ">=", "=="]), inner),
        st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "(-1)", "(-2)", "0.5"])),
        *(
            st.builds((name + "(" + ", ".join(["{}"] * count) + ")").format, *[inner] * count)
            for name, (count, _) in FUNCTIONS.items()
        ),
    ),
    max_leaves=6,
)


@given(st.lists(_FORMULAS, min_size=8, max_size=8), st.floats(-4, 4), st.floats(0, 5))
def test_bounds_hold_every_value(formulas, start, width):
    x, times = np.array([-1.5, 0.0, 2.0]), np.linspace(start, start + width, 101)
    for formula in formulas:
        expression = parse(formula, "", ["x", "t"])
        values, (low, high) = (
            expression(t=times[:, None], x=x),
            bounds(expression, "t", (times[0], times[-1]), x=x),
        )
        if all(np.isfinite(node(t=times[:, None], x=x)).all() for node in expression.nodes()):
            slack = 1e-9 * (1 + np.abs(values))
            assert not ((values < low - slack) | (values > high + slack)).any(), formula
