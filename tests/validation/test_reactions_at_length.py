"""Reactions with transport, their passages, and `rare` for mixtures, against exact answers."""

import numpy as np
import pytest
from scipy import stats

import fddft_mpi as fd
from fddft_mpi.case.case import to_toml
from tests.support.cases import make_case
from tests.support.checks import assert_estimate, assert_same_bits, assert_within_bias, assert_within_errors
from tests.support.mixtures import BUSY
from tests.support.processes import command, launch
from tests.support.rare import assert_same_time, mean_time, split
from tests.support.reactions import SCHLOGL, mean_wait, moments_at, reacting

# Of counts, in a cell of unit volume. The states 2 and 18 are stable.
SWITCH = {"0 -> a": 2.88, "a -> 0": 1.96, "2 a -> 3 a": 0.28, "3 a -> 2 a": 0.01}


def _switch(volume, threshold, **keys):
    """The case, and its reactions for the master equation."""
    passage = {"observable": "total", "threshold": threshold, "stop": True} | keys.pop("passage", {})
    own = {"cells": 1, "cross_section": volume, "observables": {"total": {"integral": "a"}}, "step": 0.05}
    orders = [(0, 1), (1, 0), (2, 3), (3, 2)]
    of_counts = [
        ((n,), (m,), rate * volume ** (1 - n)) for (n, m), rate in zip(orders, SWITCH.values(), strict=True)
    ]
    return reacting(SWITCH, {"a": 2.0}, first_passage=passage, **own | keys), of_counts


def _assert_poisson(results, means):
    """Over all cells, as each is independent of the others."""
    for name in ("stationary_mean", "stationary_variance"):
        values, errors = results[name], results[f"{name}_error"]
        assert_within_bias(values.mean(axis=1), errors.mean(axis=1), np.array(means), 0.005, detects=0.05)


@pytest.mark.parametrize("count", [0.1, 2.0, 17.0, 1000.0])
def test_birth_and_death_give_poisson_counts(run, count):
    keys = {"end": 110.0, "equilibrate": 10.0, "sample_every": 1.0, "trajectories": 1024}
    results = run(reacting({"0 -> a": count, "a -> 0": 1.0}, {"a": count}, keep_trajectories=256, **keys))
    _assert_poisson(results, [count])
    if count < 10:
        counts = results["trajectory_density"][:, 10::5].ravel()
        most = int(stats.poisson.isf(1e-3, count))
        chances = np.r_[stats.poisson.pmf(range(most), count), stats.poisson.sf(most - 1, count)]
        assert (counts == counts.round()).all()
        assert (
            stats.chisquare(np.bincount(counts.clip(max=most).astype(int)), chances * counts.size).pvalue
            > 1e-3
        )


@pytest.mark.parametrize("count", [0.5, 17.0, 500.0])
def test_binding_fed_by_reservoirs_gives_poisson_counts(run, count):
    densities = {"a": count, "b": 2 * count, "c": 0.5 * count}
    keys = {"cells": 4, "x": {"density": densities}, "end": 110.0, "equilibrate": 10.0, "sample_every": 1.0}
    results = run(
        reacting({"a + b -> c": 0.25 / count, "c -> a + b": 1.0}, densities, trajectories=1024, **keys)
    )
    _assert_poisson(results, list(densities.values()))
    unlike = results["spatial_correlation"][[0, 0, 1], [1, 2, 2], 0]
    assert np.abs(unlike).max() < 0.01 * count


@pytest.mark.parametrize(("step", "bias"), [(None, 0.02), (0.05, 0.002)])
def test_schlogl_has_the_structure_factor_of_linear_theory(run, step, bias):
    keys = {"cells": 16, "cross_section": 10.0, "end": 220.0, "equilibrate": 20.0, "sample_every": 1.0}
    results = run(reacting(SCHLOGL, {"a": 1000.0}, trajectories=256, step=step, **keys))
    squares = (2 * np.sin(results["kx"] / 2)) ** 2
    name, truth = "stationary_structure_factor", (1000 * squares + 300) / (squares + 0.5)
    assert_within_bias(results[name][0, 0], results[f"{name}_error"][0, 0], truth, bias, detects=0.06)
    assert results["stationary_mean"].mean() == pytest.approx(1000, rel=1e-4)


@pytest.mark.parametrize("noise", ["face", "hopping"])
def test_two_cells_follow_the_master_equation_with_hops(run, noise):
    keys = {
        "cells": 2,
        "x": "no-flux",
        "noise": noise,
        "step": 0.01,
        "sample_every": 1.0,
        "trajectories": 40000,
    }
    results = run(reacting({"2 a -> 0": 0.15, "a -> 2 a": 0.5}, {"a": "8*(x < 1)"}, **keys))
    hops = [((1, 0), (0, 1), 1.0), ((0, 1), (1, 0), 1.0)]
    own = [((2, 0), (0, 0), 0.15), ((0, 2), (0, 0), 0.15), ((1, 0), (2, 0), 0.5), ((0, 1), (0, 2), 0.5)]
    for name, truth in zip(("mean", "variance"), moments_at(hops + own, (25, 25), (8, 0), 1.0), strict=True):
        found = results[f"density_{name}"][-1, 0], results[f"density_{name}_error"][-1, 0]
        assert_within_bias(*found, truth, 0.005, detects=0.06)


