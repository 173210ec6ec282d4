"""The square gradient, signed fields and thin films, against exact answers and against other algorithms."""

import numpy as np
import pytest
from scipy import integrate

import fddft_mpi as fd
from fddft_mpi.theory.predictions import predictions
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import (
    assert_estimate,
    assert_same_bits,
    assert_within_bias,
    assert_within_errors,
    order_of,
)
from tests.support.gradients import DOUBLE_WELL, FILM, MODEL_B, metastable_film
from tests.support.interrupts import small_pieces, stop_and_resume
from tests.support.rare import assert_same_time, mean_time, split


def squares(case):
    return plan_of(case).grid.laplacian()


@pytest.mark.parametrize("cells", [16, [4, 6], [12, 12], [6, 6, 4]])
def test_model_b_has_its_structure_factor_at_a_step_far_beyond_the_explicit_limit(run, cells):
    keys = {"temperature": 0.7, "square_gradient": 1.5, "excess": "rho^2", "density": 0.0, "bias": 0.5}
    case = make_case(
        **MODEL_B | keys,
        cells=cells,
        step=1.0,
        sample_every=5.0,
        equilibrate=150.0,
        end=650.0,
        trajectories=256 if cells == 16 else 96,
    )
    k2 = squares(case)
    assert (k2 * (2 + 1.5 * k2)).max() > 30
    assert_estimate(run(case), "stationary_structure_factor", 0.7 / (2 + 1.5 * k2), k2 > 0, detects=0.21)


@pytest.mark.parametrize(
    ("keys", "curvature", "mobility"),
    [
        (MODEL_B | {"excess": "rho^2/4", "density": -0.3, "temperature": 2.0, "diffusion": 0.5}, 0.5, 0.25),
        (FILM | {"temperature": 1e-3, "density": 1.2}, 0.0, 1.2**3 / 3),
        ({"square_gradient": 1.0, "density": 2.0, "cross_section": 500.0, "diffusion": 0.2}, 0.5, 0.4),
    ],
    ids=["model-b", "film", "gas"],
)
def test_each_mode_has_its_size_and_its_rate_at_the_default_step(run, keys, curvature, mobility):
    case = make_case(**keys, sample_every=0.5, equilibrate=25.0, end=225.0, lags=4, trajectories=256)
    results, k2 = run(case), squares(case)[1:]
    size, rate = case.fluid.temperature / (curvature + k2), mobility * k2 * (curvature + k2)
    found, error = (results[f"stationary_structure_factor{end}"][1:] for end in ("", "_error"))
    assert_within_bias(found, error, size, 0.005, detects=0.06)
    lagged = size * np.exp(-np.outer(results["lag"], rate))
    found, error = (results[f"intermediate_scattering{end}"][:, 1:] for end in ("", "_error"))
    assert (np.abs(found - lagged) < 0.005 * size.sum() + 4 * error).all()
    assert not (np.abs(found - size * (lagged / size) ** 1.2) < 0.005 * size.sum() + 4 * error).all()
    (theory,) = predictions(plan_of(case).settings, "fields", [])
    np.testing.assert_allclose(
        theory.structure_factor(np.inf)[1:] * theory.mode_correlation(0.5)[1:], lagged[1]
    )
    assert not results.warnings


def test_an_interface_has_its_profile_and_its_tension(run):
    keys = {"cells": 120, "length": 24.0, "origin": -12.0, "all": "no-flux", "square_gradient": 2.0}
    results = mean_field(run, **DOUBLE_WELL | keys | {"density": "tanh(x)"}, end=600.0)
    np.testing.assert_allclose(results["density_mean"][-1], np.tanh(results["x"] / 2), atol=2e-3)
    assert results["free_energy_mean"][-1] == pytest.approx(4 / 3, rel=1e-3)


def test_the_default_step_falls_no_faster_than_the_square_of_the_cells():
    """An explicit step would fall 4,000 times. With noise, the shortest waves must forget between two samples."""

    def step(cells, **keys):
        return plan_of(make_case(**DOUBLE_WELL | keys, cells=cells, length=32.0, end=100.0)).schedule.step

    quiet, noisy = {"noise": "none", "density": "0.1*cos(2*pi*x/8)"}, {"temperature": 0.01, "diffusion": 0.01}
    assert step(512, **quiet) > step(64, **quiet) / 2
    assert step(512, **noisy) > step(64, **noisy) / 64


