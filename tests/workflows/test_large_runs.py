"""Large runs write each finished sample once, into a companion of their checkpoints. Here every run is large."""

import errno
import itertools
import os
import shutil

import h5py
import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.cli.main import main
from fddft_mpi.storage import atomic
from fddft_mpi.storage.companion import Companion
from fddft_mpi.workflows.run import settling
from tests.support.cases import EVERYTHING, make_case
from tests.support.checks import assert_agree, assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

PLANE = EVERYTHING | {"cells": [4, 3]}
CASES = {"plane": PLANE, "odd-first": EVERYTHING | {"first": 5}, "one": PLANE | {"trajectories": 1}}


@pytest.fixture
def enlarge(monkeypatch):
    def enlarge(self_contained=False):
        monkeypatch.setattr(settling, "WORTHWHILE_BYTES", 0)
        monkeypatch.setattr(settling, "SELF_CONTAINED_BYTES", np.inf if self_contained else 0)

    return enlarge


@pytest.fixture
def path(tmp_path):
    (tmp_path / "large").mkdir()
    return tmp_path / "large" / "out.h5"


def companions(path):
    return sorted(path.parent.glob("*.part"))


def stop_in_last_wave(case, path, spans=3):
    with small_pieces(64):
        run_and_stop(case, path, spans)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("self_contained", [False, True])
def test_checkpoints_and_results_are_those_of_a_small_run(run, tmp_path, path, enlarge, name, self_contained):
    case, plan = make_case(**CASES[name]), [(32, 2), (32, 5), (8, 1), (64, 1)]
    plan, snapshots = plan if case.ensemble.trajectories > 1 else [(1, 1)] * 3, []
    for per_rank, spans in plan:
        with small_pieces(per_rank):
            run_and_stop(case, tmp_path / "small.h5", spans)
        snapshots.append(fd.open_results(tmp_path / "small.h5"))
    whole, seen = run(case), []
    enlarge(self_contained)
    for per_rank, spans in plan:
        with small_pieces(per_rank):
            run_and_stop(case, path, spans)
        seen.append(fd.open_results(path))
        assert len(companions(path)) <= (not self_contained)
    assert len(companions(path)) == (not self_contained)
    assert_same_bits(fd.run(case, path, quiet=True), whole)
    assert list(path.parent.iterdir()) == [path]
    for ours, theirs in zip(seen, snapshots, strict=True):  # open files outlive their companions
        assert (sorted(ours), ours.warnings) == (sorted(theirs), theirs.warnings)
        for variable in ours:
            np.testing.assert_allclose(ours[variable], theirs[variable], 1e-10, 1e-11, err_msg=variable)


def test_a_checkpoint_leaves_finished_samples_out_and_reads_as_if_it_held_them(run, path, enlarge):
    case = make_case(**PLANE)
    truth = run(case)["density_mean"]
    enlarge()
    stop_in_last_wave(case, path)
    with h5py.File(path) as file:
        truth[file["sample_count"][:] == 0] = np.nan
        assert np.isnan(file["density_mean"][:]).all() and np.isfinite(truth[:4]).all()
    with fd.open_results(path) as results, results.hdf5() as file:
        for index in [(), ..., 2, -1, np.s_[1::3, 2], np.s_[..., 1], np.s_[[0, 3], ::2], (1, 2, 0)]:
            np.testing.assert_array_equal(file["density_mean"][index], truth[index], strict=True)
        np.testing.assert_array_equal(np.asarray(file["density_mean"]), truth)
    assert main(["info", str(path)]) == 0


