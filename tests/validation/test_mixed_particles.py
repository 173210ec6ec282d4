"""Mixtures of Brownian particles against the fields, exact weights, and other numbers of ranks."""

import numpy as np
import pytest

import fddft_mpi as fd
from tests.mixtures.test_particles import BUSY
from tests.support.binned_mixtures import BOTH_WAYS, ONE_WAY, keys_of
from tests.support.cases import make_case
from tests.support.checks import assert_estimate, assert_same_bits, assert_within_errors
from tests.support.processes import command, launch


def difference(ours, theirs, name, where):
    error = np.hypot(ours[f"{name}_error"], theirs[f"{name}_error"])[where]
    scores = (ours[name] - theirs[name])[where] / error
    print(
        f"{name}: rms z {np.sqrt(np.mean(scores**2)):.2f}, largest |z| {np.abs(scores).max():.2f} of {scores.size}"
    )
    return ours[name][where], error, theirs[name][where]


@pytest.mark.parametrize("kernels", [BOTH_WAYS, ONE_WAY], ids=["both ways", "one way"])
def test_particles_and_fields_have_the_same_partial_structure_and_relaxation(run, kernels):
    keys = keys_of(kernels, 64, 20.0) | {"lags": 2}
    case = make_case(**keys, end=66.0, equilibrate=6.0, sample_every=0.25, trajectories=64)
    ours, theirs = run(case.replace({"time.step": 0.25}), source="particles"), run(case)
    found, error, truth = difference(ours, theirs, "intermediate_scattering", np.s_[..., 1:6])
    assert_within_errors(found, error, truth, detects=0.07)
    backwards = np.abs((found - truth.swapaxes(1, 2)) / error).max()
    print(f"with the species exchanged: {backwards:.1f}")
    assert (backwards > 8) == (kernels is ONE_WAY)


def test_one_species_flees_a_cloud_that_does_not_notice_it(run):
    keys = keys_of({"ab": (0.5, 0.9)}, 64, 200.0)
    keys["species"]["b"] |= {"density": "2*exp(-2*(x - 3)^2)", "force": 2.0}
    case = make_case(**keys, end=1.0, sample_every=0.5, trajectories=200)
    ours, theirs = run(case.replace({"time.step": 0.25}), source="particles"), run(case)
    assert theirs["density_mean"][1, 0].min() < 0.5
    where = (theirs["time"] > 0)[:, None, None] & (theirs["density_mean"] > 0.05)
    assert_within_errors(*difference(ours, theirs, "density_mean", where), detects=0.03)


def test_two_unlike_particles_have_the_boltzmann_weight_of_their_pair_energy(run):
    species = {"a": {"density": 0.125, "potential": "0.3*x"}, "b": {"density": 0.125, "diffusion": 0.2}}
    keys = {"species": species, "pair": {"a": {"b": {"kernel": "-4*exp(-r^2)"}}}, "cross_section": 2.0}
    keys |= {"cells": 4, "all": "no-flux", "observables": {"together": {"integral": "2*a*b"}}}
    results = run(
        make_case(**keys, end=40.0, step=1.0, sample_every=40.0, trajectories=8000), source="particles"
    )
    x = (np.arange(400) + 0.5) / 100
    weights = (
        np.exp(2 * np.exp(-((x[:, None] - x) ** 2)) - 0.3 * x[:, None])
        .reshape(4, 100, 4, 100)
        .sum(axis=(1, 3))
    )
    weights /= weights.sum()
    assert_estimate(results, "density_mean", np.array([weights.sum(1), weights.sum(0)]) / 2, -1)
    assert_estimate(results, "together_mean", np.trace(weights), -1, detects=0.06)


def test_the_bits_are_the_same_on_three_ranks(run, tmp_path):
    alone = run(make_case(**BUSY), source="particles")
    status, _, err = launch(command(3, "particles", alone.path, "-o", tmp_path / "ranks.h5"))
    assert status == 0, err
    assert_same_bits(fd.open_results(tmp_path / "ranks.h5"), alone)
