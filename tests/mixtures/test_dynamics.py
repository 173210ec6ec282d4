"""Mixtures against exact answers."""

import numpy as np
import pytest

from tests.support.cases import make_case
from tests.support.checks import assert_estimate, assert_within_bias, assert_within_errors
from tests.support.listed_states import check_listed_states
from tests.support.mixtures import BUSY, GAUSSIAN, gaussian_spectrum, linear_theory

RING = {"cells": 8, "end": 120.0, "equilibrate": 20.0, "sample_every": 0.5, "lags": 2, "trajectories": 512}
PHASES = 2 * np.pi * np.arange(1, 5) / 8
SQUARES = 4 * np.sin(PHASES / 2) ** 2


@pytest.mark.parametrize("noise", ["face", "hopping"])
def test_the_first_of_independent_species_has_the_bits_of_a_single_fluid(run, noise):
    own = {"density": "17 + 12*sin(x)", "potential": "0.5*cos(x)", "diffusion": 0.7}
    keys = {"cells": 10, "step": 0.05, "noise": noise, "sample": "poisson"}
    mixed, single = run(make_case(**keys, species={"a": own, "b": own})), run(make_case(**keys | own))
    np.testing.assert_array_equal(mixed["final_density"][0], single["final_density"])
    assert (mixed["final_density"][1] != single["final_density"]).mean() > 0.5


@pytest.mark.parametrize("density", [3.0, 300.0])
def test_one_species_with_terms_follows_the_single_fluid(run, density):
    keys = {"step": 0.02, "model": "custom", "all": {"density": density}, "cells": [5, 4]}
    kernel, excess = f"{0.2 / density}*exp(-r^2)", f"{0.1 / density**2}*NAME^3"
    single = run(make_case(**keys, density=density, kernel=kernel, excess=excess.replace("NAME", "rho")))
    mixture = {"species": {"a": {"density": density}}, "pair": {"a": {"a": {"kernel": kernel}}}}
    mixed = run(make_case(**keys | mixture, excess=excess.replace("NAME", "a")))
    np.testing.assert_allclose(mixed["final_density"][0], single["final_density"], rtol=1e-6)
    np.testing.assert_allclose(mixed["free_energy_mean"], single["free_energy_mean"], rtol=1e-6)


def test_a_uniform_mixture_has_the_inverse_of_its_stiffness_as_structure_factor(run):
    species = {"a": {"density": 400.0}, "b": {"density": 900.0, "diffusion": 0.8}}
    pairs = {"a": {"b": GAUSSIAN | {"epsilon": 8e-5}}, "b": {"b": GAUSSIAN | {"epsilon": 1e-4, "sigma": 0.7}}}
    terms = {"pair": pairs, "model": "custom", "excess": "4e-4*T*a*b", "temperature": 1.3}
    results = run(make_case(**RING | terms, species=species))
    mixed = gaussian_spectrum(8e-5, 1.2, PHASES) + 4e-4 * 1.3
    response = np.moveaxis([[0 * mixed, mixed], [mixed, gaussian_spectrum(1e-4, 0.7, PHASES)]], -1, 0)
    exact = np.moveaxis(np.linalg.inv(np.diag([1 / 400, 1 / 900]) + response / 1.3), 0, -1)
    found = (results[f"stationary_structure_factor{part}"][..., 1:] for part in ("", "_error"))
    assert_within_bias(*found, exact, 0.005, detects=0.1)
    assert_within_errors(
        results["structure_factor"][-1, ..., 1:],
        results["structure_factor_error"][-1, ..., 1:],
        exact,
        detects=0.3,
    )
    assert np.ptp(results["particles_mean"], axis=0).max() < 1e-9 and results.warnings == []