def _change(case):
    """The equation in plain NumPy, by links between cells. A reservoir is one more cell, half as far."""
    plan = plan_of(case)
    model, grid, fluid = plan.model, plan.grid, case.fluid
    cells, links, held = np.arange(grid.cells).reshape(grid.shape), [], []
    for axis, dx in enumerate(grid.spacing):
        below, above = (
            np.moveaxis(one, axis, 0)[: None if grid.periodic[axis] else -1]
            for one in (cells, np.roll(cells, -1, axis))
        )
        links += [
            (i, j, 1 / dx**2)
            for i, j in zip(below.flat, above.flat, strict=True)
            if not model.solid.flat[[i, j]].any()
        ]
        for end in (end for end in (0, 1) if (axis, end) in model.reservoirs):
            links += [(i, grid.cells + len(held), 2 / dx**2) for i in cells.take(-end, axis).flat]
            held.append(model.reservoirs[axis, end])
    i, j, weights = (np.array(one) for one in zip(*links, strict=True))

    def divergence(flux):
        return (np.bincount(i, flux, grid.cells + len(held)) - np.bincount(j, flux, grid.cells + len(held)))[
            : grid.cells
        ]

    def change(_, state):
        rho = np.r_[state, held]
        mu = rho**3 - rho
        mu[: grid.cells] += (
            fluid.square_gradient * divergence(weights * (rho[i] - rho[j])) + model.potential.at(0).ravel()
        )
        mobility = 1.0 if fluid.mobility == 1 else 1.2 - ((rho[i] + rho[j]) / 2) ** 2
        return -divergence(weights * mobility * (mu[i] - mu[j]))

    return change


SIDES = {
    "ring": {"cells": 24},
    "long": {"cells": 130, "x": "no-flux"},
    "open": {"cells": 20, "x_low": {"density": -0.9}, "x_high": "no-flux", "potential": "0.02*x"},
    "torus": {"cells": [12, 12], "length": [12.0, 9.0], "density": "0.6*cos(pi*x/6)*sin(2*pi*y/9) + 0.1"},
    "slab": {"cells": [12, 11], "x": "no-flux", "y": {"density": 0.8}},
    "solid": {"cells": [10, 8], "solid": "(abs(x - 5) < 1.2)*(y < 5)"},
    "3d": {"cells": [6, 3, 3], "z": "no-flux", "density": "0.6*cos(pi*x/3)*cos(z)"},
}


@pytest.mark.parametrize("mobility", [1.0, "1.2 - rho^2"])
@pytest.mark.parametrize("sides", SIDES)
def test_without_noise_it_follows_an_ode_solver_and_its_energy_never_rises(run, sides, mobility):
    keys = (
        DOUBLE_WELL
        | {"density": "0.6*cos(x/2) + 0.1", "mobility": mobility, "square_gradient": 1.3}
        | SIDES[sides]
    )
    case = make_case(**keys, noise="none", trajectories=1, end=6.0, sample_every=0.5, currents=True)
    results = run(case)
    path = results["density_mean"].reshape(13, -1)
    exact = integrate.solve_ivp(
        _change(case), (0, 6), path[0], t_eval=results["time"], rtol=1e-7, atol=1e-9
    ).y.T
    assert np.abs(path - exact).max() < 0.01  # twice the default bias, beyond which a run warns
    assert np.abs(path[-1] - path[0]).max() > 0.1
    if not plan_of(case).model.reservoirs:
        assert (np.diff(results["free_energy_mean"]) < 0).all()
        np.testing.assert_allclose(results["particles_mean"], results["particles_mean"][0], atol=1e-11)
    if sides == "open":
        np.testing.assert_allclose(
            np.diff(path, axis=0), -0.5 * np.diff(results["current_x_mean"][1:]), atol=1e-13
        )


@pytest.mark.parametrize("mobility", [1.0, "1.2 - rho^2"])
def test_it_is_of_second_order(run, mobility):
    keys = DOUBLE_WELL | {
        "cells": 12,
        "density": "0.6*cos(pi*x/6)",
        "mobility": mobility,
        "end": 2.0,
        "sample_every": 2.0,
    }
    start = 0.6 * np.cos(np.pi * (np.arange(12) + 0.5) / 6)
    exact = integrate.solve_ivp(_change(make_case(**keys)), (0, 2), start, rtol=1e-11, atol=1e-12).y[:, -1]
    steps = [0.04, 0.02, 0.01]
    errors = [np.abs(mean_field(run, **keys, step=step)["density_mean"][-1] - exact).max() for step in steps]
    assert order_of(steps, errors) == pytest.approx(2, abs=0.2)


