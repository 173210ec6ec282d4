"""Stopping, resuming, extending and merging, on one process."""

import errno
import io
import itertools
import shutil

import h5py
import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.reduction import row_store
from fddft_mpi.storage import atomic
from fddft_mpi.workflows.rare.file import read_records
from fddft_mpi.workflows.rare.weighted_ensemble import repeat
from tests.support.cases import EVERYTHING, FLIPPING, OLD_SCHEME, make_case
from tests.support.checks import assert_agree, assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces
from tests.support.rare import flipping_cells, split, split_and_stop

CASES = {
    "1d": EVERYTHING,
    "3d": EVERYTHING | {"cells": [3, 2, 3], "y": "no-flux", "z": {"density": 4.0}},
    "odd-first": EVERYTHING | {"first": 5, "x": "no-flux", "sample": "poisson"},
    "2d": EVERYTHING
    | {"cells": [4, 3], "potential": "cos(x - t)", "model": "gaussian-core", "epsilon": 0.05},
    "stopping": EVERYTHING
    | {"equilibrate": None, "first_passage": {"observable": "max_density", "threshold": 13, "stop": True}},
    "bridge": EVERYTHING | OLD_SCHEME,
    **FLIPPING,
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("on_disk", [pytest.param(False, marks=pytest.mark.long), True])
def test_a_run_stopped_again_and_again_has_the_same_bits(run, tmp_path, monkeypatch, name, on_disk):
    case, path = make_case(**CASES[name]), tmp_path / "out.h5"
    whole = run(case, observables={"peak": np.max})
    if on_disk:
        monkeypatch.setattr(row_store, "_IN_MEMORY_BYTES", 0)
        monkeypatch.setattr(row_store, "_BLOCK_BYTES", 2000)
    progress = []
    for per_rank, spans in [(32, 2), (8, 1), (2, 7), (64, 3), (4, 9), (16, 4)]:
        with small_pieces(per_rank):
            run_and_stop(case, path, spans, observables={"peak": np.max})
        progress.append(fd.open_results(path).attrs["progress"])
    assert (np.diff([0, *progress, 1]) > 0).all()
    assert_same_bits(fd.run(case, path, quiet=True, observables={"peak": np.max}), whole)


@pytest.mark.parametrize("name", FLIPPING)
def test_a_checkpoint_needs_its_thin_flags(run, tmp_path, name):
    case, path = make_case(**FLIPPING[name]), tmp_path / "out.h5"
    with small_pieces(32):
        run_and_stop(case, path, 3)
    with h5py.File(path, "r+") as file:
        (suspended,) = file["restart/parked"].values()
        undecided = suspended["thin"][()][abs(suspended["density"][()] - 17.5) < 7]
        assert undecided.any() and not undecided.all()
        suspended["thin"][...] = 0
    whole = run(case)
    assert 0 < whole.attrs["passages"] < 45
    assert not np.array_equal(fd.run(case, path, quiet=True)["density_mean"], whole["density_mean"])


def test_rare_carries_its_thin_flags_across_stops(tmp_path, monkeypatch):
    case, path, flags = flipping_cells(), tmp_path / "out.h5", []
    whole = split(case, tmp_path / "whole.h5")
    monkeypatch.setattr(repeat, "_CELL_STEPS_AT_ONCE", 3 * 32 * 4)  # so that stops fall between samples too
    for spans in (9, 12, 15, 40):
        split_and_stop(case, path, spans)
        with fd.open_results(path) as partial:
            flags += [record.under_way["thin"].mean() for record in read_records(partial) if record.under_way]
    assert any(0 < share < 1 for share in flags)
    assert_same_bits(split(case, path), whole)


def test_a_checkpoint_shows_what_has_been_reached(run, tmp_path):
    case, path = make_case(**EVERYTHING), tmp_path / "out.h5"
    with small_pieces(32):
        run_and_stop(case, path, 2)
    early, first_wave = fd.open_results(path), run(case.replace({"ensemble.trajectories": 32}))
    assert (early.attrs["status"], early.attrs["trajectories"]) == ("partial", 0)
    assert early["sample_count"].tolist() == [32] * 4 + [0] * 6
    for name in ("density_variance", "trajectory_density"):
        ours, theirs = (np.moveaxis(results[name], -2, 0) for results in (early, first_wave))
        np.testing.assert_array_equal(ours[:4], theirs[:4])
        assert np.isnan(ours[4:]).all()
    fd.run(case, path, quiet=True)
    assert early["sample_count"][-1] == 0, "an open file keeps showing its own snapshot"


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_an_extended_run_agrees_with_one_run(run, tmp_path, name):
    case, path = make_case(**CASES[name]), tmp_path / "out.h5"
    for count in (1, 2, 13):
        fd.run(case.replace({"ensemble.trajectories": count}), path, quiet=True)
    with small_pieces(4):
        run_and_stop(case.replace({"ensemble.trajectories": 30}), path, 8)
    assert_agree(fd.run(case, path, quiet=True), run(case))


def parts_of(run, case, edges):
    changes = [
        {"ensemble.first": case.ensemble.first + a, "ensemble.trajectories": b - a}
        for a, b in itertools.pairwise(edges)
    ]
    return [run(case.replace(change)).path for change in changes]


@pytest.mark.parametrize("name", CASES)
def test_merged_parts_agree_with_one_run(run, tmp_path, name):
    case = make_case(**CASES[name])
    parts = parts_of(run, case, [0, 1, 2, 9, 20, 33])
    merged = fd.merge([fd.merge(parts[2:], tmp_path / "late.h5").path, *parts[1::-1]], tmp_path / "all.h5")
    assert_agree(merged, run(case.replace({"ensemble.trajectories": 33})))
    assert_agree(fd.run(case, merged.path, quiet=True), run(case))


def test_parts_with_gaps_merge_but_do_not_extend(run, tmp_path):
    case = make_case(**EVERYTHING | {"keep_trajectories": 20})
    first, _, last = parts_of(run, case, [0, 5, 9, 13])
    merged, indices = fd.merge([last, first], tmp_path / "all.h5"), [0, 1, 2, 3, 4, 9, 10, 11, 12]
    assert merged["realization"].tolist() == merged["trajectory"].tolist() == indices
    expected = run(case)["trajectory_density"][indices].var(axis=0, ddof=1)
    np.testing.assert_allclose(merged["density_variance"], expected, atol=1e-12)
    with pytest.raises(fd.InputError, match="gaps"):
        fd.run(case, merged.path, quiet=True)


def test_merge_refuses_by_name(run, tmp_path):
    case, out = make_case(trajectories=8), tmp_path / "all.h5"
    first, second = parts_of(run, case, [0, 8, 16])
    overlapping, other = (
        run(case.replace({"ensemble.first": 6} | more)).path for more in ({}, {"ensemble.seed": 1})
    )
    with small_pieces(8, steps=1):
        run_and_stop(case.replace({"ensemble.first": 16}), tmp_path / "unfinished.h5", 1)
    for parts, message in [
        ([first, overlapping], f"{first} and {overlapping} overlap: both hold trajectories 6 to 7"),
        ([first, first], "overlap"),
        ([first, other], f"(?s){other} holds another case.*ensemble.seed: 1, not 0"),
        ([first, tmp_path / "unfinished.h5"], "unfinished.h5 is unfinished"),
        ([first, tmp_path / "absent.h5"], "no file .*absent.h5"),
    ]:
        with pytest.raises(fd.InputError, match=message):
            fd.merge(parts, out)
    assert not out.exists()
    written = fd.merge([first, second], out).path.read_bytes()
    fd.merge([second, first], out)
    with pytest.raises(fd.InputError, match="--overwrite"):
        fd.merge([first], out)
    assert out.read_bytes() == written


def test_a_field_file_is_stored_and_a_change_is_noticed(run, tmp_path):
    table, source, path = tmp_path / "v.csv", tmp_path / "case.toml", tmp_path / "out.h5"
    table.write_text("0\n1\n0.5\n2\n")
    source.write_text(
        make_case(cells=4).to_toml().replace("potential = 0.0", 'potential = { file = "v.csv" }')
    )
    whole = run(source)
    with small_pieces(8, steps=3):
        run_and_stop(source, path, 2)
    table.write_text("0\n1\n0.6\n2\n")
    with pytest.raises(fd.InputError, match=r"fluid\.potential"):
        fd.run(source, path, quiet=True)
    table.unlink()
    assert_same_bits(fd.run(source, path, quiet=True), whole)
    assert_same_bits(run(whole.case), whole)
    assert_same_bits(run(whole.path), whole)


def test_the_last_mean_of_a_run_starts_the_next(run):
    earlier = run(make_case(cells=[4, 3], potential="x"))
    later = run(make_case(cells=[4, 3], density={"file": earlier.path}))
    np.testing.assert_allclose(later["density_mean"][0], earlier["density_mean"][-1], rtol=1e-14)


@pytest.mark.parametrize("room", [0, 3000, 60_000])
def test_a_full_disk_leaves_the_last_checkpoint_whole(run, tmp_path, monkeypatch, room):
    class FullDisk(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    case, path = make_case(**EVERYTHING), tmp_path / "out.h5"
    with small_pieces(16):
        run_and_stop(case, path, 3)
    saved = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_Draft", type("Draft", (atomic._Draft, FullDisk), {}))
        with pytest.raises(fd.RunError, match=r"disk is full.*last checkpoint is whole"):
            fd.run(case, path, quiet=True)
    assert path.read_bytes() == saved
    assert list(tmp_path.iterdir()) == [path]
    assert_same_bits(fd.run(case, path, quiet=True), run(case))


def test_truncated_and_foreign_files_are_left_alone(run, tmp_path):
    case, good = make_case(), run(make_case()).path
    (tmp_path / "cut.h5").write_bytes(good.read_bytes()[:-500])
    (tmp_path / "notes.h5").write_text("my notes")
    (tmp_path / "empty.h5").touch()
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["data"] = 1
    with h5py.File(shutil.copy(good, tmp_path / "newer.h5"), "a") as file:
        file.attrs["format_version"] = 99
    with h5py.File(shutil.copy(good, tmp_path / "stripped.h5"), "a") as file:
        del file["restart"]
    messages = dict.fromkeys(["notes", "empty", "other"], "not a results file")
    for name, message in (messages | {"cut": "truncated", "newer": "newer", "stripped": "damaged"}).items():
        path = tmp_path / f"{name}.h5"
        before = path.read_bytes()
        with pytest.raises(fd.InputError, match=message):
            fd.run(case, path, quiet=True)
        assert path.read_bytes() == before
    assert fd.run(case, tmp_path / "cut.h5", quiet=True, overwrite=True).attrs["status"] == "complete"
