"""Variances in equilibrium, from cells that are nearly empty to full ones."""

import numpy as np
import pytest

from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_estimate, assert_within_bias
from tests.support.exact import (
    half_spectrum,
    hard_sphere_energy,
    hard_sphere_stiffness,
    mode_rates,
    step_factor,
)
from tests.support.jumps import listed_moments, mean_wait, nucleation_waits

COUNTS = (0.1, 0.5, 2, 5, 7.5, 10, 12, 14, 16, 18, 20, 22, 25, 30, 100, 1000)


@pytest.mark.parametrize("cells", [[16], [6, 6], [6, 6, 4]])
def test_the_ideal_gas_has_its_exact_variance_at_every_count(run, cells):
    size, found = np.prod(cells), []
    for count in COUNTS:
        end, trajectories = 40.0 * (5 if len(cells) == 1 else 1), int((1 + 0.5 / count) * 20_000 / size**1.2)
        keys = {"cells": cells, "density": float(count), "end": end, "equilibrate": 0.3 * end, "lags": 0}
        results = run(make_case(**keys, trajectories=trajectories))
        fraction, origin = count * size % 1, (0,) * len(cells)
        exact = count * (1 - 1 / size) + fraction * (1 - fraction) / size**2
        found.append([results[f"spatial_correlation{suffix}"][origin] / exact for suffix in ("", "_error")])
        assert results.attrs["minimum_density"] >= 0 and results.warnings == []
    ratios, errors = np.transpose(found)
    print(np.round(ratios, 4), errors.max())
    assert_within_bias(ratios, errors, 1.0, 0.005, detects=0.02)
    assert np.abs(ratios - 1).max() < 0.01


@pytest.mark.parametrize("cells", [[40], [15], [16, 16], [8, 8, 8]])
@pytest.mark.parametrize("sides", ["periodic", "no-flux", {"density": 1000.0}])
def test_the_step_of_a_thick_gas_is_long(cells, sides):
    assert 4 * len(cells) * plan_of(make_case(cells=cells, all=sides, end=1000.0)).schedule.step >= 0.9


@pytest.mark.parametrize("positivity", ["whole-particles", "signed"])
def test_split_noise_heun_has_its_own_spectrum_at_a_long_step(run, positivity):
    keys = {"step": 0.4, "sample_every": 2.0, "end": 400.0, "equilibrate": 40.0, "trajectories": 128}
    truth = 1000 * step_factor("split-heun", half_spectrum(0.4 * mode_rates([8], [1.0])))
    results = run(make_case(**keys, positivity=positivity))
    assert truth[-1] > 1400
    assert_estimate(results, "stationary_structure_factor", truth, slice(1, None))
    assert [warning[:9] for warning in results.warnings] == ["Long step"]


def _pairs(places, volume, kernel):
    return kernel(np.linalg.norm(places[:, None] - places, axis=-1)) / volume


def _bump(r):
    return 1.2 * np.exp(-(r**2))


KERNEL = {"model": "custom", "kernel": "1.2*exp(-r^2)", "kernel_sampling": "point", "all": "no-flux"}
HARD = "T*rho*(4*(pi*rho/6) - 3*(pi*rho/6)^2)/(1 - pi*rho/6)^2"
# keys, and E/T of the counts apart from V, given what one particle adds to K∗ρ in each cell
BOXES = {
    "soft": (KERNEL | {"cells": 4, "density": 1.5}, lambda n, pairs: 0.5 * (n * (n @ pairs)).sum(axis=1)),
    "2D, attracting hard cores": (
        KERNEL
        | {
            "cells": [2, 2],
            "cross_section": 4.0,
            "density": 0.375,
            "excess": HARD,
            "kernel": "-3.6*exp(-r^2)",
        },
        lambda n, pairs: (4 * hard_sphere_energy(n / 4, 1.0) - 1.5 * n * (n @ pairs)).sum(axis=1),
    ),
    "3D": (
        KERNEL | {"cells": [1, 2, 2], "density": 1.0},
        lambda n, pairs: 0.5 * (n * (n @ pairs)).sum(axis=1),
    ),
    "nonlinear g": (
        KERNEL | {"cells": 3, "cross_section": 4.0, "density": 0.75, "g": "s + 0.2*s^2"},
        lambda n, pairs: 0.5 * (n * (n @ pairs + 0.2 * (n @ pairs) ** 2)).sum(axis=1),
    ),
    "thin beside thick": (
        {"model": "custom", "cells": 3, "cross_section": 20.0, "density": 0.9, "excess": "0.5*rho^2"},
        lambda n, pairs: (n**2 / 40).sum(axis=1),
    ),
}
SETTLING = {"end": 240.0, "equilibrate": 40.0, "sample_every": 1.0, "lags": 0, "trajectories": 512}