def _by_metropolis(energy, start, temperature, size, chains=2048, sweeps=400):
    """The variance of a cell on a ring of 8 with κ = 1, by moves of mass between two cells; and its error."""
    random, rho, found = np.random.default_rng(0), np.full((chains, 8), start), []

    def total(rho):
        return (energy(rho) + (rho - np.roll(rho, 1, 1)) ** 2 / 2).sum(axis=1) / temperature

    level = total(rho)
    for _ in range(8 * sweeps):
        trial, moved = rho.copy(), size * random.normal(size=chains)
        trial[:, random.choice(8, 2, replace=False)] += np.outer(moved, [1, -1])
        with np.errstate(invalid="ignore"):
            taken = random.exponential(size=chains) > (new := total(trial)) - level
        rho[taken], level[taken] = trial[taken], new[taken]
        found.append(((rho - start) ** 2).mean(axis=1))
    each = np.mean(found[len(found) // 4 :], axis=0)
    return each.mean(), each.std() / chains**0.5


@pytest.mark.long
@pytest.mark.parametrize("mobility", [1.0, "1/(1 + rho^2)"])
def test_a_double_well_with_strong_noise_samples_gibbs(run, mobility):
    keys = {"temperature": 0.3, "mobility": mobility, "equilibrate": 40.0, "end": 240.0, "trajectories": 512}
    results = run(
        make_case(**DOUBLE_WELL | keys, observables={"square": {"integral": "rho^2/8", "keep": True}})
    )
    each = results["square_values"][:, 20:].mean(axis=1)
    truth, error = _by_metropolis(lambda rho: (rho**2 - 1) ** 2 / 4, 0.0, 0.3, 0.5)
    print(f"{each.mean():.4f} ± {each.std() / 512**0.5:.4f} against {truth:.4f} ± {error:.4f}")
    assert_within_bias(each.mean(), np.hypot(error, each.std() / 512**0.5), truth, 0.005, detects=0.05)


def test_a_reservoir_adds_no_drift_to_a_field_whose_mobility_varies(run):
    """In equilibrium the field is Gaussian about the reservoir's value, whatever its mobility."""
    keys = {
        "cells": 2,
        "all": {"density": 0.0},
        "excess": "rho^2/2",
        "density": 0.0,
        "mobility": "exp(rho)",
        "step": 0.005,
    }
    results = run(make_case(**MODEL_B | keys, equilibrate=2.0, end=22.0, sample_every=0.2, trajectories=512))
    variance = np.linalg.inv([[4.0, -1.0], [-1.0, 4.0]])[0, 0]
    assert_within_errors(
        results["stationary_mean"] + variance, results["stationary_mean_error"], variance, detects=0.05
    )
    assert_within_bias(
        results["stationary_variance"], results["stationary_variance_error"], variance, 0.01, detects=0.1
    )


PAIR = {"a": {"density": 2.0, "square_gradient": 1.0}, "b": {"density": 1.0, "diffusion": 0.5}}


@pytest.mark.parametrize("keys", [{}, {"square_gradient": 0.3, "mobility": "rho/(a + b)"}])
def test_a_mixture_has_the_structure_factors_of_its_free_energy(run, keys):
    own = {
        "species": PAIR,
        "model": "custom",
        "excess": "0.4*a*b + 0.1*b^2",
        "cross_section": 400.0,
        "cells": 6,
    }
    case = make_case(**own, **keys, equilibrate=30.0, end=230.0, trajectories=256)
    results, k2 = run(case), squares(case)[1:, None, None]
    exact = np.linalg.inv([[0.5, 0.4], [0.4, 1.2]] + k2 * np.diag([1.0, keys.get("square_gradient", 0.0)]))
    found, error = (results[f"stationary_structure_factor{end}"][..., 1:] for end in ("", "_error"))
    assert_within_bias(found, error, np.moveaxis(exact, 0, -1), 0.005, detects=0.1)


def test_whole_particles_take_the_gradient_explicitly_and_sample_gibbs(run):
    """Three particles on a ring of three cells."""
    case = make_case(
        cells=3,
        density=1.0,
        square_gradient=0.25,
        noise="hopping",
        step=0.005,
        end=40.0,
        equilibrate=4.0,
        trajectories=512,
    )
    ways, squared = np.array([6, 18, 3]), np.array([0, 2, 6])  # of the counts 111, 210 and 300
    chances = ways * np.exp(-0.25 / 2 * 3 * squared)
    results = run(case)
    assert_within_bias(
        results["stationary_variance"],
        results["stationary_variance_error"],
        chances @ squared / 3 / chances.sum(),
        0.005,
        detects=0.1,
    )
    chosen = run(
        case.replace({"scheme.noise": None, "scheme.positivity": "whole-particles", "time.end": 4.0})
    )
    assert chosen.case.scheme.positivity == "whole-particles"


ROUGH = {
    "model-b": DOUBLE_WELL | {"temperature": 0.3, "currents": True},
    "film": FILM | {"temperature": 0.8, "excess": "0.01/rho^2", "step": 0.25, "bias": 0.5},
    "mixture": {"species": PAIR, "cross_section": 10.0, "currents": True, "step": 0.25, "bias": 0.5},
}


@pytest.mark.parametrize("name", ROUGH)
def test_the_bits_depend_neither_on_the_grouping_nor_on_a_stop(run, tmp_path, name):
    case = make_case(**ROUGH[name], end=5.0, sample_every=0.5, equilibrate=1.0, trajectories=20)
    whole = run(case)
    with small_pieces(per_rank=1, steps=9):
        assert_same_bits(run(case), whole)
    spans = 2 + plan_of(case).schedule.steps // 7
    assert_same_bits(stop_and_resume(case, tmp_path / "stopped.h5", spans + 1, 20), whole)
    assert name != "film" or whole.attrs["halvings"] + whole.attrs["fallbacks"] > 0


def test_a_signed_field_is_carried_on_and_starts_another_run(run, tmp_path):
    case = make_case(**DOUBLE_WELL, temperature=0.1, step=0.05, sample_every=0.5, end=4.0)
    fd.run(case.replace({"time.end": 2.0}), tmp_path / "long.h5", quiet=True)
    longer = fd.run(case, tmp_path / "long.h5", quiet=True)
    assert_same_bits(longer, run(case))
    assert longer["final_density"].min() < 0
    np.testing.assert_allclose(
        run(case.replace({"initial.states": longer.path}))["density_mean"][0], longer["density_mean"][-1]
    )


@pytest.mark.long
def test_domains_grow_as_the_cube_root_of_time(run):
    """Their size is the area over the length of the interfaces, which the free energy counts."""
    rough = np.random.default_rng(0).normal(0, 0.1, (256, 256))
    results = mean_field(
        run,
        **DOUBLE_WELL | {"density": rough},
        cells=[256, 256],
        step=0.5,
        bias=0.5,
        sample_every=100.0,
        end=8000.0,
    )
    late = results["time"] >= 500
    exponent = -order_of(results["time"][late], results["free_energy_mean"][late])
    print(f"exponent {exponent:.3f}")
    assert exponent == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.long
def test_rare_gives_the_time_to_rupture_that_waiting_gives(run, tmp_path):
    waited = run(metastable_film(0.03, end=4000.0, step=0.05, trajectories=256))
    rare = split(
        metastable_film(0.03, end=60.0, step=0.05, sample_every=0.5),
        tmp_path / "rare.h5",
        repeats=24,
        walkers=48,
    )
    print(f"waiting {mean_time(waited)}, rare {mean_time(rare)}")
    assert_same_time(rare, waited, detects=0.6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"square_gradient": 1.0, "integrator": "euler"},
            'scheme.integrator = "euler" does not go with fluid.square_gradient',
        ),
        (
            {"square_gradient": 1.0, "temperature": "1 + t"},
            "fluid.temperature depends on t, which does not go with",
        ),
        (DOUBLE_WELL | {"mobility": "rho"}, "A signed field needs a mobility"),
        (DOUBLE_WELL | {"sample": "poisson"}, "initial.sample draws particles"),
        (DOUBLE_WELL | {"all": {"chemical_potential": 0.0}}, "boundary.all must be given by its density"),
        (FILM | {"density": -1.0}, 'set scheme.positivity = "signed"'),
        ({"all": {"density": -1.0}}, "boundary.all.density is -1"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(run, keys, message):
    with pytest.raises(fd.InputError, match=message):
        run(make_case(**keys))


@pytest.mark.parametrize(
    ("preset", "counts"), [("thin-film", False), ("model-b", False), ("exclusion", True)]
)
def test_only_a_field_of_particles_has_a_number_in_each_cell(preset, counts):
    found = fd.check(fd.load_case(preset).replace({"time.end": 2.0, "time.equilibrate": None}))
    assert ("N_c" in found.rows) == bool(found.particles_per_cell) == counts


def test_thin_cells_and_long_steps_are_warned_of(run):
    assert "Thin cells" in run(make_case(square_gradient=0.1, density=8.0)).warnings[0]
    assert "Long step" in run(make_case(**DOUBLE_WELL, temperature=0.01, step=2.0, end=20.0)).warnings[0]
