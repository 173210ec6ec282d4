"""Mixtures at the default step. With `-s` these print the figures of docs/explanation/steps.md."""

import functools

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_within_bias
from tests.support.listed_states import check_listed_states
from tests.support.mixtures import GAUSSIAN, gaussian_spectrum, linear_theory
from tests.support.reactions import SCHLOGL

ONE_WAY = GAUSSIAN | {"reciprocal": False}


def _two(density):
    return {"a": {"density": density}, "b": {"density": density, "diffusion": 0.5}}


def _chase(strength):
    return {"a": {"b": ONE_WAY | {"epsilon": -strength}}, "b": {"a": ONE_WAY | {"epsilon": strength}}}


@pytest.mark.parametrize(("cells", "noise"), [((3,), "hopping"), ((2, 2), "face"), ((2, 1, 2), "hopping")])
def test_a_few_particles_have_the_moments_of_their_listed_states(run, cells, noise):
    check_listed_states(run, cells, bias=0.01, noise=noise, trajectories=512, sample_every=0.5)


@pytest.mark.parametrize("cells", [[6, 4], [4, 4, 4]])
@pytest.mark.parametrize("signs", [(1, 1), (-2, 2)])
def test_pairs_have_the_correlations_of_linear_theory_in_more_dimensions(run, cells, signs):
    pairs = {
        "a": {"b": ONE_WAY | {"epsilon": 2e-4 * signs[0]}},
        "b": {"a": ONE_WAY | {"epsilon": 2e-4 * signs[1]}},
    }
    keys = {"end": 110.0, "equilibrate": 10.0, "sample_every": 0.5, "lags": 2, "trajectories": 128}
    results = run(make_case(**keys, cells=cells, species=_two(500.0), pair=pairs))
    phases = [2 * np.pi * np.fft.fftfreq(n) for n in cells[:-1]] + [2 * np.pi * np.fft.rfftfreq(cells[-1])]
    total = gaussian_spectrum(1.0, 1.2, [0.0])[0]
    shape = functools.reduce(np.multiply.outer, [gaussian_spectrum(1.0, 1.2, k) / total for k in phases])
    squares = functools.reduce(np.add.outer, [4 * np.sin(k / 2) ** 2 for k in phases])
    response = 2e-4 * total * shape.ravel()[1:, None, None] * np.array([[0, signs[0]], [signs[1], 0]])
    exact = linear_theory([500, 500], [1, 0.5], response, squares.ravel()[1:], results["lag"])
    value, error = (
        results[f"intermediate_scattering{part}"].reshape(*exact.shape[:3], -1)[..., 1:]
        for part in ("", "_error")
    )
    assert_within_bias(value - exact + 500, error, 500.0, 0.015, detects=0.05)  # of S, in single waves


def test_two_colours_of_a_fluid_in_thin_cells_are_binomial_shares_of_it(run):
    keys = {"cells": [4, 4], "end": 110.0, "equilibrate": 10.0, "sample_every": 0.5, "trajectories": 256}
    same, keys = GAUSSIAN | {"epsilon": 0.04}, keys | {"sample": "poisson"}
    single = run(make_case(**keys | same, density=3.0))["stationary_structure_factor"].ravel()[1:]
    species = {"a": {"density": 1.0}, "b": {"density": 2.0}}
    results = run(make_case(**keys, species=species, pair={"a": {"a": same, "b": same}, "b": {"b": same}}))
    shares = np.array([1, 2]) / 3
    exact = np.outer(shares, shares)[..., None] * (single - 3) + 3 * np.diag(shares)[..., None]
    value, error = (
        results[f"stationary_structure_factor{part}"].reshape(2, 2, -1)[..., 1:] for part in ("", "_error")
    )
    assert single[0] < 2.2
    assert_within_bias(value - exact + 1, 2**0.5 * error, 1.0, 0.01, detects=0.1)  # both runs have errors


_IONS = {"p": {"density": 100.0, "charge": 1}, "m": {"density": 100.0, "charge": -1}}
_ELECTRODES = {"bjerrum_length": 2e-4, "x_low": {"potential": 3.0}, "x_high": {"potential": 0.0}}
MIXTURES = {
    "repelling": {"species": _two(500.0), "pair": {"a": {"b": GAUSSIAN | {"epsilon": 1.5e-4}}}},
    "chasing": {"species": _two(500.0), "pair": _chase(6e-4)},
    "thin among thick": {
        "species": _two(300.0) | {"a": {"density": 3.0}},
        "pair": {"a": {"b": GAUSSIAN | {"epsilon": 0.002}}},
    },
    "electrodes": {"species": _IONS, "electrostatics": _ELECTRODES, "x": "no-flux", "cross_section": 10.0},
    "Schlögl": {
        "species": {"a": {"density": 1000.0}},
        "reactions": [{"equation": equation, "rate": rate} for equation, rate in SCHLOGL.items()],
        "cross_section": 100.0,
    },
}


@pytest.mark.parametrize("name", MIXTURES)
def test_the_variance_of_a_cell_is_within_the_bias_of_that_at_a_much_shorter_step(run, name):
    keys = {"end": 1060.0, "equilibrate": 60.0, "sample_every": 2.0, "trajectories": 256} | MIXTURES[name]
    step = plan_of(make_case(**keys)).schedule.step
    default, short = run(make_case(**keys)), run(make_case(**keys, step=step / 6, seed=1))
    ratio = default["stationary_variance"] / short["stationary_variance"]
    error = np.hypot(
        *(one["stationary_variance_error"] / one["stationary_variance"] for one in (default, short))
    )
    print(name, step, "bias", ratio.mean(axis=1) - 1, "error", error.mean(axis=1) / 8**0.5)
    assert_within_bias(ratio, error, 1.0, 0.005, detects=0.04)
    assert default.warnings == []


def test_the_demixing_preset_separates_with_no_alarm(run):
    results = run(fd.load_case("demixing"))
    first, second = results["final_density"].reshape(2, -1)
    assert results.warnings == [] and first.std() > 0.3 and np.corrcoef(first, second)[0, 1] < -0.8


def test_in_the_travelling_wave_every_chaser_follows_its_runner_with_no_alarm(run):
    results = run(fd.load_case("travelling-wave").replace({"output.keep_trajectories": 16}))
    chaser, runner = np.moveaxis(np.fft.rfft(results["trajectory_density"][:, -20:])[..., 1] / 24, 2, 0)
    turns, lead = np.angle(chaser[:, 1:] / chaser[:, :-1]), np.angle(runner / chaser)[:, 1:]
    assert results.warnings == [] and np.abs(chaser).min() > 0.15
    assert (turns * lead > 0).all() and np.abs(turns.sum(axis=1)).min() > 2
