"""Currents, and counts through a plane."""

import numpy as np
import pytest
from scipy import linalg

import fddft_mpi as fd
from tests.support.cases import OLD_SCHEME, make_case, plan_of
from tests.support.checks import (
    assert_agree,
    assert_estimate,
    assert_same_bits,
    assert_within_bias,
    assert_within_errors,
)
from tests.support.interrupts import stop_and_resume

OPEN = {"all": {"density": 4.0}}
TURNING = {
    "density": "17 + 12*sin(x)",
    "potential": "0.5*cos(2*pi*x/10)",
    "cells": 10,
}  # thin, thick, and back
PATHS = {
    "thick-row": {"cells": 12, "cross_section": 0.7, "length": 5.0},
    "turning-row": TURNING,
    "thin-open": {"density": 3.0, "force": 0.5, "length": 4.0} | OPEN,
    "solid-2d": TURNING | {"cells": [10, 5], "y": "no-flux", "solid": "(3 < x < 5) and (y < 3)"},
    "large-3d": TURNING | {"cells": [10, 5, 4], "length": [10.0, 4.0, 6.0], "z": {"density": 30.0}},
    "limited": {
        "density": "where(x < 4, 26, 90000)",
        "step": 0.9,
        "cells": 12,
        "sample_every": 0.9,
        "end": 4.5,
    },
    "fluid": TURNING | {"model": "gaussian-core", "epsilon": 0.02} | OPEN,
    "overpacked": {"model": "lennard-jones", "density": 0.9, "temperature": 2.0, "cross_section": 2.0}
    | {"step": 0.02, "end": 0.5},
    "hopping-corners": {"noise": "hopping", "cells": [4, 3], "density": 2.0, "cross_section": 3.0} | OPEN,
    "hopping-large": {"noise": "hopping", "cells": [15, 11], "density": 2.0, "x": {"density": 3.0}},
    "bridge": OLD_SCHEME | {"density": 2.0, "step": 0.1},
    "bridge-large": OLD_SCHEME | {"cells": [45, 40], "density": 5.0, "y": "no-flux"},
    "no-noise": TURNING | {"noise": "none"},
    "stopping": TURNING | {"first_passage": {"observable": "max_density", "threshold": 33.0, "stop": True}},
}


def assert_continuous(results):
    """What each cell gains between two samples is what its faces have let in."""
    density, gained = results["density_mean"], 0.0
    intervals = np.diff(results["time"]).reshape(-1, *[1] * (density.ndim - 1))
    for axis, name in enumerate("xyz"[: density.ndim - 1], 1):
        current = results[f"current_{name}_mean"]
        assert np.isnan(current[0]).all()
        gained -= np.diff(current[1:], axis=axis) * intervals / np.diff(results[f"{name}_face"])[0]
    assert np.abs(gained).max() > 1e-3 * density.max()
    np.testing.assert_allclose(np.diff(density, axis=0), gained, rtol=0, atol=1e-13 * density.max())


@pytest.mark.parametrize("path", PATHS)
def test_currents_obey_continuity_and_leave_the_densities_alone(run, path):
    keys = {"end": 2.1, "sample_every": 0.25, "trajectories": 21} | PATHS[path]
    results = run(make_case(**keys, currents=True))
    plain = run(fd.load_case(results.path).replace({"statistics.currents": False}))  # with the same step
    assert_continuous(results)
    rounding = 1e-6 if path == "bridge-large" else 0  # it leaves the sweep, whose noise is rounded otherwise
    np.testing.assert_allclose(results["density_mean"], plain["density_mean"], rtol=rounding)
    repairs = {
        "limited": "fallbacks",
        "overpacked": "halvings",
        "bridge": "halvings",
        "bridge-large": "halvings",
    }
    assert path not in repairs or results.attrs[repairs[path]] > 0


