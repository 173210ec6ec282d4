"""A mobility changes how fast a fluid moves, and never where it comes to rest."""

import numpy as np
import pytest
from scipy import integrate

import fddft_mpi as fd
from tests.support.cases import make_case, mean_field
from tests.support.checks import assert_same_bits, assert_within_bias, assert_within_errors
from tests.support.interrupts import small_pieces

EXCLUSION = {"model": "custom", "excess": "T*((1 - rho)*log(1 - rho) + rho)", "mobility": "rho*(1 - rho)"}
CROWDED = "rho/(1 + rho/2)"


@pytest.mark.parametrize(
    ("density", "noise"), [(0.7, "face"), (1.5, "hopping"), (18.0, "face"), (300.0, "face")]
)
def test_an_open_gas_in_a_potential_is_poisson_with_boltzmanns_mean(run, density, noise):
    """The mobility is held for a step, which is a bias of first order."""
    keys = {
        "cells": 4,
        "all": {"density": density},
        "potential": "0.3*x",
        "density": f"{density}*exp(-0.3*x)",
    }
    mobility = f"rho*(0.2 + rho/{density})" if noise == "hopping" else f"rho/(0.5 + rho/{density})"
    times = {"end": 60.0, "equilibrate": 0.0, "step": 0.01, "sample_every": 1.0}
    results = run(
        make_case(**keys, **times, mobility=mobility, noise=noise, sample="poisson", trajectories=1024)
    )
    boltzmann = density * np.exp(-0.3 * results["x"])
    for name in ("stationary_mean", "stationary_variance"):
        assert_within_bias(results[name], results[f"{name}_error"], boltzmann, 0.005, detects=0.06)


def test_a_wave_relaxes_at_the_rate_of_its_mobility(run):
    results = mean_field(
        run, cells=16, density="3 + 0.001*cos(2*pi*x/16)", mobility=CROWDED, diffusion=2.0, end=4.0
    )
    rate = 2.0 / (1 + 3 / 2) * (2 * np.sin(np.pi / 16)) ** 2
    heights = results["density_mean"][:, 0] - 3
    np.testing.assert_allclose(heights / heights[0], np.exp(-rate * results["time"]), rtol=1e-3)


def test_the_porous_medium_follows_barenblatt(run):
    """∂ρ/∂t = ∂(ρ ∂ρ/∂x): by m = ρ² with the ideal term, and by m = ρ² and f = ρ ln ρ without it."""
    keys = {
        "cells": 96,
        "length": 12.0,
        "origin": -6.0,
        "density": "max(1 - x^2/6, 0.0001)",
        "mobility": "rho^2",
    }
    for own in ({}, {"model": "custom", "ideal": False, "excess": "rho*log(rho)"}):
        results = mean_field(run, **keys, **own, end=3.0)
        exact = np.maximum(4 ** (-1 / 3) - results["x"] ** 2 / 24, 0)
        assert np.abs(results["density_mean"][-1] - exact)[exact > 0.1].max() < 0.002


def test_each_species_has_a_mobility_of_all_the_densities(run):
    species = {
        "a": {"density": "2 + cos(2*pi*x/8)"},
        "b": {"density": "1 + 0.5*sin(2*pi*x/8)", "mobility": "b^2/a"},
    }
    results = mean_field(run, species=species, mobility="rho/(a + b)", end=2.0, bias=1e-4)

    def change(_, state):
        rho = state.reshape(2, 8)
        a, b = (rho + np.roll(rho, -1, 1)) / 2
        flux = np.array([1 / (a + b), b / a]) * (rho - np.roll(rho, -1, 1))
        return (np.roll(flux, 1, 1) - flux).ravel()

    exact = integrate.solve_ivp(change, (0, 2), results["density_mean"][0].ravel(), rtol=1e-10, atol=1e-12).y[
        :, -1
    ]
    np.testing.assert_allclose(results["density_mean"][-1].ravel(), exact, rtol=2e-4)


@pytest.mark.parametrize("density", [1.0, 200.0])
def test_a_mixture_with_mobilities_keeps_the_ideal_equilibrium(run, density):
    species = {"a": {"density": density}, "b": {"density": 2 * density}}
    times = {"end": 40.0, "equilibrate": 0.0, "step": 0.02, "sample_every": 1.0}
    mobility = f"rho/(0.3 + (a + b)/{3 * density})"
    results = run(
        make_case(cells=4, species=species, mobility=mobility, sample="poisson", trajectories=1024, **times)
    )
    truth = density * np.array([[1.0], [2.0]])
    assert_within_bias(
        results["stationary_variance"], results["stationary_variance_error"], truth, 0.005, detects=0.08
    )


def exclusion(run, low, high, **keys):
    sides = {"x_low": {"density": low}, "x_high": {"density": high}, "density": f"{low} + ({high} - {low})*x"}
    own = {
        "length": 1.0,
        "cross_section": 40000.0,
        "observables": {"passed": {"through": {"x": 0.5}, "keep": True}},
    }
    return run(make_case(**EXCLUSION, **sides, **own, **keys))


