"""`rare` as users meet it: its file, typing it again, and what it refuses."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import fddft_mpi as fd
from fddft_mpi.plots import catalogue
from fddft_mpi.plots.run import Run
from fddft_mpi.storage.lock import Lock
from fddft_mpi.version import FORMAT_VERSION
from fddft_mpi.workflows.rare.file import read_records
from fddft_mpi.workflows.rare.record import SHOOTING, WALKING
from fddft_mpi.workflows.rare.weighted_ensemble import repeat
from tests.support.cases import OLD_SCHEME, make_case
from tests.support.checks import assert_same_bits
from tests.support.rare import mean_time, one_cell, split, split_and_stop

DATA = Path(__file__).parents[2] / "data"
COMPLETE = DATA / "format-1-rare-complete.h5"
SMALL = ("--repeats", "6", "--walkers", "32")
BRIDGING = OLD_SCHEME | {
    "cells": [3, 2],
    "density": 4.0,
    "step": 0.02,
    "sample_every": 0.1,
    "end": 1.23,
    "sample": "poisson",
}
BRIDGING["first_passage"] = {"observable": "max_density", "threshold": 11.0, "between_steps": False}


@pytest.fixture
def cell(tmp_path):
    (tmp_path / "cell.toml").write_text(one_cell(125.0, end=2.0, sample_every=0.1).to_toml())
    return "cell.toml"


def test_stops_and_more_repeats_leave_the_same_bits(tmp_path, monkeypatch):
    case, path, stages = make_case(**BRIDGING), tmp_path / "out.h5", set()
    whole = split(case, tmp_path / "whole.h5", 7)
    assert whole.attrs["halvings"] > 0
    monkeypatch.setattr(repeat, "_CELL_STEPS_AT_ONCE", 3 * 32 * 6)  # so that stops fall between samples too
    for spans in (1, 8, 18, 40):
        split_and_stop(case, path, spans, repeats=6)
        with fd.open_results(path) as partial:
            assert partial.attrs["status"] == "partial"
            stages |= {record.stage for record in read_records(partial)}
    assert stages >= {WALKING, SHOOTING}
    split(case, path, 6)
    extended = split(case, path, 7)
    assert_same_bits(extended, whole)
    assert extended.attrs["steps"] == whole.attrs["steps"]


def test_the_file_is_named_and_its_paths_end_at_their_passage(tmp_path):
    results = split(make_case(**BRIDGING), tmp_path / "out.h5", 6)
    with xarray.open_dataset(results.path, engine="h5netcdf") as data:
        assert data["path_density"].dims == ("path", "time", "x", "y")
        assert set(data.dims) == set(data.coords)
        assert all(variable.attrs["long_name"] for variable in data.variables.values())
        xarray.testing.assert_equal(data, results.to_xarray())
    for path, arrival in zip(results["path_density"], results["path_arrival"], strict=True):
        last = np.searchsorted(results["time"], arrival - 1e-9)
        highest = path.max(axis=(1, 2))
        assert highest[last] > 11.0
        assert (highest[:last] <= 11.0).all()
        assert np.isnan(highest[last + 1 :]).all()
        np.testing.assert_allclose(path[: last + 1].sum(axis=(1, 2)), path[0].sum())  # one line of descent


def test_typing_it_again_is_safe(fddft, cell, tmp_path):
    assert fddft("rare", cell, *SMALL, "--walltime", "0.001s")[0] == 75
    assert "partial" in fddft("info", "rare.h5")[1]
    status, out, _ = fddft("rare", cell, *SMALL)
    assert (status, "Resuming" in out, "mean first passage time" in out) == (0, True, True)
    before = (tmp_path / "rare.h5").read_bytes()
    assert "nothing to do" in fddft("rare", cell, *SMALL)[1]
    for arguments, words in [
        (["rare", cell, *SMALL, "--walkers", "48"], "--walkers: 32, not 48"),
        (["rare", cell, *SMALL, "--repeats", "5"], "--repeats: 6, more than 5"),
        (["rare", cell, *SMALL, "--set", "ensemble.seed=1"], "ensemble.seed"),
        (["run", cell, "-o", "rare.h5"], "holds results of rare"),
    ]:
        status, _, err = fddft(*arguments)
        assert (status, words in err) == (2, True), err
    lock = Lock(tmp_path / "rare.h5")
    assert "Another run" in fddft("rare", cell, "--overwrite")[2]
    lock.release()
    assert (tmp_path / "rare.h5").read_bytes() == before
    figures = json.loads(fddft("info", "rare.h5", "--json")[1])["figures"]
    assert tuple(figures["mean_first_passage_time"].values()) == mean_time(fd.open_results("rare.h5"))


def test_an_ensemble_that_dies_out_gives_no_number(fddft, cell):
    for _ in range(2):
        status, _, err = fddft("rare", cell, *SMALL, "--set", "statistics.first_passage.threshold=1e4")
        assert (status, "died out" in err) == (1, True)
    assert np.isnan(mean_time(fd.open_results("rare.h5"))).all()
    assert "died out" in fddft("info", "rare.h5")[1]
    assert fddft("plot", "rare.h5")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "statistics.first_passage="], "needs statistics.first_passage"),
        (["--set", "scheme.noise=none", "--set", "scheme.positivity="], "Choose a noise"),
        (["--set", "fluid.potential=x*t"], "cannot depend on t"),
        (["--set", "initial.density=130"], "beyond"),
        (["--set", "time.sample_every=1"], "Shorten time.sample_every"),
        (["--progress", "nucleus"], "no two phases"),
        (["--repeats", "1"], "--repeats"),
        (["--repeats", "0", "--part"], "--repeats"),
        (["--walkers", "0"], "--walkers"),
        (["--walkers", "1000000000"], "random streams"),
    ],
)
def test_bad_input_is_refused(fddft, cell, tmp_path, arguments, words):
    status, _, err = fddft("rare", cell, *arguments)
    assert (status, words in err) == (2, True), err
    assert [path.name for path in tmp_path.iterdir()] == [cell]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_released_files_resume_and_plot(fddft, tmp_path, version):
    complete = fd.open_results(DATA / f"format-{version}-rare-complete.h5")
    path = shutil.copy(DATA / f"format-{version}-rare-partial.h5", tmp_path / "partial.h5")
    assert fddft("plot", str(complete.path), "-o", "plots")[0] == 0
    drawn = " ".join(file.name for file in (tmp_path / "plots").iterdir())
    assert all(name in drawn for name in ("passage-probability", "paths", "barrier-top"))
    resumed = split(complete.case, path, complete.attrs["repeats"], complete.attrs["walkers"])
    np.testing.assert_allclose(mean_time(resumed), mean_time(complete), rtol=1e-9)


def test_times_are_compared_and_fitted_against_barriers(tmp_path):
    runs = []
    for height in (5.0, 10.0, 20.0):
        with h5py.File(shutil.copy(COMPLETE, tmp_path / f"{height}.h5"), "r+") as file:
            file["nucleation_barrier"] = height
            file["mean_first_passage_time"][()] = 7 * np.exp(0.9 * height)
            file["mean_first_passage_time_error"][()] = np.exp(0.9 * height)
        runs.append(Run(fd.open_results(tmp_path / f"{height}.h5"), str(height)))
    figures = {name: figure for name, _, figure in catalogue.of_all(runs)}
    assert list(figures) == ["mean-times", "time-against-barrier"]
    assert "slope 0.900" in figures["time-against-barrier"].legends[0].get_texts()[0].get_text()