def test_a_pair_that_acts_one_way_has_the_correlations_of_its_linear_theory_and_no_energy(run):
    """a is drawn to b, and b flees from a, so that waves travel."""
    chase = {"a": {"b": GAUSSIAN | {"epsilon": -4e-4}}, "b": {"a": GAUSSIAN | {"epsilon": 3e-4}}}
    pairs = {
        one: {other: keys | {"reciprocal": False} for other, keys in row.items()}
        for one, row in chase.items()
    }
    results = run(
        make_case(
            **RING, species={"a": {"density": 500.0}, "b": {"density": 500.0, "diffusion": 0.5}}, pair=pairs
        )
    )
    spectrum = gaussian_spectrum(1.0, 1.2, PHASES)
    response = spectrum[:, None, None] * np.array([[0, -4e-4], [3e-4, 0]])
    exact = linear_theory([500, 500], [1, 0.5], response, SQUARES, results["lag"])
    assert exact[1, 0, 1, 0] - exact[1, 1, 0, 0] > 100  # a follows b
    value, error = (results[f"intermediate_scattering{part}"][..., 1:] for part in ("", "_error"))
    assert_within_bias(value - exact + 500, error, 500.0, 0.005, detects=0.03)  # the bias is a share of S
    assert not [name for name in results if "free_energy" in name]


def test_one_fluid_in_two_colours_has_the_totals_statistics_and_binomial_shares(run):
    same = GAUSSIAN | {"epsilon": 2e-4}
    species = {"a": {"density": 300.0}, "b": {"density": 700.0}}
    results = run(make_case(**RING, species=species, pair={"a": {"a": same, "b": same}, "b": {"b": same}}))
    single, shares = 1 / (1 / 1000 + gaussian_spectrum(2e-4, 1.2, PHASES)), np.array([0.3, 0.7])
    exact = np.outer(shares, shares)[..., None] * (single - 1000) + 1000 * np.diag(shares)[..., None]
    found = (results[f"stationary_structure_factor{part}"][..., 1:] for part in ("", "_error"))
    assert_within_bias(*found, exact, 0.005, detects=0.1)


def test_a_few_particles_of_two_species_have_the_moments_of_their_listed_states(run):
    check_listed_states(run, trajectories=128)


def test_each_species_has_its_own_reservoirs_force_and_diffusion(run):
    species = {"a": {"density": "30 - 20*x/6"}, "b": {"density": 50.0, "diffusion": 0.25, "force": 0.8}}
    sides = {"x_low": {"density": {"a": 30.0, "b": 50.0}}, "x_high": {"density": {"a": 10.0, "b": 50.0}}}
    keys = {"cells": 6, "cross_section": 10.0, "end": 20.0, "sample_every": 10.0, "trajectories": 2000}
    results = run(make_case(**keys | sides, species=species, currents=True))
    assert_estimate(results, "current_x_mean", np.array([20 / 6, 50 * 0.8 * 0.25])[:, None], slice(1, None))


@pytest.mark.parametrize(
    "keys", [{}, {"cells": [10, 14], "y": "no-flux"}, {"noise": "hopping"}, {"noise": "none"}]
)
def test_every_species_obeys_continuity_and_none_is_negative(run, keys):
    results = run(make_case(**BUSY | keys))
    density, gained = results["density_mean"], 0.0
    for axis, name in enumerate("xy"[: density.ndim - 2], 2):
        gained -= np.diff(results[f"current_{name}_mean"][1:], axis=axis)
    np.testing.assert_allclose(np.diff(density, axis=0).T, gained.T * np.diff(results["time"]), atol=1e-11)
    counted = np.cumsum(
        results["current_x_mean"][1:, :, 2].reshape(-1, 3, density[0, 0, 0].size).sum(axis=2).T
        * np.diff(results["time"]),
        1,
    )
    np.testing.assert_allclose(
        [results["q_mean"][1:], results["all_mean"][1:]], [counted[1], counted.sum(axis=0)], atol=1e-10
    )
    assert results.attrs["minimum_density"] >= 0 and not density[:, 1, 4].any() and density[-1, 0, 4].all()
