"""The ideal gas against its exact statistics, in one to three dimensions."""

import numpy as np
import pytest
from scipy import linalg

import fddft_mpi as fd
from tests.support import exact
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import assert_estimate, assert_within_errors


@pytest.mark.parametrize(
    ("cells", "dx", "temperature", "cross_section", "integrator"),
    [(12, 50.0, 1.0, 4.0, "heun"), (9, 0.1, 2.5, 3e4, "heun"), (10, 2.0, 0.3, 500.0, "euler")],
)
def test_equilibrium(run, cells, dx, temperature, cross_section, integrator):
    rho, unit, count = 0.5, dx**2 / temperature, 1024
    h, volume = 0.05 * unit, dx * cross_section
    results = run(
        make_case(
            **{
                "cells": cells,
                "length": cells * dx,
                "cross_section": cross_section,
                "temperature": temperature,
            },
            **{
                "density": rho,
                "integrator": integrator,
                "trajectories": count,
                "covariance": True,
                "lags": 8,
            },
            **{"step": h, "sample_every": 10 * h, "equilibrate": 20 * unit, "end": 60 * unit},
        )
    )
    z = exact.mode_rates([cells], [dx], temperature) * h
    structure = rho * exact.step_factor(integrator, z)
    correlation = np.fft.ifft(structure).real / volume
    assert_estimate(results, "stationary_mean", rho)
    assert_estimate(results, "stationary_variance", correlation[0])
    assert_estimate(results, "spatial_correlation", correlation)
    assert_estimate(results, "stationary_structure_factor", exact.half_spectrum(structure), np.s_[1:])
    assert_estimate(results, "density_variance", correlation[0], np.s_[-1], detects=0.21)
    assert_estimate(results, "structure_factor", exact.half_spectrum(structure), np.s_[-1, 1:], detects=0.21)

    covariance = linalg.circulant(correlation)
    error = np.sqrt((correlation[0] ** 2 + covariance**2) / count)
    assert_within_errors(results["density_covariance"][-1], error, covariance, detects=0.21)

    decay = 1 - z + z**2 / 2 * (integrator == "heun")
    scattering = structure * decay ** (10 * np.arange(9)[:, None])
    assert_estimate(results, "intermediate_scattering", exact.half_spectrum(scattering), np.s_[:, 1:])
    assert_estimate(results, "time_correlation", scattering.sum(axis=1) / structure.sum(), np.s_[1:])
    assert results["time_correlation"][0] == 1


def test_a_short_step_gives_the_formulas_without_correction(run):
    results = run(make_case(step=0.005, sample_every=0.25, equilibrate=12, end=40, trajectories=256, lags=6))
    assert_estimate(results, "spatial_correlation", 1000 * (np.eye(8)[0] - 1 / 8))
    rates = exact.mode_rates([8], [1.0])[1:]
    assert_estimate(
        results, "time_correlation", np.exp(-np.outer(results["lag"], rates)).mean(axis=1), np.s_[1:]
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("shape", "spacing", "integrator"),
    [
        ((5, 7), (1.0, 0.7), "heun"),
        ((3, 4, 5), (0.8, 1.0, 1.3), "euler"),
        ((5, 7, 5), (1.3, 1.0, 0.8), "rk2"),
    ],
)
def test_flat_structure_factor_in_more_dimensions(run, shape, spacing, integrator):
    lengths = np.multiply(shape, spacing).tolist()
    times = {"step": 0.04, "sample_every": 0.4, "equilibrate": 8, "end": 24}
    results = run(make_case(cells=shape, length=lengths, integrator=integrator, trajectories=128, **times))
    structure = 1000 * exact.step_factor(integrator, exact.mode_rates(shape, spacing) * 0.04)
    modes = exact.half_spectrum(structure) > 0
    assert_estimate(results, "stationary_structure_factor", exact.half_spectrum(structure), modes)
    assert_estimate(results, "stationary_variance", structure.mean() / np.prod(spacing))


@pytest.mark.parametrize(
    ("keys", "is_open"),
    [
        ({"cells": 6, "all": {"density": 1000.0}}, True),
        ({"cells": 6, "all": "no-flux"}, False),
        ({"cells": [5, 3], "length": [4.0, 3.6], "x": "no-flux"}, False),
        ({"cells": [3, 5], "length": [3.6, 4.0], "y_low": "no-flux", "y_high": {"density": 1000.0}}, True),
        ({"cells": [3, 5, 3], "length": [3.6, 5.0, 2.4], "x": {"density": 1000.0}, "z": "no-flux"}, True),
    ],
)
def test_every_boundary_gives_the_exact_covariance(run, keys, is_open):
    times = {"step": 0.025, "sample_every": 0.5, "equilibrate": 25, "end": 45}
    case = make_case(integrator="rk2", trajectories=64, **keys, **times)
    results, grid = run(case), plan_of(case).model.grid
    identity = np.zeros(grid.shape)
    identity.flat[0] = 1
    correlation = 1000 / grid.cell_volume * (identity - (not is_open) / grid.cells)
    assert_estimate(results, "spatial_correlation", correlation)
    assert_estimate(results, "stationary_variance", correlation.flat[0])


def test_an_open_gas_has_poisson_particle_number(run):
    results = run(make_case(cells=5, all={"density": 40.0}, density="reservoir", end=20, trajectories=8192))
    assert_estimate(results, "particles_mean", 200, np.s_[-1])
    assert_estimate(results, "particles_variance", 200, np.s_[-1])


