"""Interacting fluids against theory and against a Metropolis sampler."""

import itertools

import numpy as np
import pytest
from scipy import linalg, special

import fddft_mpi as fd
from fddft_mpi.energy import convolution
from tests.support import exact
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import assert_estimate, assert_within_errors
from tests.support.energies import Energies

FLUIDS = {
    "lennard-jones": {"model": "lennard-jones", "sigma": 0.9, "epsilon": 1.2},
    "gaussian-core": {"model": "gaussian-core", "sigma": 1.3},
    "nonlinear": {
        "model": "custom",
        "excess": "T*rho^2.5 + log(1 + rho)",
        "kernel": "-exp(-r)",
        "g": "tanh(s) + s^3",
    },
}


@pytest.mark.parametrize(
    ("method", "cells"),
    [
        *itertools.product(["matrix", "stencil", "transform"], [[21], [7, 18], [5, 4, 6]]),
        *(("hartley", cells) for cells in [[7, 18], [5, 4, 6], [64, 40], [1, 33], [19, 1], [9, 35, 17]]),
    ],
)
@pytest.mark.parametrize("side", ["periodic", "no-flux", {"density": 0.7}])
def test_every_convolution_equals_a_direct_sum(monkeypatch, method, cells, side):
    monkeypatch.setattr(convolution, "convolution_method", lambda _: method)
    energies = Energies(make_case(cells=cells, density=1.0, model="gaussian-core", sigma=1.1, x=side))
    expected = rho = np.random.default_rng(1).uniform(0, 1, cells)
    weights = np.diff(special.erf(np.arange(-9.5, 10) / 1.1)) * 1.1 * np.pi**0.5 / 2
    for axis in range(len(cells)):
        how = (
            {"mode": "wrap"} if axis or side == "periodic" else {"constant_values": 0.7 * (side != "no-flux")}
        )
        expected = np.apply_along_axis(
            lambda line, how=how: np.convolve(np.pad(line, 9, **how), weights, "valid"), axis, expected
        )
    expected = expected * (1.1 * np.pi**0.5) ** (3 - len(cells))
    np.testing.assert_allclose(energies.excess_potential(rho), expected, rtol=1e-8)


@pytest.mark.parametrize("fluid", FLUIDS)
@pytest.mark.parametrize("cells", [7, [4, 3], [3, 2, 3]])
def test_a_fluid_at_its_reservoirs_density_stays_at_rest(run, fluid, cells):
    results = mean_field(
        run, cells=cells, all={"density": 0.05}, density="reservoir", temperature=3, **FLUIDS[fluid]
    )
    np.testing.assert_allclose(results["density_mean"], 0.05, rtol=1e-11)


def test_a_custom_fluid_can_be_lennard_jones(run):
    keys = {
        "cells": 16,
        "density": "0.3 + 0.1*sin(x)",
        "temperature": 1.2,
        "cross_section": 500.0,
        "step": 0.01,
    }
    excess = "T*rho*(4*(pi*rho/6) - 3*(pi*rho/6)^2)/(1 - pi*rho/6)^2"
    custom = make_case(
        model="custom", excess=excess, kernel="where(r < 1, -1.2*pi, pi*(0.8/r^10 - 2/r^4))", **keys
    )
    built_in = run(make_case(model="lennard-jones", **keys))
    np.testing.assert_allclose(run(custom)["density_mean"], built_in["density_mean"], rtol=1e-7)


def test_supercritical_lennard_jones_has_the_uniform_structure_factor(run):
    rho, temperature, cells, h = 0.3, 1.6, 12, 0.01
    times = {"step": h, "sample_every": 0.5, "equilibrate": 15, "end": 60, "trajectories": 128}
    results = run(
        make_case(
            cells=cells,
            model="lennard-jones",
            temperature=temperature,
            density=rho,
            cross_section=1e5,
            **times,
        )
    )
    offsets = np.arange(-200, 201)
    kernel = np.cos(np.outer(results["kx"], offsets)) @ exact.cell_integrals(
        exact.lennard_jones_slab, 1.0, offsets
    )
    stiffness = exact.hard_sphere_stiffness(rho) + rho * kernel / temperature
    z = exact.half_spectrum(exact.mode_rates([cells], [1.0], temperature)) * stiffness * h
    assert_estimate(
        results, "stationary_structure_factor", rho / stiffness * exact.step_factor("heun", z), np.s_[1:]
    )
    assert results["spatial_correlation"][0] == pytest.approx(
        results.attrs["theory_stationary_variance_at_step"], rel=0.03
    )


