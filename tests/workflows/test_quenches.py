"""Runs that start from `initial.states`."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.case import states
from fddft_mpi.theory.predictions import predictions
from tests.support.cases import FLIPPING, make_case, plan_of
from tests.support.checks import assert_agree, assert_estimate, assert_same_bits, assert_within_errors
from tests.support.interrupts import run_and_stop, small_pieces

DATA = Path(__file__).parents[1] / "data"
HOT = FLIPPING["flipping"] | {"keep_trajectories": 45}


def quench(case, hot, **changes):
    return case.replace({"initial.states": hot.path, **changes})


@pytest.mark.parametrize(
    ("source", "keys"),
    [("fields", {}), ("fields", {"noise": "hopping"}), ("particles", {"sample": "poisson", "cells": [4, 3]})],
)
def test_each_trajectory_starts_where_it_ended(run, source, keys):
    case = make_case(**HOT | keys | {"first": 3})
    hot = run(case, source=source)
    changes = {
        "fluid.temperature": 0.5,
        "boundary.all": "no-flux",
        "ensemble": {"first": 8, "trajectories": 30},
    }
    with small_pieces(8):
        cold = run(quench(case, hot, **changes), source=source)
    np.testing.assert_array_equal(cold["trajectory_density"][:, 0], hot["final_density"][5:35])


@pytest.mark.parametrize(("source", "entry"), [("fields", "thin"), ("particles", "positions")])
def test_the_state_is_more_than_the_density(run, source, entry):
    case = make_case(**HOT)
    hot = run(case, source=source)
    cold = run(quench(case, hot, time={"end": 1e-14, "equilibrate": None, "step": None}), source=source)
    with h5py.File(hot.path) as before, h5py.File(cold.path) as after:
        ours, theirs = (file["restart/final"][entry][()] for file in (after, before))
        if entry == "thin":  # between the thresholds, only the past decides
            between = abs(hot["final_density"] - 17.5) < 7
            ours, theirs = ours[between], theirs[between]
            assert theirs.any() and not theirs.all()
    np.testing.assert_allclose(ours[..., :160], theirs[..., :160], atol=1e-5)


@pytest.mark.parametrize(
    ("source", "noise"), [("fields", "face"), ("fields", "hopping"), ("particles", "face")]
)
def test_a_chain_of_quenches_draws_fresh_noise_with_one_seed(run, source, noise):
    """Over so short a time a change is nearly all noise, and the same noise would give a correlation near 1."""
    case = make_case(density=100.0, end=0.001, sample_every=0.001, trajectories=2000, noise=noise)
    chain = [run(case, source=source)]
    for _ in range(2):
        chain.append(run(quench(case, chain[-1]), source=source))
    ends = [np.full((2000, 8), 100.0), *(one["final_density"] for one in chain)]
    changes = np.diff(ends, axis=0)
    for a, b in [(0, 1), (0, 2), (1, 2)]:
        products = (changes[a] * changes[b]).mean(axis=1) / (changes[a].std() * changes[b].std())
        # A particle that has just crossed a face is likely to cross back: Brownian increments have H = 1/4.
        lag = b - a
        truth = ((lag + 1) ** 0.5 + (lag - 1) ** 0.5 - 2 * lag**0.5) / 2 if source == "particles" else 0.0
        assert_within_errors(1 + products.mean(), products.std() / np.sqrt(2000), 1 + truth)
    other_seed = run(quench(case, chain[0], ensemble={"seed": 1}), source=source)
    assert not np.array_equal(other_seed["final_density"], ends[2])


def test_a_quenched_fluid_relaxes_as_linear_theory_says(run):
    """S(k) goes from the ideal gas's ρ to that of a fluid with the excess free energy ρ²/1000, which is ρ/3."""
    gas = make_case(sample="multinomial", end=0.2, sample_every=0.05, trajectories=4000)
    cold = run(quench(gas, run(gas), fluid={"model": "custom", "excess": "rho^2/1000"}))
    rates = 3 * (2 * np.sin(cold["kx"] / 2)) ** 2
    truth = 1000 / 3 + 2000 / 3 * np.exp(-2 * rates * cold["time"][:, None])
    assert_estimate(cold, "structure_factor", truth, np.s_[:, 1:])