@pytest.mark.parametrize(
    ("low", "high", "cells", "trajectories"),
    [(0.8, 0.1, 8, 4096), pytest.param(0.99, 0.0, 20, 32768, marks=pytest.mark.long)],
)
def test_the_exclusion_process_has_the_current_of_derrida_doucot_and_roche(
    run, low, high, cells, trajectories
):
    results = exclusion(run, low, high, cells=cells, end=2.5, sample_every=0.5, trajectories=trajectories)
    passed = results["passed_values"] / 40000.0**0.5
    gain = passed[:, -1] - passed[:, 1]
    assert_within_bias(gain.mean(), gain.std() / len(gain) ** 0.5, 2 * 200 * (low - high), 0.01, detects=0.03)
    # The variance is a constant and a rate times t, once the start is forgotten.
    growth = ((passed[:, -1] - passed[:, -1].mean()) ** 2 - (passed[:, 1] - passed[:, 1].mean()) ** 2) / 2
    rate = low + high - 2 / 3 * (low**2 + low * high + high**2)
    print(f"Var Q/t {growth.mean():.4f} ± {growth.std() / len(growth) ** 0.5:.4f}, exact {rate:.4f}")
    assert_within_errors(growth.mean(), growth.std() / len(growth) ** 0.5, rate, detects=0.21)


@pytest.mark.long
def test_the_exclusion_process_has_spohns_long_correlations(run):
    """They are a few percent of a cell's variance, so the step must put far less than that into its neighbours."""
    results = exclusion(
        run, 0.99, 0.0, cells=20, end=0.6, sample_every=0.6, trajectories=131072, covariance=True, bias=0.0005
    )
    x, y = np.meshgrid(results["x"], results["x"], indexing="ij")
    exact, apart = -(0.99**2) * x * (1 - y) / 40000.0, x < y
    apart[0] = False  # the holes treble across the first cell, so the grid's error shows there
    found = results["density_covariance"][-1]
    error = np.sqrt(np.outer(found.diagonal(), found.diagonal()) / 131072)
    assert_within_errors(found[apart], error[apart], exact[apart], detects=0.3)
    halves = np.s_[:10, 10:]
    spread = np.sqrt(found[:10, :10].sum() * found[10:, 10:].sum() / 131072)
    print(f"Cov of the halves {found[halves].sum():.3g} ± {spread:.2g}, exact {exact[halves].sum():.3g}")
    assert_within_errors(found[halves].sum(), spread, exact[halves].sum())


def test_a_time_of_first_passage_scales_with_a_mobility_that_is_a_multiple_of_the_density(run):
    """The test between steps too, so every wait is exactly half as long."""
    passage = {"observable": "max_density", "threshold": 120.0}
    keys = {
        "cells": 4,
        "density": 100.0,
        "first_passage": passage,
        "trajectories": 64,
        "model": "gaussian-core",
        "epsilon": 0.0,
    }
    slow = run(make_case(**keys, end=8.0, step=0.04))
    fast = run(make_case(**keys, mobility="2*rho", end=4.0, step=0.02))
    assert np.isfinite(slow["first_passage_time"]).mean() > 0.5
    np.testing.assert_allclose(2 * fast["first_passage_time"], slow["first_passage_time"], rtol=1e-12)


def test_no_trajectory_depends_on_those_that_share_its_vector(run):
    passage = {"observable": "max_density", "threshold": 29.0}
    case = make_case(
        cells=3, density=17.0, mobility=CROWDED, first_passage=passage, end=20.0, trajectories=40
    )
    with small_pieces(per_rank=1, steps=23):
        apart = run(case)
    assert_same_bits(apart, run(case))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mobility": "rho - 2000"}, "fluid.mobility is -1000 at x = 0.5"),
        ({"mobility": "x"}, "fluid.mobility: the name x is not allowed"),
        ({"mobility": "rho^2", "flux": "upwind"}, "scheme.flux cannot be changed beside fluid.mobility"),
        (
            {"mobility": "rho^2", "integrator": "rk2"},
            'scheme.integrator = "rk2" takes the mobility to be rho',
        ),
        ({"mobility": "rho/T", "temperature": "1 + t"}, "fluid.mobility cannot use T"),
        (
            EXCLUSION | {"density": 0.5, "all": {"density": 1.0}},
            "boundary.x_low: .* no finite chemical potential",
        ),
        ({"species": {"a": {"density": 1.0, "mobility": "c"}}}, "species.a.mobility: the name c"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(run, keys, message):
    with pytest.raises(fd.InputError, match=message):
        run(make_case(**keys))


def test_particles_have_no_mobility(run):
    with pytest.raises(fd.InputError, match=r"fluid\.mobility"):
        run(make_case(mobility="rho^2", density=2.0), source="particles")