def metropolis(energy, start, temperature, chains=256, moves=12_000):
    """Each chain's mean of ρ and of ρ² under exp(−E/T) at fixed mass."""
    random, rho = np.random.default_rng(3), np.tile(start, (chains, 1))
    current, sums, rows = energy(rho), np.zeros((2, *rho.shape)), np.arange(chains)
    for move in range(-moves // 10, moves):
        trial, amount = rho.copy(), 0.08 * random.normal(size=chains)
        for sign in (1, -1):
            trial[rows, random.integers(len(start), size=chains)] += sign * amount
        proposed = np.where(trial.min(axis=1) > 0, energy(np.abs(trial)), np.inf)
        accepted = random.exponential(temperature, chains) > proposed - current
        rho[accepted], current[accepted] = trial[accepted], proposed[accepted]
        sums += (move >= 0) * np.array([rho, rho**2])
    return sums / moves


def test_a_fluid_at_a_wall_samples_the_boltzmann_weight(run):
    cells, temperature, area = 6, 1.5, 80.0
    wall = -np.exp(-np.arange(cells))
    pairs = linalg.toeplitz(exact.cell_integrals(exact.lennard_jones_slab, 1.0, range(cells)))

    def energy(rho):
        local = temperature * rho * (np.log(rho) - 1) + exact.hard_sphere_energy(rho, temperature)
        return area * (local + rho * wall + rho * (rho @ pairs) / 2).sum(axis=1)

    first, second = metropolis(energy, np.full(cells, 0.35), temperature)
    spread = second - 2 * first * first.mean(axis=0) + first.mean(axis=0) ** 2
    keys = {
        "cells": cells,
        "all": "no-flux",
        "cross_section": area,
        "potential": wall,
        "density": 0.35,
        "flux": "central",
    }
    times = {"step": 0.002, "sample_every": 0.2, "equilibrate": 15, "end": 55, "trajectories": 192}
    results = run(make_case(model="lennard-jones", temperature=temperature, **keys, **times))
    for name, chains in (("stationary_mean", first), ("stationary_variance", spread)):
        error = np.hypot(results[f"{name}_error"], chains.std(axis=0, ddof=1) / np.sqrt(len(chains)))
        assert_within_errors(results[name], error, chains.mean(axis=0))


def test_after_a_quench_modes_grow_as_linear_theory_says(run):
    rho, temperature, shape = 0.25, 0.7, (24, 20)
    fluid = {"model": "lennard-jones", "temperature": temperature, "density": rho, "cross_section": 1e6}
    case = make_case(cells=shape, step=0.008, sample_every=2.0, end=8.0, trajectories=96, **fluid)
    results = run(case)
    # The kernel's transform is checked against independent integrals elsewhere.
    diffusivity = temperature * exact.hard_sphere_stiffness(rho) + rho * plan_of(case).model.kernel.spectrum
    rates = exact.half_spectrum(exact.mode_rates(shape, (1, 1))) * diffusivity
    truth = -temperature * rho / diffusivity * np.expm1(-2 * np.multiply.outer(results["time"], rates))
    assert truth[-1].max() > 10 * rho
    ratios = (results["structure_factor"] / np.where(truth > 0, truth, np.nan))[1:]
    # Each mode's estimate has a relative error of 1/√95, and modes are independent but for ±kx at ky = 0.
    for chosen in (rates[:, 1:-1] < 0, rates[:, 1:-1] > 0):
        assert_within_errors(
            ratios[:, :, 1:-1][:, chosen].mean(axis=1), (95 * chosen.sum()) ** -0.5, 1.0, detects=0.21
        )


def test_a_quench_coarsens_towards_the_bulk_phases(run):
    changes = {
        "grid.cells": [32, 32],
        "grid.length": 32.0,
        "ensemble.trajectories": 2,
        "time.end": 120,
        "time.sample_every": 30,
    }
    results = run(fd.load_case("spinodal-2d").replace(changes | {"time.step": 0.012}))
    radial = results["structure_factor_radial"][1:]
    typical_wavenumber = radial @ results["k"] / radial.sum(axis=1)
    assert (np.diff(typical_wavenumber) < 0).all()
    final = results["trajectory_density"][0, -1]
    assert np.quantile(final, 0.1) < 0.05 < 0.6 < np.quantile(final, 0.9)
    assert not results.warnings


def test_a_slab_settles_at_the_bulk_coexistence_in_every_dimension(run):
    def phases(cells, along):
        fluid = {
            "model": "lennard-jones",
            "temperature": 0.8,
            "density": f"where(abs({along} - 40) < 20, 0.59, 0.04)",
        }
        times = {"integrator": "euler", "theta": 1, "step": 20.0, "end": 6000, "sample_every": 3000}
        final = mean_field(run, cells=cells, **fluid, **times)["density_mean"][-1]
        return [final.min(), final.max()]

    # The tail of K reaches out of the slab, which thins its middle by a term in 1/width³.
    assert phases([80], "x") == pytest.approx([0.03994135, 0.59171458], abs=5e-4)
    assert phases([2, 80], "y") == pytest.approx(phases([80], "x"), abs=1e-4)
    assert phases([1, 80, 2], "y") == pytest.approx(phases([80], "x"), abs=1e-4)
