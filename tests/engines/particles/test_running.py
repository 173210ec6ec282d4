"""Particles go through the ensemble loop and the file as fields do."""

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.cli.main import main
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.stopping import Signals
from tests.support.cases import EVERYTHING, make_case, plan_of
from tests.support.checks import assert_agree, assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

SMALL = EVERYTHING | {"trajectories": 13, "end": 2.3}
CASES = {
    "watching": SMALL | {"first_passage": {"observable": "max_density", "threshold": 10}},
    "leaping": SMALL | {"potential": 0.0, "first_passage": None, "sample": "poisson", "first": 5},
    "stopping": SMALL
    | {"equilibrate": None, "first_passage": {"observable": "max_density", "threshold": 9, "stop": True}},
    "pairs": SMALL
    | {
        "cells": [4, 3],
        "y": "no-flux",
        "potential": lambda x, y, t: 0.3 * np.cos(np.pi * x / 2 - t),
        "first_passage": None,
    }
    | {"model": "gaussian-core", "epsilon": 0.05, "sample": "poisson"},
}


@pytest.mark.parametrize("name", CASES)
def test_a_run_stopped_again_and_again_has_the_same_bits(particles, tmp_path, name):
    case, path = make_case(**CASES[name]), tmp_path / "out.h5"
    options = {"source": "particles", "observables": {"peak": np.max}}
    for per_rank, spans in [(8, 1), (2, 3), (16, 2)]:
        with small_pieces(per_rank, steps=7):
            run_and_stop(case, path, spans, **options)
    assert_same_bits(fd.run(case, path, quiet=True, **options), particles(case, **options))


def test_extended_and_merged_runs_agree_with_one_run(particles, tmp_path):
    case = make_case(**CASES["watching"])
    parts = [
        particles(case.replace({"ensemble.first": a, "ensemble.trajectories": n}))
        for a, n in [(0, 5), (5, 8)]
    ]
    whole, merged = particles(case), fd.merge([part.path for part in parts], tmp_path / "merged.h5")
    assert_agree(merged, whole)
    assert (merged.attrs["source"], merged.attrs["substeps"]) == ("particles", whole.attrs["substeps"])
    with pytest.raises(fd.InputError, match="results of particles, not fields"):
        fd.run(case, parts[0].path, quiet=True)
    assert_agree(fd.run(case, parts[0].path, source="particles", quiet=True), whole)


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize(("observable", "threshold"), [("max_density", 8.0), ("free_energy", 29.0)])
def test_passages_and_energies_are_those_of_the_kept_densities(particles, observable, threshold, stop):
    keys = {"density": 4.0, "potential": "0.3*cos(pi*x/4 - t)", "model": "gaussian-core", "epsilon": 0.03}
    passage = {"observable": observable, "threshold": threshold, "stop": stop}
    case = make_case(**keys, step=0.1, sample_every=0.1, end=2.0, keep_trajectories=16, first_passage=passage)
    results, model = particles(case), plan_of(case).model
    kept, times = results["trajectory_density"], results["time"]
    energies = np.array([list(map(model.free_energy, one, times)) for one in kept])
    np.testing.assert_allclose(results["free_energy_mean"], energies.mean(axis=0), rtol=1e-12)
    passed = (kept.max(axis=2) if observable == "max_density" else energies) > threshold
    arrived, when = passed.any(axis=1), passed.argmax(axis=1)
    assert when.any()
    np.testing.assert_allclose(results["first_passage_time"], np.where(arrived, times[when], np.nan))
    assert (kept[arrived, when[arrived]] == kept[arrived, -1]).all() == stop
    unwatched = particles(case.replace({"statistics.first_passage": None}))["trajectory_density"]
    assert np.array_equal(kept, unwatched) != stop


def test_what_concerns_only_fields_is_left_out(particles):
    case = make_case(density=1.0, noise="linear", step=0.9, end=18.0, equilibrate=9.0)
    assert len(warnings_for(plan_of(case), Health(), 1)) == 3
    assert not warnings_for(make_plan(case.settings, source="lammps"), Health(), 1)
    results = particles(case.replace({"time.step": 0.1}))
    assert not results.warnings
    assert "theory_stationary_variance" in results.attrs
    assert "theory_stationary_variance_at_step" not in results.attrs


def test_the_command_runs_particles(tmp_path, capsys):
    with Signals().listening():  # puts pytest's handlers back
        status = main(["particles", "--set", "ensemble.trajectories=4", "-o", str(tmp_path / "out.h5")])
    assert status == 0
    assert "1000 particles (exact moves)" in capsys.readouterr().out
    assert fd.open_results(tmp_path / "out.h5").attrs["source"] == "particles"


def test_the_budget_counts_the_particles():
    settings = make_case(cells=[4, 4], density=1e5, trajectories=2).settings
    fields, ours = (Budget.of(make_plan(settings, source=source), 1) for source in ("fields", "particles"))
    positions = 2 * 16e5 * 2 * 8
    assert ours.rank_bytes - fields.rank_bytes > positions
    assert ours.final_bytes - fields.final_bytes == pytest.approx(positions, rel=0.01)
    assert ours.checkpoint_bytes - fields.checkpoint_bytes == pytest.approx(2 * positions, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"model": "lennard-jones", "density": 0.1}, "hard core"),
        ({"model": "custom", "excess": "rho^2"}, "fluid.excess"),
        ({"model": "custom", "kernel": "exp(-r^2)", "g": "s^2"}, "fluid.g"),
        ({"model": "custom", "kernel": "exp(-r^2)", "ideal": False}, "fluid.ideal"),
        ({"model": "custom", "kernel": "exp(-r)/sqrt(r)"}, "bounded"),
        ({"model": "custom", "kernel": "where(r < 1.5, 1, 0)"}, "jumps at r = 1.5"),
        ({"model": "gaussian-core", "cutoff": 1.0}, "fluid.cutoff"),
        ({"x": {"density": 1.0}}, "reservoir"),
        ({"potential": "sqrt(x - 0.4)"}, "finite throughout"),
        ({"potential": "1e9*x^2", "step": 1.0}, "too steep"),
        ({"density": 0.0}, "no particles"),
        ({"density": 1e15}, r"memory.*8e\+15 particles"),
    ],
)
def test_what_particles_cannot_run_is_refused_with_the_reason(particles, tmp_path, keys, reason):
    with pytest.raises(fd.InputError, match=reason):
        particles(make_case(**keys))
    assert not list(tmp_path.iterdir())


def test_an_unknown_source_is_refused(run):
    with pytest.raises(fd.InputError, match="source must be"):
        run(make_case(), source="lammps")


def test_a_python_potential_that_fails_midway_ends_the_run(particles):
    def potential(x, t):
        return 0.01 * x / int(not 0.701 < t < 0.71)

    with pytest.raises(fd.FddftError, match=r"fluid\.potential"):
        particles(make_case(potential=potential, density=2.0, step=0.01, sample_every=0.5))