@pytest.mark.parametrize("flux", ["exponential", "central"])
@pytest.mark.parametrize(
    ("reservoir_at", "line"),
    [("side", np.linspace(2, 2.5, 19)[1::2]), ("ghost-cell", np.linspace(2, 2.5, 11)[1:-1])],
    ids=["side", "ghost-cell"],
)
def test_two_reservoirs_give_the_linear_profile(run, flux, reservoir_at, line):
    sides = {"x_low": {"density": 2.0}, "x_high": {"chemical_potential": 1.5 * np.log(2.5)}}
    results = mean_field(
        run, cells=9, density=1.0, end=200, temperature=1.5, flux=flux, reservoir_at=reservoir_at, **sides
    )
    # The central flux is second order in the steps of density, of 2%.
    np.testing.assert_allclose(results["density_mean"][-1], line, rtol=1e-6 if flux == "central" else 1e-11)


def test_double_well_matches_exact_particles(run):
    results = run(
        fd.load_case("double-well").replace({"ensemble.trajectories": 10_000, "time.sample_every": 500})
    )
    mean, variance = exact.brownian_particles(
        lambda x: 5 * ((x / 100) ** 4 - (x / 100) ** 2), -100, 100, 40, 5, 2000
    )
    errors = [
        np.abs(ours - theirs).sum() / theirs.sum()
        for ours, theirs in [
            (results["density_mean"][-1], mean),
            (results["density_variance"][-1] ** 0.5, variance**0.5),
        ]
    ]
    print(f"relative L1 errors: mean {errors[0]:.4f}, standard deviation {errors[1]:.4f}")
    assert errors[0] < 0.01
    assert errors[1] < 0.02
    np.testing.assert_allclose(results["particles_mean"], 200, rtol=1e-12)
    assert (results["particles_variance"] * 10_000).max() ** 0.5 < 200e-12  # so no trajectory is further off
    assert results.attrs["minimum_density"] >= 0
    assert results.attrs["theory_final_variance"] == pytest.approx(variance.mean(), rel=2e-3)


def test_signed_is_exact_in_the_mean_and_covariance_of_a_transient(run):
    potential, start = np.cos(np.arange(8) * 1.3), np.linspace(60, 20, 8)
    case = make_case(potential=potential, density=start, all="no-flux", positivity="signed", temperature=0.8)
    results = run(case.replace({"time.end": 1.5, "time.step": 0.002, "ensemble.trajectories": 8192}))
    chances = linalg.expm(results["time"][-1] * exact.generator(potential, 1.0, 0.8, periodic=False))
    assert_estimate(results, "density_mean", chances @ start, np.s_[-1], detects=0.01)
    assert_estimate(results, "density_variance", (chances * (1 - chances)) @ start, np.s_[-1])


@pytest.mark.parametrize("integrator", ["heun", "euler"])
@pytest.mark.parametrize("potential", ["0", "0.3*(x - 10)^2", "where(x < 10, 0, 5)", "30*sin(x)"])
def test_the_default_step_biases_the_variance_by_under_one_percent(integrator, potential):
    plan = plan_of(make_case(cells=20, potential=potential, integrator=integrator, all="no-flux", end=1e4))
    h, energy = plan.schedule.step, plan.model.potential.at(0)
    rates, mean = exact.generator(energy, 1.0, periodic=False), np.exp(-energy) / np.exp(-energy).sum()
    # In detailed balance the generator is symmetric in ρ/√mean, and each of its modes has its own factor.
    decay, modes = np.linalg.eigh(-rates * np.sqrt(mean / mean[:, None]))
    assert decay.max() * h < 2
    weights = (mean @ modes**2)[1:]
    assert (
        abs(np.average(exact.step_factor(integrator, np.maximum(decay[1:] * h, 1e-9)), weights=weights) - 1)
        < 0.01
    )


def test_the_mean_lags_in_a_dragged_trap(run):
    stiffness, speed = 2.0, 0.75
    keys = {"cells": 100, "length": 12.0, "origin": -5.0, "all": "no-flux", "end": 3.0, "sample_every": 0.5}
    case = make_case(
        potential=f"{stiffness}/2*(x - {speed}*t)^2", density="200*exp(-x^2)", positivity="signed", **keys
    )
    x = plan_of(case).model.grid.centres[0]
    results = run(
        case.replace({"ensemble.trajectories": 256}), observables={"centre": lambda rho: rho @ x / rho.sum()}
    )
    t = results["time"]
    lag = speed / stiffness * (1 - np.exp(-stiffness * t))
    assert_estimate(results, "centre_mean", speed * t - lag, np.s_[1:], detects=0.01)


@pytest.mark.parametrize("sample", ["poisson", "multinomial"])
def test_sampled_starts(run, sample):
    results = run(
        make_case(cells=4, length=2.0, density=[2, 6, 10, 22], sample=sample, end=1e-3, trajectories=8192)
    )
    particles = np.array([1, 3, 5, 11])
    variance = particles * (1 - particles / 20 * (sample == "multinomial"))
    assert_estimate(results, "density_mean", particles / 0.5, np.s_[0])
    assert_estimate(results, "density_variance", variance / 0.25, np.s_[0])
    assert (results["particles_variance"][0] == 0) == (sample == "multinomial")