def test_without_noise_the_trajectories_stay_apart(run):
    case = make_case(**HOT)
    cold = run(quench(case, run(case), scheme={"noise": "none"}))
    assert len(np.unique(cold["final_density"], axis=0)) == 45


@pytest.mark.parametrize(
    ("source", "noise"), [("fields", "face"), ("fields", "hopping"), ("particles", "face")]
)
def test_fractions_of_particles_are_rounded_fairly_where_they_must_be_whole(run, source, noise):
    case = make_case(density="2.5 + sin(x)", end=0.1, trajectories=1000, keep_trajectories=1000)
    hot = run(case.replace({"scheme.noise": "none"}))
    start = run(quench(case, hot, scheme={"noise": noise}), source=source)["trajectory_density"][:, 0]
    assert (start == start.round()).all() and (abs(start - hot["final_density"]) < 1).all()
    errors = start.std(axis=0) / np.sqrt(1000)
    assert_within_errors(start.mean(axis=0), errors, hot["final_density"][0])


def test_it_resumes_merges_and_carries_on_and_needs_the_file_only_for_new_trajectories(fddft, run, tmp_path):
    case = make_case(**HOT)
    cold = quench(case, fd.run(case, "hot.h5", quiet=True), fluid={"temperature": 0.8})
    whole = run(cold)
    parts = [
        run(cold.replace({"ensemble": {"first": a, "trajectories": n}})).path for a, n in [(0, 9), (9, 36)]
    ]
    assert_agree(fd.merge(parts, "merged.h5"), whole)
    assert_same_bits(run(whole.case), whole)
    Path("case.toml").write_text(case.to_toml())
    command = [
        "case.toml",
        "-o",
        "cold.h5",
        "--set",
        "initial.states=hot.h5",
        "--set",
        "fluid.temperature=0.8",
    ]
    assert "hot.h5: 45 states" in fddft("check", command[0], *command[3:])[1]
    with small_pieces(8):
        run_and_stop(cold.replace({"time.end": 2.0}), "cold.h5", 5)
    Path("hot.h5").rename("away.h5")
    assert "there is no file" in fddft(*command, "--set", "time.end=2")[2]
    Path("away.h5").rename("hot.h5")
    assert fddft(*command, "--set", "time.end=2")[0] == 0
    Path("hot.h5").unlink()
    assert fddft(*command)[0] == 0
    assert_same_bits(fd.open_results("cold.h5"), whole)


def test_changed_states_are_another_case(run, tmp_path):
    case = make_case()
    hot, some = run(case), {"ensemble.trajectories": 8}
    first = run(quench(case, hot, **some))
    fd.run(case.replace({"time.end": 2.0}), hot.path, quiet=True)
    second = run(quench(case, hot, **some | {"ensemble.first": 8}))
    with pytest.raises(fd.InputError, match=r"initial\.states: .*checksum"):
        fd.run(quench(case, hot), first.path, quiet=True)
    with pytest.raises(fd.InputError, match=r"initial\.states: .*checksum"):
        fd.merge([first.path, second.path], tmp_path / "all.h5")
    with pytest.raises(fd.InputError, match="has changed since"):
        run(first.case)


def test_a_merge_with_gaps_gives_the_states_of_the_right_trajectories(run, tmp_path):
    case = make_case(trajectories=4, keep_trajectories=4)
    parts = [run(case.replace({"ensemble.first": first})) for first in (0, 10)]
    hot = fd.merge([part.path for part in parts], tmp_path / "hot.h5")
    cold = run(quench(case, hot, ensemble={"first": 11, "trajectories": 3}))
    np.testing.assert_array_equal(cold["trajectory_density"][:, 0], parts[1]["final_density"][1:])
    with pytest.raises(
        fd.InputError, match="holds trajectories 0 to 3, 10 to 13, and this case needs 2 to 5"
    ):
        run(quench(case, hot, ensemble={"first": 2}))