def test_a_fast_reaction_needs_no_short_step(run):
    """It relaxes 15 times in a step, to a binomial distribution."""
    keys = {"cells": 1, "step": 1.0, "sample_every": 1.0, "trajectories": 20000}
    results = run(reacting({"a -> b": 10.0, "b -> a": 5.0}, {"a": 900.0, "b": 0.0}, **keys))
    assert_estimate(results, "density_mean", [[300], [600]], -1, detects=0.01)
    assert_estimate(results, "density_variance", 200, -1, detects=0.06)


@pytest.mark.parametrize("noise", ["face", "hopping", "none"])
def test_an_explosion_ends_the_run(run, noise):
    with pytest.raises(fd.RunError, match="reactions ran away"):
        run(reacting({"2 a -> 3 a": 1.0}, {"a": 20.0}, step=0.01, noise=noise))


@pytest.mark.parametrize(("count", "threshold"), [(0.3, 2.5), (5.0, 11.5), (5.0, 0.5), (400.0, 445.5)])
def test_passages_by_reactions_are_counted_between_steps(run, count, threshold):
    def wait(between_steps):
        direction, start = "above" if threshold > count else "below", float(round(count))
        passage = {"observable": "n", "threshold": threshold, "direction": direction, "stop": True}
        keys = {"cells": 1, "step": 0.05, "end": 2000.0, "sample_every": 500.0, "trajectories": 8000}
        keys |= {
            "observables": {"n": {"integral": "a"}},
            "first_passage": passage | {"between_steps": between_steps},
        }
        times = run(reacting({"0 -> a": count, "a -> 0": 1.0}, {"a": start}, **keys))["first_passage_time"]
        return times.mean(), stats.sem(times)

    reactions, sign = [((0,), (1,), count), ((1,), (0,), 1.0)], np.sign(threshold - count)
    truth = mean_wait(
        reactions, [int(1.2 * count) + 25], [round(count)], lambda n: sign * (n - threshold) > 0
    )
    assert_within_bias(*wait(True), truth, 0.02, detects=0.12)
    assert wait(False)[0] > 1.05 * truth


@pytest.mark.parametrize("observable", [{"integral": "rho*(x < 1)"}, {"through": {"x": 1.0}}])
def test_passages_by_the_hops_of_all_species_are_counted_between_steps(run, observable):
    """Two like species in two cells are Ehrenfest's urns: 400 particles, of which 20 more must gather in one."""
    passage = {"observable": "n", "threshold": 220.0 if "integral" in observable else 20.0, "stop": True}
    keys = {
        "cells": 2,
        "x": "no-flux",
        "step": 0.02,
        "end": 200.0,
        "sample_every": 50.0,
        "trajectories": 8000,
    }
    keys |= {"observables": {"n": observable}, "first_passage": passage}
    mixed = run(make_case(species={"a": {"density": 120.0}, "b": {"density": 80.0}}, **keys))
    times, counts = mixed["first_passage_time"], np.arange(0.005, 220, 0.01)
    weights = np.exp(-((counts - 200) ** 2) / 200)  # of the diffusion with drift 400 − 2n and variance 400
    truth = (np.cumsum(weights) / (200 * weights))[counts > 200].sum() * 0.01**2
    assert_within_bias(times.mean(), stats.sem(times), truth, 0.02, detects=0.12)
    assert not mixed.warnings


def test_rare_finds_the_switch_of_the_master_equation(tmp_path):
    case, reactions = _switch(20.0, 280.5, end=40.0, sample_every=0.2)
    truth = mean_wait(reactions, [290], [40], lambda n: n > 280.5)
    assert truth > 1e4
    results = split(case, tmp_path / "rare.h5", repeats=48, walkers=256)
    assert_within_errors(*mean_time(results), truth, detects=0.3)


def test_rare_agrees_with_waiting_at_a_low_barrier(run, tmp_path):
    case, _ = _switch(1.0, 56.5, cells=4, end=40.0, sample_every=0.2)
    waited = run(
        case.replace({"time.end": 4000.0, "time.sample_every": 1000.0, "ensemble.trajectories": 2000})
    )
    results = split(case, tmp_path / "rare.h5", repeats=32, walkers=96)
    assert_same_time(results, waited, detects=0.2)


def test_ranks_do_not_change_the_bits_of_reactions(run, tmp_path):
    keys = {key: value for key, value in BUSY.items() if key != "species"} | {"cells": [10, 14]}
    case = reacting({"a + b -> c": 0.05, "c -> a + b": 0.2}, BUSY["species"], **keys)
    (tmp_path / "case.toml").write_text(to_toml(case.settings))
    assert launch(command(3, tmp_path / "case.toml", "-o", tmp_path / "three.h5"))[0] == 0
    assert_same_bits(fd.open_results(tmp_path / "three.h5"), run(case))


def test_steps_that_are_halved_react_once_and_count_only_transport(run):
    """The predictor overpacks cells. a + b changes only by what crosses faces, and a decays as it would anyway."""
    keys = {"model": "custom", "excess": "-sqrt(1200 - rho)", "step": 0.8, "sample_every": 0.8, "end": 0.8}
    keys |= {"x": "no-flux", "trajectories": 2000, "keep_trajectories": 2000}
    keys["observables"] = {"q": {"through": {"x": 4.0}, "keep": True}}
    results = run(reacting({"a -> b": 0.5}, {"a": "600 + 400*sin(pi*x)", "b": 30.0}, **keys))
    assert results.attrs["halvings"] >= 2000
    beyond = results["trajectory_density"][:, -1, :, 4:].sum(axis=(1, 2))
    np.testing.assert_allclose(beyond - 2520, results["q_values"][:, -1], atol=1e-9)
    assert_estimate(results, "particles_mean", 4800 * np.exp(-0.4), (-1, 0), detects=0.02)
