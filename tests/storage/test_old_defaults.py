"""The command that began a run under format 1 finishes it, with the scheme that it had."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.checks import assert_agree

DATA = Path(__file__).parents[1] / "data"
CASE = str(DATA / "defaults.toml")
# What the release of format 1 gave for the whole run
MEAN = [7.579087366552, 3.204489825141, 0.955530462224, 0.254001617493, 1.544017975257, 2.072522916338]
PASSAGES = [1.505, 0.91, 1.645, np.nan]
OLD_KEYS = {
    "ensemble.generator": "threefry",
    "scheme": {
        "integrator": "heun",
        "positivity": "bridge",
        "reservoir_at": "ghost-cell",
        "steep_cells": "exact",
    },
    "statistics.first_passage.between_steps": False,
    "time.step": 0.035,
}


@pytest.fixture
def begun(tmp_path):
    return shutil.copy(DATA / "format-1-defaults-partial.h5", tmp_path / "out.h5")


def test_the_same_command_finishes_the_run_and_says_what_is_wrong_with_its_scheme(fddft, begun):
    for outcome in ("Resuming", "nothing to do"):
        status, out, err = fddft(CASE, "-o", str(begun))
        assert status == 0 and outcome in out
        assert all(topic in err for topic in ("Thin cells", "Distant reservoirs", "Missed crossings"))
    results = fd.open_results(begun)
    np.testing.assert_allclose(results["density_mean"][-1], MEAN, rtol=1e-6)
    np.testing.assert_allclose(results["first_passage_time"], PASSAGES, rtol=1e-12)


def test_it_can_be_extended_and_merged_with_a_run_that_names_the_old_keys(run, begun, tmp_path):
    named = fd.load_case(CASE).replace(OLD_KEYS | {"output.keep_final": False})
    longer = fd.run(fd.load_case(CASE).replace({"ensemble.trajectories": 6}), begun, quiet=True)
    rest = run(named.replace({"ensemble.first": 6, "ensemble.trajectories": 2}))
    merged = fd.merge([longer.path, rest.path], tmp_path / "all.h5")
    assert_agree(merged, run(named.replace({"ensemble.trajectories": 8})), tolerance=1e-6)


def test_a_key_that_is_given_is_not_overruled_and_overwriting_takes_the_new_defaults(fddft, begun):
    status, _, err = fddft(CASE, "-o", str(begun), "--set", "scheme.reservoir_at=side")
    assert status == 2 and 'scheme.reservoir_at: "ghost-cell", not "side"' in err
    assert fddft(CASE, "-o", str(begun), "--overwrite")[0] == 0
    scheme = fd.open_results(begun).case.scheme
    assert (scheme.integrator, scheme.positivity, scheme.reservoir_at) == (
        "split-heun",
        "whole-particles",
        "side",
    )


def test_the_case_of_a_new_file_can_be_given_another_noise(run):
    case = run(fd.load_case(CASE)).case.replace({"scheme.noise": "linear"})
    assert (case.scheme.positivity, case.statistics.first_passage.between_steps) == ("bridge", False)
