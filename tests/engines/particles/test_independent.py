"""The ideal gas, against exact results."""

import numpy as np
import pytest
from scipy import special, stats

import fddft_mpi as fd
from fddft_mpi.engines.particles.dynamics import dynamics_of
from fddft_mpi.engines.particles.engine import ParticleEngine
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_estimate, assert_within_errors
from tests.support.exact import brownian_particles


def test_the_double_well_has_the_moments_of_the_fokker_planck_equation(particles):
    results = particles(
        fd.load_case("double-well").replace({"time.end": 200.0, "ensemble.trajectories": 2048})
    )
    mean, variance = brownian_particles(
        lambda x: 5 * ((x / 100) ** 4 - (x / 100) ** 2), -100, 100, 40, 5, 200
    )
    assert_estimate(results, "density_mean", mean, -1, detects=0.03)
    assert_estimate(results, "density_variance", variance, -1)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("where(x < 3, 0, 1.5)", lambda x: np.where(x < 3, 0, 1.5)),
        ("0.3*x", lambda x: 0.3 * x),  # jumps at the periodic edge
        ("2*abs(x - 4)", lambda x: 2 * np.abs(x - 4)),
    ],
)
def test_jumps_and_kinks_are_crossed_at_the_right_rate(particles, text, function):
    results = particles(make_case(potential=text, density=50.0, step=0.5, sample_every=0.5, trajectories=200))
    for sample, t in ((1, 0.5), (2, 1.0)):
        mean, _ = brownian_particles(function, 0, 8, 8, 50, t, refinement=40)
        assert_estimate(results, "density_mean", mean, sample, detects=0.06)


def test_a_high_step_is_a_wall_even_for_a_long_step_and_a_strong_force(particles):
    case = make_case(potential="where(x < 4, 0, 1000)", density="where(x < 4, 50, 0)", force=3.0, step=1.0)
    assert not particles(case)["density_mean"][:, 4:].any()


def test_no_particle_is_stranded_high_on_a_steep_wall():
    keys = {
        "potential": "(0.01/x)^12",
        "all": "no-flux",
        "cells": 40,
        "length": 8.0,
        "density": "200*(x > 1)",
    }
    engine = ParticleEngine(plan := plan_of(make_case(**keys, end=0.01)))
    state = engine.start_state(range(1))
    state["positions"][0, 0, :10] = np.linspace(0.001, 0.006, 10)
    engine.advance_state(0, state, 0, plan.schedule.steps)
    assert state["positions"][0, 0, :1400].min() > 0.007


def test_a_force_against_walls_in_a_potential_gives_boltzmann_in_three_dimensions(particles):
    keys = {
        "cells": [3, 2, 2],
        "origin": [-1.0, 0.0, 1.0],
        "all": "no-flux",
        "y": "periodic",
        "temperature": 2.0,
    }
    keys |= {
        "potential": "x^2/2 + 0.2*sin(pi*y)",
        "force": [0.0, 0.0, -1.5],
        "density": 8.0,
        "trajectories": 48,
    }
    results = particles(make_case(**keys, end=12.0, equilibrate=3.0, sample_every=0.25))
    x, y, z = (low + (np.arange(400 * n) + 0.5) / 400 for low, n in ((-1, 3), (0, 2), (1, 2)))
    shares = [
        np.exp(-energy / 2).reshape(-1, 400).sum(axis=1)
        for energy in (x**2 / 2, 0.2 * np.sin(np.pi * y), 1.5 * z)
    ]
    chances = np.einsum("i,j,k", *(share / share.sum() for share in shares))
    assert_estimate(results, "stationary_mean", 96 * chances, detects=0.05)
    assert_estimate(results, "stationary_variance", 96 * chances * (1 - chances), detects=0.2)


def test_an_array_is_linear_between_the_centres_and_up_to_the_walls(particles):
    x, y = np.meshgrid(np.arange(3) + 0.5, np.arange(4) + 0.5, indexing="ij")
    zigzag = np.array([0.0, 1.0, -0.5, 0.5])
    keys = {"cells": [3, 4], "x": "no-flux", "potential": 0.8 * x + zigzag[y.astype(int)], "density": 8.0}
    results = particles(make_case(**keys, end=20.0, equilibrate=6.0, sample_every=0.5, trajectories=32))
    between = np.interp((np.arange(1600) + 0.5) / 400, y[0], zigzag, period=4)
    chances = np.outer(np.exp(-0.8 * x[:, 0]), np.exp(-between).reshape(4, -1).sum(axis=1))
    assert_estimate(results, "stationary_mean", 96 * chances / chances.sum(), detects=0.05)


