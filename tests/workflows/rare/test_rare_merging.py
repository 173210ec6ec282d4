"""Files of `rare` join into the file that one run of all their repeats would write."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.version import FORMAT_VERSION
from tests.support.checks import assert_same_bits
from tests.support.rare import one_cell, split, split_and_stop

DATA = Path(__file__).parents[2] / "data"
CELL = one_cell(125.0, end=2.0, sample_every=0.1).replace({"output.keep_trajectories": 3})
DROP = {"grid.cells": 16, "grid.cross_section": 12, "time.step": 0.125, "time.end": 1000.0}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def part(first, repeats, case=CELL, **options):
    case = case.replace({"ensemble.first": first})
    return split(case, f"from-{first}.h5", repeats, is_part=True, **options).path.name


def assert_same_file(merged, whole):
    assert_same_bits(merged, whole)
    for name in ("case", "repeats", "repeats_wanted", "steps", "progress_variable", "independent_ancestors"):
        assert merged.attrs[name] == whole.attrs[name], name


def test_parts_in_any_order_have_the_bits_of_one_run_and_can_be_extended():
    case = CELL.replace({"ensemble.first": 5})
    parts = [part(7, 10), part(5, 2), part(17, 1)]
    merged = fd.merge(parts, "merged.h5")
    assert merged["path"].tolist() == [0, 1, 2]  # though every part kept its own first paths
    assert np.isfinite(merged["mean_first_passage_time"])
    assert_same_file(merged, split(case, "whole.h5", 13))
    assert_same_file(split(case, "merged.h5", 15), split(case, "whole.h5", 15))


@pytest.mark.parametrize(
    ("case", "progress", "label"),
    [
        (fd.load_case("rare-nucleation").replace(DROP), "auto", "mass of the drop / critical mass"),
        (fd.load_case("rare-nucleation").replace(DROP), "observable", "mean_density"),
        (one_cell(80.0, end=2.0, sample_every=0.1), "auto", "-mean_density"),
    ],
    ids=["nucleus", "observable", "falling"],
)
def test_a_merge_keeps_the_progress_variable(case, progress, label):
    merged = fd.merge([part(first, 1, case, progress=progress) for first in (0, 1)], "merged.h5")
    assert merged.attrs["progress_variable"] == label
    assert_same_file(merged, split(case, "whole.h5", 2, progress=progress, is_part=True))


def test_a_gap_is_filled_by_running_on():
    merged = fd.merge([part(0, 2), part(4, 4)], "merged.h5")
    assert merged["repeat"].tolist() == [0, 1, 4, 5, 6, 7]
    with pytest.raises(fd.InputError, match="--repeats: 8, more than 6"):
        split(CELL, "merged.h5", 6)
    with pytest.raises(fd.InputError, match="falls in a gap"):
        fd.merge(["merged.h5", part(2, 2)], "filled.h5")
    assert_same_file(split(CELL, "merged.h5", 8), split(CELL, "whole.h5", 8))


def test_only_the_whole_needs_a_mean_time(fddft):
    Path("cell.toml").write_text(CELL.to_toml())
    for first in (0, 3, 6):
        own = ("-o", f"{first}.h5", "--set", f"ensemble.first={first}")
        status, out, _ = fddft("rare", "cell.toml", "--part", "--repeats", "3", "--walkers", "32", *own)
        assert (status, "no mean time" in out) == (0, True)
    status, _, err = fddft("merge", "0.h5", "-o", "few.h5")
    assert (status, "needs 5 finished repeats" in err) == (1, True)
    status, out, _ = fddft("merge", "0.h5", "3.h5", "6.h5", "-o", "merged.h5")
    assert (status, "9 of 9" in out, "mean first passage time" in out) == (0, True, True)
    before = Path("merged.h5").read_bytes()
    assert fddft("merge", "6.h5", "3.h5", "0.h5", "-o", "merged.h5")[0] == 0
    assert "holds other results" in fddft("merge", "0.h5", "3.h5", "-o", "merged.h5")[2]
    assert Path("merged.h5").read_bytes() == before
    assert fddft("plot", "merged.h5")[0] == 0


def test_parts_that_do_not_belong_together_are_refused():
    split_and_stop(CELL.replace({"ensemble.first": 20}), "stopped.h5", 1)
    plain = fd.run(CELL.replace({"ensemble.first": 30, "ensemble.trajectories": 2}), "plain.h5", quiet=True)
    first = part(0, 2)
    for other, words in [
        (part(1, 2), "both hold repeats 1 to 1"),
        (part(4, 1, walkers=48), "--walkers: 48, not 32"),
        (part(5, 1, CELL.replace({"ensemble.seed": 99})), "ensemble.seed"),
        ("stopped.h5", "unfinished"),
        (plain.path, "source: fields, not rare"),
        (DATA / "format-2-phase-diagram.h5", "cannot be merged"),
    ]:
        with pytest.raises(fd.InputError, match=words):
            fd.merge([first, other], "merged.h5")
    assert not list(Path().glob("merged*"))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_file_merges_with_a_new_part(version):
    stored = fd.open_results(shutil.copy(DATA / f"format-{version}-rare-complete.h5", "stored.h5"))
    repeats, walkers = stored.attrs["repeats"], stored.attrs["walkers"]
    merged = fd.merge(["stored.h5", part(repeats, 2, stored.case, walkers=walkers)], "merged.h5")
    assert_same_file(merged, split(stored.case, "stored.h5", repeats + 2, walkers))