@pytest.mark.parametrize("keys", [{"density": 500.0}, {"density": 2.0}, {"density": 2.0, "noise": "hopping"}])
def test_a_force_drives_a_current_round_a_ring(run, keys):
    """Continuity cannot see it. Each particle drifts at fD/T, whatever the cells."""
    shape = {"cells": [6, 4], "length": [3.0, 4.0], "cross_section": 1.5, "force": [0.6, -0.3]}
    results = run(make_case(**shape | keys, end=4.0, sample_every=2.0, trajectories=4000, currents=True))
    for name, force in zip("xy", shape["force"], strict=True):
        assert_estimate(results, f"current_{name}_mean", force * keys["density"], slice(1, None))
    np.testing.assert_array_equal(results["current_x_mean"][:, 0], results["current_x_mean"][:, -1])


def test_each_side_of_a_corner_cell_gets_its_own_share_of_the_hops(run):
    sides = {"x_low": {"density": 9.0}, "x_high": {"density": 1.0}, "y": {"density": 4.0}}
    keys = {
        "cells": [2, 2],
        "length": [2.0, 3.0],
        "density": 2.0,
        "end": 2.0,
        "sample_every": 1.0,
        "currents": True,
    }
    results = run(make_case(**keys | sides, noise="hopping", trajectories=8000))
    mean_field = run(make_case(**keys | sides, noise="none", trajectories=1, step=1e-3))
    for name in ("current_x_mean", "current_y_mean"):
        assert_estimate(results, name, mean_field[name], slice(1, None))


def crossings_between_reservoirs(cells, low, high, plane, t):
    """Means of the Poisson numbers of particles that are beyond the plane at t and were not at first: up, and down.

    The states are the low reservoir, the cells and the high one. A reservoir is half a cell away, and D = 1.
    """
    rates = np.diag(np.r_[0, np.ones(cells - 1), 2], 1) + np.diag(np.r_[2, np.ones(cells - 1), 0], -1)
    rates -= np.diag(rates.sum(axis=1))
    both = linalg.expm(t * np.block([[rates, np.eye(cells + 2)], [np.zeros((cells + 2, 2 * cells + 4))]]))
    now, ever = both[: cells + 2, : cells + 2], both[: cells + 2, cells + 2 :]
    steady = low + (high - low) * (np.arange(cells) + 0.5) / cells
    up = steady[:plane] @ now[1 : plane + 1, plane + 1 :].sum(axis=1) + 2 * low * ever[1, plane + 1 :].sum()
    down = (
        steady[plane:] @ now[plane + 1 : -1, : plane + 1].sum(axis=1) + 2 * high * ever[-2, : plane + 1].sum()
    )
    return up, down


def test_that_exact_count_tends_to_the_continuums():
    """⟨Q⟩/t = AD(ρa − ρb)/L, and Var Q/t → AD(ρa + ρb)/L."""
    up, down = crossings_between_reservoirs(6, 30.0, 10.0, 2, 1e5)
    assert ((up - down) / 1e5, (up + down) / 1e5) == pytest.approx((20 / 6, 40 / 6), rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"cross_section": 10.0},
        {"cross_section": 0.1},
        {"cross_section": 0.1, "noise": "hopping"},
        {"cells": [6, 3], "cross_section": 10.0},
        pytest.param({"cells": [6, 3], "cross_section": 0.5, "y": "no-flux"}, marks=pytest.mark.long),
    ],
    ids=["thick", "thin", "hopping", "thick-2d", "turning-2d"],
)
def test_the_count_between_reservoirs_has_its_exact_mean_and_variance(run, keys):
    keys = {
        "cells": 6,
        "x_low": {"density": 30.0},
        "x_high": {"density": 10.0},
        "density": "30 - 20*x/6",
    } | keys
    planes = {"middle": {"through": {"x": 2.0}}, "out": {"through": {"x": 6.0}}}
    results = run(
        make_case(
            **keys, sample="poisson", end=60.0, sample_every=20.0, trajectories=6000, observables=planes
        )
    )
    area = keys["cross_section"] * np.prod(keys["cells"]) / 6
    for name, plane in (("middle", 2), ("out", 6)):
        up, down = area * np.transpose(
            [crossings_between_reservoirs(6, 30, 10, plane, t) for t in results["time"]]
        )
        mean, error = (results[f"{name}_mean{part}"][1:] for part in ("", "_error"))
        assert_within_bias(mean, error, (up - down)[1:], 0.005, detects=0.05)
        assert_estimate(results, f"{name}_variance", up + down, slice(1, None))


