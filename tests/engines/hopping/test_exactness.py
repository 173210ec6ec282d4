"""Counts against those of independent particles."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import fddft_mpi as fd
from fddft_mpi.theory.predictions import predictions
from tests.support import hops
from tests.support.cases import make_case
from tests.support.checks import assert_estimate, assert_within_errors

WALLS, RING = ("no-flux",) * 2, ("periodic",) * 2


def hopping(**keys):
    return make_case(**{"noise": "hopping", "sample_every": keys.get("end", 1.0)} | keys)


@pytest.mark.parametrize("count", [0.01, 0.1, 1.0, 5.0])
def test_an_open_gas_is_poisson(count):
    """It starts empty, so every particle has come from a reservoir."""
    keys = {"cells": 4, "length": 2.8, "density": 0.0, "all": {"density": count / 0.7}, "end": 16.0}
    counts = hops.final_counts(hopping(**keys, trajectories=20_000)).reshape(-1, 1)  # cells are independent
    moments, errors = hops.sample_moments(counts)
    for moment, error, truth in zip(moments, errors, (count, count, count**-0.5), strict=False):
        assert_within_errors(moment, error, truth, detects=0.25 if count < 0.1 else 0.15)
    empty = np.exp(-count)
    assert_within_errors(np.mean(counts == 0), np.sqrt(empty * (1 - empty) / counts.size), empty, detects=0.3)


# cells, spacing, sides, force, particles a cell, trajectories
GRIDS = {
    "driven ring": ([7], [0.7], [RING], [1.5], 2, 8000),
    "two cells": ([2], [1.0], [RING], [0.8], 30, 8000),
    "current": ([6], [1.3], [(9.0, 0.5)], [-0.4], 1, 8000),
    "crowded": ([5], [1.0], [("no-flux", 2e6)], [0.5], 10**6, 8000),
    "astronomical": ([5], [1.0], [(3e12, "no-flux")], [0.0], 10**12, 8000),
    "2D": ([4, 3], [1.0, 0.6], [(4.0, "no-flux"), RING], [0.3, -1.0], 3, 8000),
    "2D, corners": ([3, 3], [1.0, 1.1], [(200.0, 0.0), (50.0, 90.0)], [0.0, 0.0], 100, 8000),
    "3D": ([3, 2, 4], [1.0, 0.8, 1.2], [RING, WALLS, (0.0, 6.0)], [0.7, 0.5, -0.3], 2, 6000),
    "3D, by cells": ([6, 5, 5], [1.0, 0.8, 1.2], [(3.0, "no-flux"), RING, RING], [0.2, 0.5, -0.3], 2, 3000),
}


OPEN_GRIDS = [name for name, grid in GRIDS.items() if set(grid[2]) - {RING, WALLS}]


@pytest.mark.parametrize(
    ("name", "reservoir_at"),
    [*((name, "side") for name in GRIDS), *((name, "ghost-cell") for name in OPEN_GRIDS)],
)
def test_one_long_step_is_exact_on_any_grid(name, reservoir_at):
    cells, spacing, sides, force, count, trajectories = GRIDS[name]
    volume, end, temperature = np.prod(spacing), 0.9, 0.8
    potential = 0.7 * np.random.default_rng(1).normal(size=cells)
    boundary = {
        f"{axis}_{which}": side if isinstance(side, str) else {"density": side / volume}
        for axis, pair in zip("xyz", sides, strict=False)
        for which, side in zip(("low", "high"), pair, strict=True)
    }
    case = hopping(
        **boundary,
        **{"cells": cells, "length": np.multiply(cells, spacing).tolist(), "density": float(count / volume)},
        **{"potential": potential, "force": force, "temperature": temperature},
        **{"end": end, "step": end, "trajectories": trajectories, "reservoir_at": reservoir_at},
    )
    counts = hops.final_counts(case)
    moved = linalg.expm(
        end * hops.lattice_generator(potential, spacing, sides, force, temperature, reservoir_at)
    )
    truth = hops.as_moments(hops.cumulants(moved[:-1, :-1], np.full(potential.size, count), moved[:-1, -1]))
    moments, errors = hops.sample_moments(counts)
    assert_within_errors(moments[0], errors[0], truth[0], detects=0.05)
    assert_within_errors(moments[1], errors[1], truth[1])
    if all(isinstance(side, str) for side in boundary.values()):
        assert (counts.sum(axis=1) == count * potential.size).all()


def test_a_steep_wall_with_a_long_step_is_exact():
    """The wall's first cell is left 2,000 times over in the step."""
    potential = np.array([0.0, 1.0, 0.0, 1e3, 1e3, 1e3])
    keys = {"cells": 6, "potential": potential, "all": "no-flux", "density": 4.0, "end": 2.0, "step": 2.0}
    moments, errors = hops.sample_moments(
        hops.final_counts(hopping(**keys, trajectories=2000))[:, [0, 1, 2, 4, 5]]
    )
    moved = linalg.expm(2 * hops.lattice_generator(potential, [1.0], [WALLS], [0.0], 1.0))
    truth = hops.cumulants(moved[[0, 1, 2, 4, 5], :-1], np.full(6, 4))
    assert_within_errors(moments[:2], errors[:2], truth[:2])