def assert_listed(results, volume, mean, variance):
    for name, truth in (("stationary_mean", mean / volume), ("stationary_variance", variance / volume**2)):
        print(name, *(np.round(results[name + suffix].ravel() / truth, 4) for suffix in ("", "_error")))
        assert_within_bias(results[name].ravel(), results[f"{name}_error"].ravel(), truth, 0.01, detects=0.05)


@pytest.mark.parametrize("noise", ["face", pytest.param("hopping", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * name[0].isdigit()) for name in BOXES]
)
def test_a_tiny_interacting_box_samples_its_listed_states(run, name, noise):
    keys, interaction = BOXES[name]
    case = make_case(**{"all": "no-flux"} | keys | SETTLING, potential="0.6*x", noise=noise)
    grid = plan_of(case).model.grid
    places = np.stack(np.meshgrid(*grid.centres, indexing="ij"), -1).reshape(-1, grid.axes)
    pairs, total = (
        _pairs(places, grid.cell_volume, _bump),
        round(keys["density"] * grid.cells * grid.cell_volume),
    )
    truth = listed_moments(lambda n: interaction(n, pairs) + n @ (0.6 * places[:, 0]), grid.cells, total)
    assert_listed(run(case), grid.cell_volume, *truth)


@pytest.mark.long
@pytest.mark.parametrize("noise", ["face", "hopping"])
@pytest.mark.parametrize("reservoir_at", ["side", "ghost-cell"])
def test_an_open_interacting_box_is_grand_canonical(run, noise, reservoir_at):
    keys = {"cells": 2, "model": "custom", "excess": "0.25*rho^2", "all": {"density": 2.0}, "density": 2.0}
    results = run(make_case(**keys | SETTLING, potential="0.6*x", noise=noise, reservoir_at=reservoir_at))
    truth = listed_moments(lambda n: (n**2 / 4).sum(axis=1) + n @ [0.3, 0.9], 2, most=20, activity=2 * np.e)
    assert_listed(results, 1.0, *truth)


def test_cells_that_hold_one_hard_sphere_are_never_overpacked(run):
    """Two particles can hop into one cell in the same step, which is then taken again in halves."""
    keys = {"cells": 4, "model": "lennard-jones", "epsilon": 0.0, "density": 0.25, "cross_section": 1.0}
    results = run(
        make_case(**keys | {"density": 0.5, "end": 50.0, "trajectories": 64, "keep_trajectories": 64})
    )
    assert results.attrs["halvings"] > 0
    assert set(np.unique(results["trajectory_density"])) == {0.0, 1.0}
    assert (results["trajectory_density"].sum(axis=2) == 2).all()


def test_a_layer_that_is_pressed_stiff_has_its_variance(run):
    keys = {
        "cells": 16,
        "cross_section": 2e4,
        "all": "no-flux",
        "model": "custom",
        "excess": HARD,
        "density": 0.5,
    }
    results = run(make_case(**keys, potential="1.0*x", end=300.0, equilibrate=150.0, trajectories=64))
    structure = results["stationary_mean"] / hard_sphere_stiffness(results["stationary_mean"])
    ratios = results["stationary_variance"] * 2e4 / (structure - structure**2 / structure.sum())
    error = np.hypot.reduce(results["stationary_variance_error"][:6] / results["stationary_variance"][:6]) / 6
    print(ratios[:6].mean(), error)
    assert_within_bias(ratios[:6].mean(), error, 1.0, 0.01, detects=0.05)
    assert results.warnings == []


@pytest.mark.long
def test_a_vapour_nucleates_when_the_jump_process_does(run):
    keys = {"cells": 16, "length": 32.0, "cross_section": 20.0, "model": "lennard-jones", "temperature": 0.8}
    keys |= {"all": {"supersaturation": 2.4}, "density": "reservoir", "sample": "poisson", "end": 4000.0}
    case = make_case(
        **keys,
        first_passage={"observable": "mean_density", "threshold": 0.2, "stop": True},
        trajectories=1024,
    )
    truth, error = mean_wait(nucleation_waits(1024, plan_of(case).model.initial[0], 20.0, 4000.0), 4000.0)
    results = run(case)
    wait, own_error = (results[f"mean_first_passage_time{suffix}"] for suffix in ("", "_error"))
    print(wait, own_error, truth, error)
    assert_within_bias(wait, np.hypot(error, own_error), truth, 0.02)