def test_the_correlation_of_a_count_is_that_of_its_current(run):
    """The second difference of Var Q."""
    keys = {
        "cells": 6,
        "all": {"density": 200.0},
        "density": 200.0,
        "sample": "poisson",
        "trajectories": 2000,
    }
    keys |= {"end": 40.0, "sample_every": 2.0, "equilibrate": 0.0, "lags": 3}
    results = run(make_case(**keys, observables={"q": {"through": {"x": 3.0}}}))
    variances = [sum(crossings_between_reservoirs(6, 200, 200, 3, 2.0 * abs(lag))) for lag in range(-1, 5)]
    assert_within_errors(results["q_correlation"], results["q_correlation_error"], np.diff(variances, 2) / 8)


BUSY = TURNING | {"cells": [10, 3], "currents": True, "end": 2.1, "sample_every": 0.25, "equilibrate": 0.5}
BUSY |= {
    "trajectories": 37,
    "observables": {"q": {"through": {"y": 0.0}, "keep": True, "histogram": {"low": -20, "high": 20}}},
}


def test_a_count_is_the_sum_of_the_currents_whether_or_not_those_are_measured(run):
    results, alone = run(make_case(**BUSY)), run(make_case(**BUSY | {"currents": False}))
    summed = np.cumsum(results["current_y_mean"][1:, :, 0].sum(axis=1) * np.diff(results["time"]))
    np.testing.assert_allclose(results["q_mean"][1:], summed, atol=1e-11)
    assert all(results[name].tobytes() == alone[name].tobytes() for name in alone)


def test_they_resume_to_the_same_bits_and_merge(run, tmp_path):
    case, path = make_case(**BUSY), tmp_path / "stopped.h5"
    whole = run(case)
    assert_same_bits(stop_and_resume(case, path, spans=21, trajectories=37), whole)
    parts = [
        run(case.replace({"ensemble.first": a, "ensemble.trajectories": n})) for a, n in ((0, 5), (5, 32))
    ]
    assert_agree(fd.merge([part.path for part in parts], tmp_path / "merged.h5"), whole)


@pytest.mark.parametrize("equilibrate", [0.5, 2.0])
def test_they_are_carried_on_to_the_bits_of_one_run(run, equilibrate):
    keys = BUSY | {"step": 0.05, "equilibrate": equilibrate}
    shorter = run(make_case(**keys | {"equilibrate": 0.5 if equilibrate < 1 else None}))
    longer = make_case(**keys | {"end": 4.0})
    assert_same_bits(fd.run(longer, shorter.path, quiet=True), run(longer))


@pytest.mark.parametrize("keys", [{"currents": True}, {"observables": {"q": {"through": {"x": 2.0}}}}])
def test_particles_refuse_them_by_name(run, keys):
    with pytest.raises(
        fd.InputError, match=r"(statistics.currents|observables.q.through) counts .* particles"
    ):
        run(make_case(density=2.0, **keys), source="particles")


@pytest.mark.parametrize(
    ("position", "message"),
    [(2.3, "The nearest lies at 2."), (-5.0, "The nearest lies at 0."), (8.0, "a wall lets nothing through")],
)
def test_a_plane_must_be_one_of_open_faces(position, message):
    with pytest.raises(fd.InputError, match=message):
        plan_of(make_case(all="no-flux", observables={"q": {"through": {"x": position}}}))


def test_counting_shortens_the_step_only_where_a_mean_current_meets_cells_that_turn_thin():
    def steps(**keys):
        return [plan_of(make_case(**keys, end=400.0, currents=on)).schedule.step for on in (False, True)]

    assert len(set(steps(density=20.0))) == len(set(steps(density=500.0, force=0.2))) == 1
    plain, counted = steps(density=20.0, force=0.2)
    assert counted < plain / 2