def test_the_error_in_a_moving_potential_is_of_second_order():
    x, count = np.arange(8) + 0.5, 1e12  # so many that one trajectory shows the mean

    def slope(t, counts):
        potential = np.cos(np.pi * x / 4 - 2 * t)
        return hops.lattice_generator(potential, [1.0], [RING], [0.5], 1.0)[:-1, :-1] @ counts

    truth = integrate.solve_ivp(slope, (0, 2), np.ones(8), rtol=1e-9, atol=1e-9).y[:, -1]
    keys = {"potential": "cos(pi*x/4 - 2*t)", "force": 0.5, "density": count, "end": 2.0, "trajectories": 1}
    errors = [
        np.abs(hops.final_counts(hopping(**keys, **step))[0] / count / truth - 1).max()
        for step in ({"step": 0.2}, {"step": 0.1}, {"step": 0.05}, {})
    ]
    np.testing.assert_allclose(np.divide(errors[:2], errors[1:3]), 4, rtol=0.05)
    assert errors[-1] < 1e-3
    keys["potential"] = lambda x, t: np.cos(np.pi * x / 4 - 2 * t)
    np.testing.assert_allclose(hops.final_counts(hopping(**keys))[0] / count, truth, rtol=1e-3)


def test_the_double_well_has_the_four_moments_of_brownian_particles():
    keys = {"scheme.noise": "hopping", "time.step": None, "time.end": 500.0, "time.sample_every": 500.0}
    counts = hops.final_counts(fd.load_case("double-well").replace(keys | {"ensemble.trajectories": 8000}))
    moments, errors = hops.sample_moments(counts)
    # Errors of high moments are themselves uncertain in one cell, so those are judged over all cells.
    truth = hops.double_well(500.0, 7)
    assert_within_errors(moments[:2], errors[:2], truth[:2], detects=0.05)
    pooled = np.sqrt((errors[2:] ** 2).sum(axis=1)) / 40
    for row, detects in enumerate([0.1, 0.5]):
        assert_within_errors(moments[2 + row].mean(), pooled[row], truth[2 + row].mean(), detects=detects)


@pytest.mark.parametrize(("density", "trajectories"), [(0.1, 4000), ("0.3 + 0.9*x", 16_000)])
def test_a_fractional_start_is_rounded_fairly_and_theory_knows_it(run, density, trajectories):
    keys = {"density": density, "cells": 7, "end": 12.0, "sample_every": 0.5, "equilibrate": 9.0}
    results = run(hopping(**keys, trajectories=trajectories, lags=2))
    (theory,) = predictions(results.case.settings, "fields", results["time"].tolist())
    expected = np.broadcast_to(0.1 if density == 0.1 else 0.3 + 0.9 * (np.arange(7) + 0.5), 7)
    assert_within_errors(results["density_mean"][0], results["density_mean_error"][0], expected, detects=0.3)
    for sample, t in [(0, 0.0), (1, 0.5)]:
        assert_estimate(results, "density_variance", theory.variance(t), sample, detects=0.3)
    fraction = expected.sum() % 1
    assert theory.particles_variance(12.0) == pytest.approx(fraction * (1 - fraction))
    assert_estimate(results, "stationary_variance", theory.variance(np.inf))
    assert_estimate(results, "time_correlation", theory.time_correlation(results["lag"]), slice(1, None))
    assert results.attrs["theory_final_variance"] == pytest.approx(theory.variance(12.0).mean())
    assert results.attrs["theory_stationary_variance"] == pytest.approx(theory.variance(np.inf).mean())
    assert results.warnings == []


def test_the_wait_for_a_first_arrival_is_exponential(run):
    """A reservoir fills one cell, whose well is too deep to leave."""
    keys = {"cells": 1, "density": 0.0, "potential": -40.0, "x_low": {"density": 0.01}, "x_high": "no-flux"}
    keys["reservoir_at"] = "ghost-cell"  # at the side, it would stand in the well itself
    passage = {"observable": "max_density", "threshold": 0.5, "stop": True}
    results = run(hopping(**keys, first_passage=passage, end=60.0, step=0.1, trajectories=4000))
    assert_estimate(results, "mean_first_passage_time", 0.1 * stats.geom(-np.expm1(-0.4 * 0.1)).mean())
