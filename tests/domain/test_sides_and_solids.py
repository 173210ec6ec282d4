import numpy as np
import pytest
from scipy import integrate

import fddft_mpi as fd
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import assert_estimate, assert_within_bias, order_of

SIZES = np.array([10, 20, 40])


def test_a_slab_empties_through_absorbing_sides_at_second_order(run):
    odd = np.arange(1, 40, 2)
    exact = (8 / (np.pi * odd) ** 2 * np.exp(-((np.pi * odd) ** 2) * 0.3)).sum()
    keys = {"length": 1.0, "all": {"density": 0.0}, "density": 1.0, "end": 0.3}
    errors = [mean_field(run, cells=int(n), **keys)["particles_mean"][-1] - exact for n in 2 * SIZES]
    print(exact + np.array(errors), order_of(1 / SIZES, np.abs(errors)))
    assert exact == pytest.approx(0.041966, rel=1e-4)
    assert order_of(1 / SIZES, np.abs(errors)) == pytest.approx(2, abs=0.05)
    ghost = mean_field(run, cells=20, **keys, reservoir_at="ghost-cell")
    assert ghost["particles_mean"][-1] == pytest.approx(0.0581, rel=0.005)
    assert [warning[:18] for warning in ghost.warnings] == ["Distant reservoirs"]


