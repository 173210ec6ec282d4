"""What a run keeps of the trajectories that have ended."""

import h5py
import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.measures import final_states
from fddft_mpi.workflows.run.budget import Budget
from tests.support.cases import EVERYTHING, FLIPPING, make_case, plan_of
from tests.support.interrupts import run_and_stop, small_pieces

ON_GRID = EVERYTHING | {"end": 4.0, "keep_trajectories": 45}


def entries(results):
    with h5py.File(results.path) as file:
        return set(file.get("restart/final", ()))


@pytest.mark.parametrize("source", ["fields", "particles"])
@pytest.mark.parametrize("keys", [{}, {"cells": [4, 3], "first": 3, "end": 4.3}])
def test_the_final_density_is_the_last_sample_of_each_trajectory(run, source, keys):
    with small_pieces(8):
        results = run(make_case(**ON_GRID | keys), source=source)
    np.testing.assert_array_equal(results["final_density"], results["trajectory_density"][:, -1])
    np.testing.assert_array_equal(results["realization"], results["trajectory"])
    assert "density" not in entries(results), "it is stored once"
    assert ("positions" if source == "particles" else "thin") in entries(results)


def test_a_checkpoint_holds_those_that_have_finished(run, tmp_path):
    case = make_case(**FLIPPING["flipping"])
    with small_pieces(16):
        run_and_stop(case, tmp_path / "out.h5", 8)
    partial = fd.open_results(tmp_path / "out.h5")
    assert partial.attrs["trajectories"] == 16
    np.testing.assert_array_equal(partial["final_density"], run(case)["final_density"][:16])


def test_the_default_keeps_less_as_the_ensemble_grows_and_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(final_states, "MOST_BYTES", 5000)
    case, path = make_case(**ON_GRID), tmp_path / "out.h5"
    few, more, many = (case.replace({"ensemble.trajectories": count}) for count in (4, 20, 60))
    assert "recent" in entries(fd.run(few, path, quiet=True))
    assert entries(fd.run(more, path, quiet=True)) == {"arrival", "thin"}
    assert "Final states" not in capsys.readouterr().err
    assert "final_density" not in fd.run(many, path, quiet=True)
    assert "set output.keep_final = true" in capsys.readouterr().err
    with pytest.raises(fd.InputError, match="has not kept the final states of its 60"):
        fd.run(many.replace({"output.keep_final": True}), path, quiet=True)


def test_a_file_that_was_asked_to_keep_them_goes_on_doing_so(run, tmp_path, monkeypatch):
    case, path = make_case(**ON_GRID), tmp_path / "out.h5"
    whole = run(case)
    monkeypatch.setattr(final_states, "MOST_BYTES", 0)
    fd.run(case.replace({"ensemble.trajectories": 5, "output.keep_final": True}), path, quiet=True)
    extended = fd.run(case, path, quiet=True)
    np.testing.assert_array_equal(extended["final_density"], whole["final_density"])
    assert "recent" in entries(extended)


def test_a_merge_keeps_them_at_any_size_if_every_part_has_them(run, tmp_path, monkeypatch):
    case = make_case(**ON_GRID | {"trajectories": 20})
    whole = run(case.replace({"ensemble.trajectories": 60}))
    monkeypatch.setattr(final_states, "MOST_BYTES", 2500)
    parts = [run(case.replace({"ensemble.first": first})).path for first in (0, 20)]
    merged = fd.merge(parts, tmp_path / "merged.h5")
    np.testing.assert_array_equal(merged["final_density"], whole["final_density"][:40])
    assert merged.case.output.keep_final
    without = run(case.replace({"ensemble.first": 40, "output.keep_final": False}))
    assert "final_density" not in without
    assert "final_density" not in fd.merge([*parts, without.path], tmp_path / "all.h5")


def test_a_target_keeps_them_by_the_count_it_ends_at_and_not_by_its_cap(run):
    target = {"statistic": "density_variance", "relative": 0.3}
    results = run(make_case(trajectories=10**8, target_error=target))
    assert results["final_density"].shape == (results.attrs["trajectories"], 8)


def test_large_sums_are_kept_unasked_only_beside_a_long_run():
    def final_bytes(**changes):
        return Budget.of(plan_of(fd.load_case("ideal-gas").replace(changes)), 1).final_bytes

    densities = 4096 * 40 * 8
    assert densities < final_bytes() < 1.3 * densities
    assert final_bytes(output={"keep_final": True}) == final_bytes(time={"step": 5.0}) > 50 * densities
    assert final_bytes(output={"keep_final": False}) == final_bytes(ensemble={"trajectories": 10**6}) == 0


def test_states_that_cannot_fit_on_the_disk_are_refused(run):
    with pytest.raises(fd.InputError, match=r"will not fit on disk.*output.keep_final = false \(.* TiB"):
        run(make_case(cells=[64, 64], trajectories=2**31, keep_final=True))