@pytest.mark.parametrize(
    "trap", ["0.5*(x - 2*t)^2", lambda x, t: 0.5 * (x - 2 * t) ** 2], ids=["text", "python"]
)
def test_a_moving_trap_drags_the_gas_behind_it(particles, trap):
    keys = {"cells": 70, "length": 14.0, "origin": -6.0, "all": "no-flux", "potential": trap, "step": 0.5}
    case = make_case(**keys, density="2000*exp(-x^2/2)", sample_every=0.5, trajectories=32)
    centres = -5.9 + 0.2 * np.arange(70)
    results = particles(case, observables={"centre": lambda rho: rho @ centres / rho.sum()})
    t = results["time"]
    assert_estimate(results, "centre_mean", 2 * (t - 1 + np.exp(-t)), slice(1, None), detects=0.03)


def test_a_free_gas_leaps_exactly_however_long_the_interval(particles):
    keys = {"cells": [6, 5], "x": "no-flux", "force": [0.0, 1.1], "temperature": 0.7, "sample_every": 2.0}
    case = make_case(**keys, density="where((x < 1) & (y < 1), 300, 0)", end=3.0, trajectories=400)
    results, start, images = particles(case), (np.arange(200) + 0.5) / 200, np.arange(-4, 5)[:, None, None]

    def spread(cells, sources, t):
        return np.diff(
            stats.norm.cdf(np.arange(cells + 1), sources, np.sqrt(1.4 * t)).sum(axis=0).mean(axis=0)
        )

    for sample, t in ((1, 2.0), (2, 3.0)):
        along_x = sum(spread(6, 12 * images + sign * start[:, None], t) for sign in (1, -1))
        truth = 300 * np.outer(along_x, spread(5, 5 * images + start[:, None] + 1.1 * t, t))
        assert_estimate(results, "density_mean", truth, sample, detects=0.04)


def test_counts_in_equilibrium_are_multinomial(particles):
    count, cells, trajectories = 16, 8, 4096
    case = make_case(
        cells=cells, density=count / cells, end=400.0, sample_every=50.0, trajectories=trajectories
    )
    results, binomial = particles(case), stats.binom(count, 1 / cells)
    assert_estimate(results, "density_variance", binomial.var(), slice(1, None))
    skewness = results["density_skewness"][1:].mean(axis=1)  # the samples are independent
    assert_within_errors(skewness.mean(), np.sqrt(6 / (trajectories * cells * 8)) * 1.3, binomial.stats("s"))
    n = np.arange(count + 1)
    energy = cells * binomial.pmf(n) @ (special.xlogy(n, n) - n)
    assert_estimate(results, "free_energy_mean", energy, slice(1, None), detects=0.2)


def test_without_sampling_each_cell_starts_within_one_of_its_count_and_right_on_average(particles):
    expected = np.array([[0.5, 2.25, 0.0], [3.0, 0.7, 0.15], [1.9, 0.5, 0.6]])
    case = make_case(
        cells=[3, 3], density=expected / 2, cross_section=2.0, trajectories=2000, sample_every=1.0
    )
    results = particles(case.replace({"output.keep_trajectories": 200}))
    counts = 2 * results["trajectory_density"][:, 0]
    assert (np.abs(counts - expected) < 1).all()
    assert set(counts.sum(axis=(1, 2))) == {9, 10}
    assert_estimate(results, "density_mean", expected / 2, (0, expected % 1 > 0), detects=0.05)


def test_a_whole_total_stays_whole_and_a_thin_gas_does_not_line_up(particles):
    results = particles(make_case(cells=[10, 10], density=0.1, sample_every=1.0, keep_trajectories=16))
    start = results["trajectory_density"][:, 0]
    assert (start.sum(axis=(1, 2)) == 10).all()
    assert start.sum(axis=1).max() < 7


@pytest.mark.parametrize("sample", ["poisson", "multinomial"])
def test_a_sampled_start_has_the_counts_that_the_fields_start_from(run, particles, sample):
    case = make_case(density="20.3 + 9*sin(x)", sample=sample, keep_trajectories=16, end=0.01)
    ours, theirs = particles(case), run(case)
    np.testing.assert_array_equal(ours["trajectory_density"][:, 0], theirs["trajectory_density"][:, 0])
    np.testing.assert_array_equal(ours["trajectory_density"].sum(axis=2).mean(axis=0), ours["particles_mean"])


@pytest.mark.parametrize("stiffness", [1.0, 30.0])
def test_substeps_follow_the_curvature(stiffness):
    keys = {
        "cells": 16,
        "length": 10.0,
        "origin": -5.0,
        "all": "no-flux",
        "potential": f"{stiffness / 2}*x^2",
        "step": 1.0,
    }
    dynamics = dynamics_of(plan_of(make_case(**keys, density=f"exp(-{stiffness}*x^2)")))
    assert 0.007 < dynamics.longest_substep * stiffness < 0.0105
