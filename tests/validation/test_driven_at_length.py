"""Fluids that interact, under shear and in a quench."""

import numpy as np
import pytest
from scipy import linalg

from tests.support.cases import make_case, mean_field
from tests.support.checks import assert_within_bias
from tests.support.driven import hop_generator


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


@pytest.mark.parametrize("temperature", ["where(t < 20, 1.3, 0.7)", "where(t < 20.31, 1.3, 0.7)", "1 + 0.3*cos(t)"])
def test_the_default_step_follows_a_quench_within_the_bias(run, temperature):
    keys = {"model": "lennard-jones", "cells": 24, "density": "0.25 + 0.1*cos(2*pi*x/24)", "end": 100.0}
    keys |= {"temperature": temperature, "potential": "0.3*cos(2*pi*x/8)", "cross_section": 1000.0}
    default = mean_field(run, **keys)
    fine = mean_field(run, **keys, step=default.case.time.step / 16, sample_every=1.0)
    assert not default.warnings
    assert np.abs(default["density_mean"] - fine["density_mean"]).max() < 0.005 * fine["density_mean"].max()
