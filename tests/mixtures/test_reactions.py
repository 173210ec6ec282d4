"""Reactions against the master equation and the rate equations, and what they must conserve."""

import numpy as np
import pytest
from scipy import integrate

import fddft_mpi as fd
from tests.support.cases import plan_of
from tests.support.checks import assert_estimate, assert_same_bits, order_of
from tests.support.interrupts import run_and_stop, small_pieces
from tests.support.mixtures import BUSY
from tests.support.reactions import moments_at, reacting

BINDING = {"a + b -> c": 0.05, "c -> a + b": 0.7, "2 a -> b": 0.02, "b -> 2 a": 0.3}  # they keep a + 2b + 3c


@pytest.mark.parametrize(
    "spelling", ["2a+b->3a", "b + a + a → 3 a", " 2*a + 1 b --> a + 2 a ", "2 a + b => 3·a"]
)
def test_a_reaction_is_one_case_however_it_is_spelt(spelling):
    case, plain = (
        reacting({text: 1.0}, {"b": 1.0, "a": 1.0}, step=0.1) for text in (spelling, "2 a + b -> 3 a")
    )
    network = plan_of(case).mixture.reactions
    assert case.settings == plain.settings
    assert (network.reactants.tolist(), network.products.tolist()) == ([[1, 2]], [[0, 3]])


@pytest.mark.parametrize(
    ("equation", "reason"),
    [
        ("a = b", "exactly one arrow"),
        ("a -> b -> 0", "exactly one arrow"),
        ("a <-> b", "each direction its own table"),
        ("a ⇌ b", "each direction its own table"),
        ("a ->", "Write 0 for nothing"),
        ("0.5 a -> b", "'0.5 a'"),
        ("0 a -> b", "'0 a'"),
        ("a + -> b", "nothing beside it"),
        ("a b -> 0", "'a b'"),
        ("a + b -> b + a", "changes nothing"),
        ("9 a -> b", "at most 8"),
        ("A -> ∅", "'A', which is not in"),
    ],
)
def test_a_faulty_reaction_is_named(equation, reason):
    with pytest.raises(fd.InputError, match=rf"reactions\.2\.equation = .*{reason}"):
        reacting({"a -> b": 1.0, equation: 1.0}, {"a": 1.0, "b": 1.0})


@pytest.mark.parametrize(("count", "noise"), [(3, "hopping"), (60, "face")])
def test_one_cell_follows_the_master_equation(run, count, noise):
    """Few particles react one by one, and many leap. The cell's volume is 2."""
    rates = {"2 a -> b": 1 / count, "b -> 2 a": 0.4, "0 -> a": 0.15 * count, "a -> 0": 0.2}
    keys = {
        "cells": 1,
        "length": 2.0,
        "step": 0.5,
        "sample_every": 1.0,
        "trajectories": 20000,
        "noise": noise,
    }
    results = run(reacting(rates, {"a": count / 2, "b": 0.0}, **keys))
    of_counts = [((2, 0), (0, 1), 0.5 / count), ((0, 1), (2, 0), 0.4), ((0, 0), (1, 0), 0.3 * count)]
    mean, variance = moments_at(
        [*of_counts, ((1, 0), (0, 0), 0.2)], (count + 15, count // 2 + 8), (count, 0), 1
    )
    assert_estimate(results, "density_mean", mean[:, None] / 2, -1, detects=0.03)
    assert_estimate(results, "density_variance", variance[:, None] / 4, -1)


def test_without_noise_the_rate_equations_hold_to_second_order(run):
    x = np.arange(8) + 0.5

    def slopes(_, flat):
        a, b = fields = flat.reshape(2, -1)
        curvature = np.roll(fields, 1, 1) + np.roll(fields, -1, 1) - 2 * fields
        return (curvature * [[1.0], [0.2]] + np.outer([1, -1], 0.3 * a * a * b - 0.5 * a)).ravel()

    start = np.r_[1 + 0.5 * np.sin(np.pi * x / 4), np.ones(8)]
    exact = integrate.solve_ivp(slopes, (0, 1), start, rtol=1e-11, atol=1e-12).y[:, -1]
    species = {"a": "1 + 0.5*sin(pi*x/4)", "b": {"density": 1.0, "diffusion": 0.2}}
    steps, errors = [0.1, 0.05, 0.025], []
    for step in steps:
        keys = {"noise": "none", "trajectories": 1, "step": step, "sample_every": 1.0}
        results = run(reacting({"2 a + b -> 3 a": 0.3, "a -> b": 0.5}, species, **keys))
        errors.append(np.abs(results["density_mean"][-1].ravel() - exact).max())
    assert order_of(steps, errors) == pytest.approx(2, abs=0.1)
    assert errors[-1] < 1e-4


@pytest.mark.parametrize(("cells", "noise"), [([10], "face"), ([13, 11], "face"), ([10], "hopping")])
def test_what_they_conserve_is_kept_and_solids_stay_empty(run, cells, noise):
    species = {
        "a": "30 + 25*sin(x)",
        "b": 20.5,
        "c": {"density": 0.0, "potential": "where(4 < x < 5, inf, 0)"},
    }
    keys = {"cells": cells, "noise": noise, "step": 0.05, "end": 3.0, "keep_trajectories": 16}
    results = run(reacting(BINDING, species, **keys))
    counts = results["trajectory_density"]
    kept = counts.reshape(*counts.shape[:3], -1).sum(axis=3) @ [1, 2, 3]
    np.testing.assert_allclose(kept / kept[:, :1], 1, rtol=0, atol=1e-13)
    assert counts.min() == 0 == results.attrs["minimum_density"]
    assert not counts[:, :, 2, 4].any()
    assert counts[:, -1, 2].mean() > 5
    assert (counts == counts.round()).all() == (noise == "hopping")


def test_thick_cells_decay_to_nothing(run):
    """They turn thin with fractions of particles, which must decay too, and at the same rate."""
    results = run(
        reacting({"a -> 0": 1.0}, {"a": 50.3}, step=0.1, end=24.0, sample_every=2.0, trajectories=2000)
    )
    assert_estimate(results, "particles_mean", 8 * 50.3 * np.exp(-results["time"])[:, None], slice(1, 5))
    assert not results["density_mean"][-1].any()
    assert results.attrs["fallbacks"] == 0


def test_bits_do_not_depend_on_pieces_or_a_stop(run, tmp_path):
    keys = {key: value for key, value in BUSY.items() if key != "species"}
    keys["first_passage"] = {"observable": "overlap", "threshold": 12.0}
    case = reacting(BINDING, BUSY["species"], **keys)
    whole = run(case)
    with small_pieces(per_rank=4, steps=7):
        run_and_stop(case, tmp_path / "stopped.h5", spans=11)
        assert_same_bits(fd.run(case, tmp_path / "stopped.h5", quiet=True), whole)
