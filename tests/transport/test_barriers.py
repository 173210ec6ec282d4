"""Independent particles cross barriers as the matrix exponential says, with every scheme key left alone."""

import numpy as np
import pytest
from scipy import linalg

import fddft_mpi as fd
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_within_bias
from tests.support.hops import lattice_generator

BARRIER = {
    "cells": 40,
    "length": 10.0,
    "cross_section": 200.0,
    "all": "no-flux",
    "density": "where(x < 3.5, 1, 0)",
    "end": 20.0,
    "sample_every": 5.0,
}
RIDGE = {"all": "no-flux", "end": 6.0, "sample_every": 3.0, "trajectories": 2048}
CASES = {
    "6 T": BARRIER | {"potential": "6*exp(-2*(x - 5)^2)", "trajectories": 2048},
    "10 T": BARRIER | {"potential": "10*exp(-2*(x - 5)^2)", "trajectories": 4096},
    "2D": RIDGE
    | {"cells": [14, 10], "length": [7.0, 5.0], "cross_section": 200.0, "density": "where(x < 2, 1, 0)"}
    | {"potential": "(7 + 2*cos(y))*exp(-2*(x - 3.5)^2)", "trajectories": 1536},
    "3D": RIDGE
    | {"cells": [8, 3, 3], "density": "where(x < 2, 60, 0)", "potential": "(6 + y/2 - z/3)*exp(-(x - 4)^2)"},
    "a hole in a solid": RIDGE
    | {
        "cells": [8, 5],
        "density": "where(x < 4, 40, 0)",
        "potential": "where(abs(x - 4.5) < 0.1, where(y < 1, 3, inf), 0)",
    },
}


def beyond_the_middle(run, keys):
    """The number of particles there at the end: its results, and its exact mean and variance."""
    case = make_case(**keys)
    model = plan_of(case).model
    grid, far = model.grid, np.indices(model.grid.shape)[0] >= 0.6 * model.grid.shape[0]
    potential = np.where(model.solid, np.inf, model.potential.at(0.0))
    rates = lattice_generator(potential, grid.spacing, [["no-flux"] * 2] * 3, [0.0] * 3, 1.0)[:-1, :-1]
    chances = far.ravel() @ linalg.expm(case.time.end * rates)
    counts = model.initial.ravel() * grid.cell_volume
    results = run(case, observables={"beyond": lambda rho: rho[far].sum() * grid.cell_volume})
    return results, chances @ counts, (chances * (1 - chances)) @ counts


def at_the_end(results, name):
    return results[name][-1], results[f"{name}_error"][-1]


@pytest.mark.parametrize("name", CASES)
def test_the_particles_beyond_a_barrier_have_their_exact_mean_and_variance(run, name):
    results, mean, variance = beyond_the_middle(run, CASES[name])
    print(
        f"{name}: {at_the_end(results, 'beyond_mean')}, {at_the_end(results, 'beyond_variance')}; {mean}, {variance}"
    )
    assert_within_bias(*at_the_end(results, "beyond_mean"), mean, 0.005)
    assert_within_bias(*at_the_end(results, "beyond_variance"), variance, 0.005)
    assert results.attrs["minimum_density"] == 0
    np.testing.assert_allclose(results["particles_mean"], results["particles_mean"][0], rtol=1e-12)
    assert results.warnings == []


@pytest.mark.parametrize("height", ["20", "1e6", "inf"])
@pytest.mark.parametrize("noise", ["face", "hopping"])
def test_a_wall_of_any_height_holds_at_the_ordinary_step(run, height, noise):
    keys = BARRIER | {"noise": noise, "trajectories": 64}
    walled = keys | {"potential": f"where(4.5 < x < 5.5, {height}, 0)"}
    results = run(make_case(**walled))
    assert not results["density_mean"][:, 22:].any()
    assert (results.attrs["minimum_density"], results.warnings) == (0, [])
    assert results.case.time.step > 0.75 * plan_of(make_case(**keys)).schedule.step


def test_the_cells_on_a_wall_are_slowed_without_changing_what_crosses_it(run):
    """With no noise, the few particles that cross 75 T can be seen."""
    keys = BARRIER | {"noise": "none", "trajectories": 1, "potential": "where(4.5 < x < 5.5, 75, 0)"}
    results, _, _ = beyond_the_middle(run, keys)
    exact = run(make_case(**keys, steep_cells="exact"))
    assert results.case.time.step > 10 * exact.case.time.step
    crossed = [one["density_mean"][-1, 24:].sum() for one in (results, exact)]
    assert crossed[0] == pytest.approx(crossed[1], rel=0.005) and crossed[0] > 0


def test_particles_run_down_a_steep_slope_at_their_true_rates(run):
    keys = {"cells": 20, "all": "no-flux", "potential": "30*x", "density": "where(x > 17, 50, 0)"}
    results, mean, variance = beyond_the_middle(
        run, keys | {"end": 0.2, "sample_every": 0.1, "trajectories": 2048}
    )
    assert_within_bias(*at_the_end(results, "beyond_mean"), mean, 0.005)
    assert_within_bias(*at_the_end(results, "beyond_variance"), variance, 0.005)


def test_particles_that_start_on_a_high_wall_fall_off_it(run):
    keys = BARRIER | {"density": 1.0, "potential": "where(4.5 < x < 6.5, 1e6, 0)", "trajectories": 256}
    results, mean, _ = beyond_the_middle(run, keys | {"end": 5.0})
    assert_within_bias(*at_the_end(results, "beyond_mean"), mean, 0.005)
    assert results.case.time.step > 1e-3 and results.warnings == []


@pytest.mark.parametrize("positivity", ["bridge", "limit", "signed"])
def test_the_gaussian_rules_warn_at_a_barrier(run, positivity):
    keys = CASES["10 T"] | {"positivity": positivity, "integrator": "heun", "trajectories": 16, "end": 5.0}
    assert any(warning.startswith("Thin cells") for warning in run(make_case(**keys)).warnings)


def test_whole_particles_are_refused_by_name_where_they_cannot_be_had():
    assert (
        make_case(integrator="rk2").scheme.positivity
        == make_case(bridge_depth=4).scheme.positivity
        == "bridge"
    )
    with pytest.raises(fd.InputError, match="needs the exponential flux, the face noise"):
        make_case(flux="central", positivity="whole-particles")
