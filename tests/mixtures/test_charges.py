"""Electrolytes against exact answers."""

import itertools

import numpy as np
import pytest
from scipy import special

import fddft_mpi as fd
from fddft_mpi.measures.mixtures.electric_potential import ElectricPotential
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.charges import CELL, green, salt
from tests.support.checks import assert_agree, assert_same_bits, assert_within_bias
from tests.support.interrupts import stop_and_resume


def test_charge_in_the_bulk_is_screened_and_relaxes_at_the_debye_rate(run):
    times = {"end": 100.0, "step": 0.025, "equilibrate": 10.0, "sample_every": 0.25, "lags": 1}
    results = run(make_case(**salt(500.0, 0.9), **times, diffusion=0.8, trajectories=256))
    squares = 4 * np.sin(np.pi * np.arange(1, 5) / 8) ** 2
    exact = 1000 * squares / (squares + 0.81) * np.exp(-0.8 * np.outer(results["lag"], squares + 0.81))
    value, error = (results[f"intermediate_scattering{part}"][..., 1:] for part in ("", "_error"))
    charge = np.einsum("a,b,labk->lk", [1, -1], [1, -1], value)
    assert_within_bias(charge, np.sqrt((error**2).sum(axis=(1, 2)) * 2), exact, 0.005, detects=0.05)
    assert np.abs(results["particles_mean"] @ [1, -1]).max() < 1e-9 and results.warnings == []


def test_blocking_electrodes_charge_in_the_time_of_their_circuit(run):
    sides = {"x_low": {"potential": 0.01}, "x_high": {"potential": -0.01}}
    keys = {"cells": 800, "length": 200.0, "x": "no-flux", "diffusion": 2.0, "step": 0.0125}
    results = mean_field(run, **salt(1.0, 1.0, **sides), **keys, end=60.0, sample_every=20.0)
    stored = (results["density_mean"][1:, :, :400].sum(axis=2)) @ [-1, 1]
    gains = np.diff(stored)
    assert 20 / np.log(gains[0] / gains[1]) == pytest.approx(200 / (2 * 2.0), rel=0.02)


@pytest.mark.parametrize(("noise", "kind"), [("face", "0|"), ("hopping", "periodic"), ("hopping", "||")])
def test_a_few_ions_have_the_moments_of_their_listed_states(run, noise, kind):
    species = {"a": {"density": 2 / 3, "charge": 1}, "b": {"density": 1 / 3, "charge": -2, "diffusion": 0.5}}
    fixed, sides = np.array([0.4, 0.0, -0.4]), {"x_low": {"potential": 0.6}} if "0" in kind else {}
    keys = {"cells": 3, "x": "periodic" if kind == "periodic" else "no-flux", "noise": noise, "step": 0.02}
    charges = {"bjerrum_length": 0.8 / (4 * np.pi), "fixed_charge": fixed} | sides
    results = run(
        make_case(
            **keys, species=species, electrostatics=charges, end=200.0, equilibrate=30.0, trajectories=256
        )
    )
    each = [[one for one in itertools.product(range(3), repeat=3) if sum(one) == total] for total in (2, 1)]
    states, inverse = np.array(list(itertools.product(*each)), float), 0.8 * green([3], [1.0], [kind])
    ions = states[:, 0] - 2 * states[:, 1]
    energies = ((ions / 2 + fixed) @ inverse * ions).sum(axis=1)  # an electrode adds a constant
    chances = np.exp(-energies) / special.factorial(states).prod(axis=(1, 2))
    mean = np.average(states, 0, chances)
    for name, exact in (("mean", mean), ("variance", np.average((states - mean) ** 2, 0, chances))):
        found = results[f"stationary_{name}"], results[f"stationary_{name}_error"]
        assert_within_bias(*found, exact, 0.02, detects=0.1)


def test_a_field_drives_each_ion_by_its_charge_beside_its_own_force(run):
    keys = salt(3.0, 0.5, field=["0.2*T", "0.3*t"]) | {"cells": [4, 3], "temperature": 2.0, "diffusion": 0.5}
    keys["species"]["minus"]["force"] = [np.full((4, 3), 1.0), "0.1"]
    results = mean_field(run, **keys, currents=True, step=0.05, sample_every=1.0)
    np.testing.assert_allclose(results["current_x_mean"][1, :, 0, 0], 0.75 * np.array([0.4, 0.6]))
    np.testing.assert_allclose(results["current_y_mean"][1, :, 0, 0], 0.75 * np.array([0.15, -0.05]))


def test_raising_every_side_together_moves_no_ion(run, noise="face"):
    """The reservoir must follow its electrode."""
    case = make_case(**CELL, noise=noise)
    raised = {"x_low": {"potential": "0.5*sin(3*t) + 1 + t^2"}, "x_high": {"potential": "1.1 - 0.2*t + t^2"}}
    plain, shifted = run(case), run(case.replace({"electrostatics": raised}))
    np.testing.assert_allclose(shifted["density_mean"], plain["density_mean"], rtol=1e-6)
    gained = shifted["electric_potential_mean"] - plain["electric_potential_mean"]
    np.testing.assert_allclose(gained.T - 1 - plain["time"] ** 2, 0, atol=1e-6)


@pytest.mark.parametrize("changes", [{}, {"grid.cells": [10, 14], "boundary.y": "no-flux"}])
def test_the_potential_and_the_energy_are_those_of_the_kept_trajectories(run, changes):
    case = make_case(**CELL, keep_trajectories=21).replace({"electrostatics.field": None} | changes)
    results, plan = run(case), plan_of(case)
    densities = results["trajectory_density"]
    for name, values in ElectricPotential(plan).reference(densities).items():
        np.testing.assert_allclose(results[name], values, atol=1e-12)
    energies = [list(map(plan.system.free_energy, one, results["time"])) for one in densities]
    np.testing.assert_allclose(results["free_energy_mean"], np.mean(energies, axis=0), rtol=1e-10)


def test_a_run_resumes_and_merges(run, tmp_path, keys=CELL):
    case, path = make_case(**keys), tmp_path / "stopped.h5"
    whole = run(case)
    assert_same_bits(stop_and_resume(case, path, spans=11, trajectories=21), whole)
    parts = [
        run(case.replace({"ensemble.first": a, "ensemble.trajectories": n})) for a, n in ((0, 5), (5, 16))
    ]
    assert_agree(fd.merge([part.path for part in parts], tmp_path / "merged.h5"), whole)


@pytest.mark.parametrize("density", [0.5, 12.0])
def test_a_closed_box_stays_neutral(run, density):
    keys = {
        "cells": [16, 12],
        "sample": "multinomial",
        "step": 0.02,
        "trajectories": 4,
        "keep_trajectories": 4,
    }
    results = run(make_case(**salt(density, 0.8, field=[0.5, 0.0]), **keys))
    assert np.abs(results["trajectory_density"].sum(axis=(3, 4)) @ [1, -1]).max() < 1e-10
    assert results.attrs["minimum_density"] >= 0
