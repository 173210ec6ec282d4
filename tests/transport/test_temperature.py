"""A temperature that changes."""

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.energy.terms import TERMS
from fddft_mpi.engines.fields.assembly import assemble
from fddft_mpi.planning.models import build_model
from tests.support import exact
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_estimate, assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

STEP = "where(t < 1, 2, 0.5)"


@pytest.mark.parametrize("diffusion", [None, 0.7])
def test_after_a_step_each_mode_relaxes_to_its_new_structure_factor(run, diffusion):
    """f = ½aρ², so S = ρ/(1 + aρ/T), and S relaxes at the rate 2Dk²(1 + aρ/T)."""
    keys = {"model": "custom", "excess": "0.0005*rho^2", "end": 1.5, "sample_every": 0.125, "bias": 0.001}
    results = run(make_case(**keys, temperature=STEP, diffusion=diffusion, trajectories=16384))
    squares, structure, truth = exact.half_spectrum(exact.mode_rates((8,), (1.0,))), np.zeros(5), []
    for t in results["time"][:-1]:
        temperature = 2.0 if t < 1 else 0.5
        settled, rate = (
            1000 / (1 + 1 / temperature),
            (diffusion or temperature) * squares * (1 + 1 / temperature),
        )
        structure = settled + (structure - settled) * np.exp(-2 * rate * 0.125)
        truth.append(structure)
    assert truth[-1][-1] < 0.52 * truth[7][-1]
    assert_estimate(results, "structure_factor", [0 * structure, *truth], np.s_[1:, 1:], detects=0.05)
    assert not results.warnings


# Each has every scale of a case in which T matters: a potential, a force, a reservoir or a wall, and interactions.
_SLOPES = {
    "cells": 10,
    "potential": "0.5*cos(x) + 0.1*T*x",
    "force": 0.2,
    "step": 2.0**-8,
    "sample_every": 0.25,
}
_OPEN = _SLOPES | {"x_low": "no-flux", "x_high": {"density": 15.0}, "density": 20.0}
_DENSE = {"model": "lennard-jones", "cross_section": 60.0, "density": 0.3, "x_high": {"density": 0.2}}
QUENCHES = {
    "gas": _OPEN,
    "large": _OPEN | {"cells": [10, 14], "force": [0.2, "0.1*x"], "diffusion": "T*(1 + 0.1*y)"},
    "lennard-jones": _OPEN | _DENSE | {"diffusion": 0.8},
    "custom": _OPEN | {"model": "custom", "excess": "0.01*T^2*rho^2", "kernel": "-0.01*exp(-r^2)"},
    "hopping": _OPEN | {"noise": "hopping"},
    "hopping fluid": _OPEN | _DENSE | {"noise": "hopping"},
    "heun": _OPEN | _DENSE | {"integrator": "heun", "positivity": "bridge"},
    "hybrid": _OPEN | _DENSE | {"flux": "hybrid", "noise": "forward", "integrator": "euler"},
    "particles": _SLOPES | {"all": "no-flux", "density": 5.0, "model": "gaussian-core", "epsilon": 0.01},
}


@pytest.mark.parametrize("name", ["lennard-jones"])
def test_a_jump_at_the_start_gives_the_run_at_the_second_temperature(run, name):
    """The kernels keep the temperature of t = 0, and scale all else."""
    source = "particles" if name == "particles" else "fields"
    steady, quenched = (
        run(make_case(**QUENCHES[name], temperature=one), source=source)
        for one in (1.5, "where(t > 0, 1.5, 3)")
    )
    assert steady["density_variance"][-1].min() > 0
    for variable in ("density_mean", "density_variance", "free_energy_mean", "free_energy_of_mean"):
        np.testing.assert_allclose(quenched[variable][1:], steady[variable][1:], rtol=2e-5, err_msg=variable)


def test_the_step_suits_the_hottest_moment_however_short_and_a_jump_between_samples():
    def step(temperature):
        return plan_of(make_case(temperature=temperature, end=100.0)).schedule.step

    assert step("where(t < 50, 1, 4)") == step(4.0) < step(1.0) / 2
    assert step("where(t < 50.37, 1, 4)") < step(4.0)
    assert step("1 + 3*(abs(t - 37.123) < 1e-3)") <= step(4.0)


@pytest.mark.parametrize("keys", [example for term in TERMS for example in term.examples], ids=str)
def test_every_term_follows_the_temperature(keys):
    keys = {"density": "0.3 + 0.1*sin(x)", "positivity": "whole-particles"} | keys
    cold, plan = (
        build_model(make_case(**keys, temperature=0.5).settings),
        plan_of(make_case(**keys, temperature=STEP)),
    )
    density, parts = cold.initial, assemble(plan, 1, [])
    assert plan.model.free_energy(density, 1.0) == pytest.approx(cold.free_energy(density, 1.0), rel=1e-12)
    np.testing.assert_allclose(plan.model.at(1.0).excess_potential(density), cold.excess_potential(density))
    field, out = parts.layout.fill_ghosts(parts.layout.table(density), 0.0), parts.layout.field()
    parts.faces.update_potential(field, out, 0.0, 1.0)
    np.testing.assert_allclose(
        parts.layout.cells_of(out) * 0.5 / 2, cold.excess_potential(density), atol=1e-10
    )


@pytest.mark.parametrize("name", ["gas"])
def test_a_run_that_is_stopped_and_carried_on_keeps_its_bits(run, tmp_path, name):
    passage = {"observable": "free_energy", "threshold": 1e3}
    case = make_case(**QUENCHES[name], temperature="1.5 + exp(-50*t)", first_passage=passage, trajectories=20)
    with small_pieces(7):
        for _ in range(3):
            run_and_stop(case, tmp_path / "parts.h5", 4)
    assert_same_bits(fd.run(case, tmp_path / "parts.h5", quiet=True), run(case))


def test_an_expression_without_t_is_a_number():
    assert make_case(temperature="1.38e-23*298").fluid.temperature == 1.38e-23 * 298


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"temperature": "1 - 2*t"}, "fluid.temperature is -1 at t = 1"),
        ({"temperature": "1 - 2*(abs(t - 0.31234) < 1e-7)"}, "fluid.temperature is -1 at t = 0.3123"),
        ({"temperature": "sqrt(0.5 - t)"}, "fluid.temperature is nan"),
        ({"temperature": "1 - 1"}, "fluid.temperature is 0"),
        ({"temperature": "1 + x"}, "the name x is not allowed"),
        ({"model": "custom", "kernel": "T*exp(-r)"}, "fluid.kernel cannot use T"),
        ({"all": {"chemical_potential": 1.0}}, "cannot be given by its chemical_potential"),
        ({"diffusion": "T + x"}, "a function of T times a function of the place"),
        ({"diffusion": "T - 1"}, "fluid.diffusion is -0.5 at t = 1"),
    ],
)
def test_what_cannot_follow_the_temperature_is_refused(keys, message):
    with pytest.raises(fd.InputError, match=message):
        plan_of(make_case(**{"temperature": STEP} | keys))


@pytest.mark.parametrize("command", ["rare", "phase-diagram"])
def test_commands_that_need_one_temperature_say_so(fddft, command):
    status, _, err = fddft(command, "rare-nucleation", "--set", "fluid.temperature=0.7 + 0.01*(t < 5)")
    assert status == 2 and "fluid.temperature" in err