@pytest.mark.parametrize("name", ["plane", "odd-first"])
@pytest.mark.parametrize("target", [None, {"statistic": "density_mean", "relative": 1e-6}])
def test_more_trajectories_may_be_asked_for_in_the_last_wave(run, path, enlarge, name, target):
    case = make_case(**CASES[name])
    longer = case.replace({"ensemble.trajectories": 45, "ensemble.target_error": target})
    whole = run(longer)
    enlarge()
    stop_in_last_wave(case.replace({"ensemble.trajectories": 7}), path, 4)
    with small_pieces(64):
        run_and_stop(case.replace({"ensemble.trajectories": 14}), path, 4)
    assert_agree(fd.run(longer, path, quiet=True), whole)
    assert not companions(path)
    rest = run(case.replace({"ensemble.first": case.ensemble.first + 45, "ensemble.trajectories": 4}))
    merged = fd.merge([path, rest.path], path.with_name("merged.h5"))
    assert_agree(merged, run(case.replace({"ensemble.trajectories": 49})))


def test_a_copy_needs_its_companion_whole_and_up_to_date(run, tmp_path, path, enlarge, monkeypatch):
    case, copy, settle = make_case(**PLANE), tmp_path / path.name, settling.Settler.settle
    whole = run(case)
    enlarge()

    def copy_early(settler, *given):
        if settler.companion and not companions(copy):
            shutil.copy(settler.companion.path, tmp_path)
        settle(settler, *given)

    monkeypatch.setattr(settling.Settler, "settle", copy_early)
    stop_in_last_wave(case, path)
    monkeypatch.setattr(settling.Settler, "settle", settle)
    (companion,), (copied,) = companions(path), companions(copy)
    shutil.copy(path, copy)
    for spoil, fault in [
        (lambda: None, "older or cut short"),
        (lambda: copied.write_bytes(companion.read_bytes()[:-20_000]), "older or cut short"),
        (copied.unlink, "cannot be read"),
    ]:
        spoil()
        with pytest.raises(fd.InputError, match=f"{companion.name}, which (is )?{fault}"):
            fd.run(case, copy, quiet=True)
        assert copy.read_bytes() == path.read_bytes()
    shutil.copy(companion, tmp_path)
    assert_same_bits(fd.run(case, copy, quiet=True), whole)


def test_a_run_that_is_overwritten_takes_its_companion_along(path, enlarge, monkeypatch):
    enlarge()
    stop_in_last_wave(make_case(**PLANE), path)
    monkeypatch.undo()
    fd.run(make_case(), path, quiet=True, overwrite=True)
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_leaves_the_checkpoint_and_its_companion(run, path, enlarge, monkeypatch):
    case = make_case(**PLANE)
    whole = run(case)
    enlarge()
    stop_in_last_wave(case, path)
    before = {file: file.read_bytes() for file in path.parent.iterdir()}

    def full(*_given):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(fd.RunError, match="the disk is full"):
        patch.setattr(Companion, "write", full)
        fd.run(case, path, quiet=True)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    assert_same_bits(fd.run(case, path, quiet=True), whole)


def test_what_is_on_disk_at_any_moment_carries_on_to_the_same_bits(run, tmp_path, path, enlarge, monkeypatch):
    """A kill leaves the files as they are between two calls of the system."""
    case = make_case(**PLANE | {"trajectories": 7}).replace({"output.checkpoint_every": 0.0})
    whole, moments, calls = run(case), [], itertools.count()
    enlarge()
    stop_in_last_wave(case, path, 1)

    def watched(function, every):
        def call(*given):
            if next(calls) % every == 0:
                moments.append(tmp_path / f"moment-{len(moments)}")
                shutil.copytree(path.parent, moments[-1], ignore=shutil.ignore_patterns("*.lock"))
            return function(*given)

        return call

    with monkeypatch.context() as patch, small_pieces(64, steps=40):
        patch.setattr(os, "pwrite", watched(os.pwrite, 67))
        patch.setattr(os, "fsync", watched(os.fsync, 1))
        patch.setattr(atomic._Draft, "write", watched(atomic._Draft.write, 149))
        fd.run(case, path, quiet=True)
    assert len(moments) > 12
    for folder in moments:
        assert_same_bits(fd.run(case, folder / path.name, quiet=True), whole)
        assert len(companions(folder / path.name)) == 0