def test_the_step_is_planned_for_droplets_that_the_mean_hides(run):
    case = make_case(cells=32, density=0.3, cross_section=400.0, trajectories=32, end=0.01)
    hot = run(case)
    with h5py.File(hot.path, "r+") as file:
        droplet = np.where(np.arange(32) < 10, 0.85, 0.05)
        file["final_density"][:] = [np.roll(droplet, shift) for shift in range(32)]
    fluid = case.replace({"fluid": {"model": "lennard-jones", "temperature": 1.5}, "time.end": 10.0})
    sharp = fluid.replace({"initial.density": droplet})
    uniform, known, planned = (plan_of(one).schedule.step for one in (fluid, sharp, quench(fluid, hot)))
    assert planned == pytest.approx(known, rel=0.2) and known < uniform / 3


def test_no_theory_of_a_sharp_start_is_offered(run):
    case = make_case(equilibrate=0.0, trajectories=256, end=5.0)
    hot = run(case)
    cold = run(quench(case, run(case.replace({"time.end": 20.0}))))
    assert hot.warnings and predictions(hot.case.settings, "fields", [1.0])
    assert not cold.warnings and not predictions(cold.case.settings, "fields", [1.0])
    assert [name for name in cold.attrs if "theory" in name] == []


def test_loading_a_case_does_not_read_the_states(run, monkeypatch):
    """Every rank of a Python program loads the case."""
    case = make_case()
    hot = run(case)
    monkeypatch.setattr(states, "read_states", None)
    assert quench(case, hot).replace({"time.end": 3.0}).time.end == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ensemble.trajectories": 17}, "holds trajectories 0 to 15, and this case needs 0 to 16"),
        ({"grid.cells": 9}, "has the grid cells = 8, .* this case has cells = 9"),
        ({"grid.length": 9}, "length = 9.0"),
        ({"grid.cross_section": 2}, "cross_section = 2.0"),
        ({"grid.solid": "x > 7"}, "initial.states is .* at x = 7.5 on average, but grid.solid"),
        ({"fluid.potential": "where(x < 1, inf, 0)"}, "makes that cell solid"),
        ({"fluid.model": "lennard-jones"}, "initial.states: .* close packing"),
        ({"initial.states": "absent.h5"}, "there is no file"),
        ({"initial.states": str(DATA)}, "there is no file"),
        ({"initial.states": str(DATA / "defaults.toml")}, "not a results file"),
        ({"initial.states": str(DATA / "format-1-complete.h5")}, "holds no final states"),
        ({"initial.states": str(DATA / "format-2-rare-complete.h5")}, "holds no final states"),
        ({"initial.states": str(DATA / "format-2-partial.h5")}, "is unfinished"),
        ({"initial.states": 3}, "initial.states is 3"),
    ],
)
def test_states_that_do_not_suit_are_refused(run, tmp_path, changes, message):
    case = make_case()
    hot = run(case)
    with pytest.raises(fd.InputError, match=message):
        run(quench(case, hot).replace(changes))
    assert list(tmp_path.iterdir()) == [hot.path]


def test_the_states_are_not_overwritten_and_rare_refuses_them(fddft, run):
    case = make_case(first_passage={"observable": "max_density", "threshold": 2e3})
    written = Path(shutil.copy(run(case).path, "hot.h5")).read_bytes()
    start = ("hot.h5", "--set", "initial.states=hot.h5")
    status, _, err = fddft(*start, "-o", "./hot.h5", "--overwrite")
    assert status == 2 and "is initial.states itself" in err and Path("hot.h5").read_bytes() == written
    assert "rare cannot start from initial.states" in fddft("rare", *start)[2]
