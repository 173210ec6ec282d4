"""Checks of particles that take too long for every run of the tests."""

import functools

import numpy as np
import pytest
from scipy import linalg

from tests.support.cases import make_case
from tests.support.checks import assert_estimate
from tests.support.exact import generator


@pytest.fixture
def particles(run):
    return functools.partial(run, source="particles")


def test_a_force_drives_a_current_round_a_periodic_potential(particles):
    case = make_case(cells=4, potential="cos(pi*x/2)", force=1.5, density=50.0, end=12.0, equilibrate=4.0)
    x = (np.arange(800) + 0.5) / 200
    ahead = x[:, None] + x  # the steady density is ∫ exp(U(y) − U(x)) dy over the period ahead of x
    steady = np.exp(np.cos(np.pi * ahead / 2) - 1.5 * x - np.cos(np.pi * x / 2)[:, None]).sum(axis=1)
    truth = 200 * steady.reshape(4, -1).sum(axis=1) / steady.sum()
    assert_estimate(
        particles(case.replace({"ensemble.trajectories": 32})), "stationary_mean", truth, detects=0.03
    )


def test_a_force_presses_a_gas_to_a_wall_at_the_right_rate(particles):
    results = particles(make_case(all="no-flux", force=-2.0, density=50.0, step=1.0, trajectories=400))
    chances = linalg.expm(generator(2 * (np.arange(320) + 0.5) / 40, 1 / 40, periodic=False))
    assert_estimate(results, "density_mean", 50 * chances.reshape(8, -1).sum(axis=1) / 40, -1, detects=0.02)


@pytest.mark.parametrize("walls", [False, True])
def test_two_particles_have_the_boltzmann_weight_of_their_pair_energy(particles, walls):
    keys = {"model": "custom", "kernel": "4*exp(-r^2)", "cross_section": 2.0, "cells": 4, "density": 0.25}
    keys |= {"all": "no-flux", "potential": "0.3*x"} if walls else {}
    results = particles(make_case(**keys, end=200.0, step=1.0, equilibrate=10.0, trajectories=48))
    x = (np.arange(400) + 0.5) / 100
    energy = sum(2 * np.exp(-((x[:, None] - x + image) ** 2)) for image in ([0] if walls else [-4, 0, 4]))
    outer = 0.3 * x * walls
    joint = np.exp(-energy - outer - outer[:, None]).reshape(4, 100, 4, 100).sum(axis=(1, 3))
    joint /= joint.sum()
    mean = 2 * joint.sum(axis=0)
    assert_estimate(results, "stationary_mean", mean / 2)
    assert_estimate(results, "stationary_variance", (mean + 2 * np.diag(joint) - mean**2) / 4)


def test_a_collapsed_cluster_has_the_width_of_its_own_well(particles):
    keys = {"model": "custom", "kernel": "-3*exp(-r^2)", "cells": 120, "length": 12.0, "all": "no-flux"}
    case = make_case(**keys, density="where(abs(x - 6) < 1.5, 10, 0)", end=2.0, step=0.02, equilibrate=1.0)
    centres = 0.05 + 0.1 * np.arange(120)

    def width(rho):
        return np.cov(centres, aweights=rho, ddof=0)

    results = particles(
        case.replace({"ensemble.trajectories": 200, "time.sample_every": 1.0}), observables={"w": width}
    )
    # Thirty particles in a tight cluster: u ≈ 3r², softened by the quartic term, and widened by the bins.
    variance = 1 / 180
    for _ in range(5):
        variance = 1 / (180 * (1 + 4 * variance) ** -1.5)
    assert_estimate(results, "w_mean", variance * 29 / 30 + 0.01 / 12 * 29 / 30, -1)