@pytest.mark.parametrize(
    ("flux", "potential"),
    [("exponential", "1 + sin(2*x)"), ("exponential", "1 + sin(2*x) + 0*t"), ("central", "0*x")],
)
def test_the_steady_current_between_reservoirs_is_of_second_order(run, flux, potential):
    """ρ exp(U) falls from one reservoir's activity to the other's in proportion to ∫ exp(U)."""

    def energy(x):
        return (flux == "exponential") * (1 + np.sin(2 * x)) - 1.5 * x

    def exact(x):
        share = (
            integrate.quad(lambda y: np.exp(energy(y)), 0, x)[0]
            / integrate.quad(lambda y: np.exp(energy(y)), 0, 1)[0]
        )
        return (3 + share * (np.exp(-1.5) - 3)) * np.exp(-energy(x))

    keys = {"length": 1.0, "x_low": {"density": 3.0}, "x_high": {"density": 1.0}, "density": 1.0, "end": 2.0}
    runs = [
        mean_field(run, cells=int(n), **keys, potential=potential, force=1.5, flux=flux) for n in 4 * SIZES
    ]
    errors = [np.abs(one["density_mean"][-1] - list(map(exact, one["x"]))).mean() for one in runs]
    print(order_of(1 / SIZES, errors))
    assert order_of(1 / SIZES, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "scheme",
    [{}, {"reservoir_at": "ghost-cell"}, {"integrator": "heun", "positivity": "bridge"}, {"flux": "central"}],
)
@pytest.mark.parametrize("cells", [[8, 1], [1], [1, 1, 1]])
def test_reservoirs_across_one_cell_set_the_step(run, cells, scheme):
    length = [8.0, 0.25] if len(cells) == 2 else [0.25] + [1.0] * (len(cells) - 1)
    sides = {"y" if len(cells) == 2 else "all": {"density": 400.0}}
    keys = {"cells": cells, "length": length, "density": 400.0, "end": 20.0, "equilibrate": 1.0, "lags": 0}
    results = run(make_case(**keys | sides | scheme, trajectories=2048 // cells[0]))
    origin = (0,) * len(cells)
    variance, error = (results[f"spatial_correlation{suffix}"][origin] for suffix in ("", "_error"))
    print(variance / 1600, error / 1600)
    assert_within_bias(variance, error, 1600, 0.01, detects=0.05)


@pytest.mark.parametrize("count", [0.5, 15.0, 300.0])
def test_counts_between_unequal_reservoirs_are_poisson_about_a_straight_line(run, count):
    keys = {"cells": 6, "x_low": {"density": 2 * count}, "x_high": {"density": 0.0}, "density": count}
    results = run(make_case(**keys, end=200.0, equilibrate=40.0, lags=0, trajectories=256))
    line = 2 * count * (1 - results["x"] / 6)
    assert_estimate(results, "stationary_mean", line, detects=0.03)
    assert_within_bias(results["stationary_variance"], results["stationary_variance_error"], line, 0.01)


SCHEMES = [
    {},
    {"noise": "hopping"},
    {"integrator": "heun", "positivity": "bridge"},
    {"integrator": "euler", "theta": 0.5},
    {"integrator": "rk2"},
    {"flux": "central"},
]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("model", ["ideal-gas", "gaussian-core"])
def test_solid_cells_are_walls(run, model, scheme):
    """Two solid cells in a ring leave a closed box, and hold nothing that a convolution could feel."""
    fluid = {"model": model} | ({"epsilon": 0.002, "sigma": 0.5} if model != "ideal-gas" else {})
    keys = (
        fluid
        | scheme
        | {"density": "200 + 20*x", "end": 30.0, "equilibrate": 15.0, "lags": 0, "trajectories": 256}
    )
    ring, box = (
        run(make_case(**keys, cells=6, solid="x > 4")),
        run(make_case(**keys, cells=4, all="no-flux", seed=1)),
    )
    assert not ring["density_mean"][:, 4:].any() and not ring["density_variance"][:, 4:].any()
    np.testing.assert_allclose(ring["particles_mean"], 960, rtol=1e-12)
    for name in ("stationary_mean", "stationary_variance"):
        assert_within_bias(
            ring[name][:4], np.hypot(ring[f"{name}_error"][:4], box[f"{name}_error"]), box[name], 0.005
        )


@pytest.mark.parametrize("cells", [[6, 5], [48, 40], [6, 5, 6]])
def test_every_way_to_write_a_solid_gives_the_same_run(run, cells):
    keys, disc = (
        {"cells": cells, "density": 12.0, "force": [0.5] * len(cells), "step": 0.02, "trajectories": 3},
        "(x - 3)^2 + (y - 2)^2 < 3",
    )
    first = run(make_case(**keys, solid=disc))
    solid = first["density_mean"][0] == 0
    others = [
        {"solid": solid},
        {"potential": f"where({disc}, inf, 0)"},
        {"potential": np.where(solid, np.inf, 0.0)},
        {"potential": f"where({disc}, inf, 0*t)"},
    ]
    assert solid.any() and not first["density_mean"][:, solid].any()
    for other in others:
        np.testing.assert_allclose(
            run(make_case(**keys | other))["density_mean"], first["density_mean"], atol=1e-5
        )


def test_a_wall_that_moves_pushes_every_particle_before_it(run):
    keys = {
        "cells": 16,
        "all": "no-flux",
        "density": "where(x > 2, 30, 0)",
        "end": 40.0,
        "sample_every": 10.0,
    }
    results = run(make_case(**keys, potential="where(x < 2 + t/5, 1e6, 0)"))
    assert not results["density_mean"][-1, :10].any() and results.case.time.step > 0.005
    np.testing.assert_allclose(results["particles_mean"], 420, rtol=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solid": 1}, "Every cell is solid"),
        ({"potential": "inf*(x > 5)"}, r"as in where\(x > 5, inf, 0\)"),
        ({"potential": "where(x > 5, -inf, 0)"}, "must be finite"),
        ({"potential": "where(x < 8*t, inf, 0)"}, "inf must stay in one place"),
        ({"solid": "x > 5", "noise": "parabolic"}, "reaches into solid cells"),
    ],
)
def test_bad_solids_are_refused(keys, message):
    with pytest.raises(fd.InputError, match=message):
        plan_of(make_case(**keys))


def test_particles_refuse_solids(run):
    with pytest.raises(fd.InputError, match=r"grid\.solid"):
        run(make_case(solid="x > 5"), source="particles")
