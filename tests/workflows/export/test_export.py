"""CSV is read back by pandas. VTK itself reads .vtkhdf in tests/validation; here its layout is checked."""

import errno
import os
import shutil
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest

import fddft_mpi as fd
from fddft_mpi.storage.lock import Lock
from fddft_mpi.workflows.export import image, table
from fddft_mpi.workflows.run import settling
from tests.support.cases import EVERYTHING, make_case
from tests.support.interrupts import run_and_stop, small_pieces
from tests.workflows.export.files import (
    GRIDS,
    OLD,
    REALIZATIONS,
    TIMES,
    copy_of,
    telling_file,
    truth,
    unit_of,
)


def read_csv(path):
    # Before 3.1, pandas loses the last digits unless it is asked not to.
    exact_by_default = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    return pd.read_csv(path) if exact_by_default else pd.read_csv(path, float_precision="round_trip")


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture(params=[2**18, 7], ids=["whole", "in-pieces"])
def pieces(request, monkeypatch):
    monkeypatch.setattr(table, "_CELLS_AT_ONCE", request.param * 8)
    monkeypatch.setattr(image, "_CELLS_AT_ONCE", request.param * 2)


@pytest.mark.parametrize("grid", GRIDS)
def test_each_row_holds_the_values_at_its_coordinates(tmp_path, grid, pieces):
    source = telling_file(tmp_path / "run.h5", grid)
    space, unit = list("xyz"[: np.size(GRIDS[grid]["cells"])]), unit_of(grid)
    along = {
        "stationary_mean": space,
        "trajectory_density": ["trajectory", "time", *space],
        "inside_mean": ["time"],
    }
    rows = read_csv(fd.export(source, tmp_path / "out.csv", along))
    assert list(rows) == ["trajectory", "time", *space, *along]
    assert (
        len(rows.drop_duplicates(along["trajectory_density"]))
        == len(rows)
        == 8 * np.prod(GRIDS[grid]["cells"])
    )
    for name, axes in along.items():
        np.testing.assert_allclose(rows[name], truth(unit, **rows[axes]), rtol=1e-14)
    rows = read_csv(fd.export(source, tmp_path / "out.csv", "current_x_mean"))
    assert list(rows) == ["time", "x_face", *space[1:], "current_x_mean"]
    np.testing.assert_allclose(rows.pop("current_x_mean"), 2 * truth(unit, **rows), rtol=1e-14)


@pytest.mark.parametrize("grid", GRIDS)
def test_each_cell_of_the_image_holds_the_values_at_its_centre(tmp_path, grid, pieces):
    axes, unit = np.size(GRIDS[grid]["cells"]), unit_of(grid)
    with h5py.File(fd.export(telling_file(tmp_path / "run.h5", grid), tmp_path / "out.vtkhdf")) as file:
        root = file["VTKHDF"]
        cells, origin, spacing = root.attrs["WholeExtent"][1::2], root.attrs["Origin"], root.attrs["Spacing"]
        assert (root.attrs["Type"], root["Steps"].attrs["NSteps"], cells[axes:].any()) == (
            b"ImageData",
            4,
            False,
        )
        centres = [origin[a] + spacing[a] * (np.arange(cells[a]) + 0.5) for a in reversed(range(axes))]
        time, *places = np.meshgrid(root["Steps/Values"][:], *centres, indexing="ij")
        at = dict(zip("xyz", reversed(places), strict=False))
        moving = truth(unit, time=time, **at)
        expected = {
            "density_mean": moving,
            "stationary_mean": truth(unit, **at)[:1],
            "trajectory_density_3": moving + 3e4,
            "trajectory_density_4": moving + 4e4,
            "current_mean": moving[..., None] * [(a + 2) * (a < axes) for a in range(3)],
        }
        assert root["CellData"].keys() == expected.keys()
        for name, values in expected.items():
            np.testing.assert_allclose(root["CellData"][name][:], values, rtol=1e-13, atol=1e-10, strict=True)
        assert root["Steps/CellDataOffsets/stationary_mean"][:].tolist() == [0, 0, 0, 0]
        assert root["FieldData/inside_mean"][:].tolist() == (1e3 * TIMES).tolist()


def test_many_final_densities_are_left_out_unless_named_and_then_are_the_steps(fddft, tmp_path):
    telling_file(tmp_path / "run.h5", "line")
    status, out, err = fddft("export", "run.h5", "-o", "out.vtkhdf")
    assert (status, "final_density" in out, "final_density was left out" in err) == (0, False, True)
    assert fddft("export", "run.h5", "-o", "out.vtkhdf", "final_density")[::2] == (0, "")
    with h5py.File("out.vtkhdf") as file:
        assert file["VTKHDF/Steps/Values"][:].tolist() == REALIZATIONS.tolist()
        assert (file["VTKHDF/CellData/final_density"][:] == fd.open_results("run.h5")["final_density"]).all()


KINDS = ("1-complete", "1-partial", "1-lammps", "1-rare-partial", "2-rare-complete", "2-phase-diagram")


@pytest.mark.parametrize("path", [one for one in OLD if one.stem.endswith(KINDS)], ids=lambda path: path.stem)
def test_every_variable_of_every_kind_of_file_reads_back_exactly(tmp_path, path, capsys):
    results = fd.open_results(path)
    whole = results.to_xarray()
    if "sample_count" in results:
        whole = whole.isel(time=results["sample_count"] > 0)
    by_axes = {}
    for name, variable in whole.data_vars.items():
        by_axes.setdefault(variable.dims, []).append(name)
    for axes, names in by_axes.items():
        rows = read_csv(fd.export(results, tmp_path / "out.csv", names))
        expected = whole[names].to_dataframe(axes).reset_index() if axes else {n: [whole[n]] for n in names}
        assert list(rows) == [*axes, *names]
        for name in rows:
            np.testing.assert_array_equal(rows[name], expected[name])
    assert ("is partial" in capsys.readouterr().err) == (results.attrs["status"] == "partial")
    usual = list(read_csv(fd.export(results, tmp_path / "out.csv")))
    assert "density_mean" not in results or usual[whole["density_mean"].ndim] == "density_mean"
    if name := next((name for name in ("density_mean", "nucleus_density") if name in results), None):
        with h5py.File(fd.export(results, tmp_path / "out.vtkhdf")) as file:
            expected = whole[name].transpose("time", "y", "x", missing_dims="ignore").values
            np.testing.assert_array_equal(file[f"VTKHDF/CellData/{name}"][:].ravel(), expected.ravel())


def test_a_checkpoint_is_exported_with_the_samples_of_its_companion(tmp_path, monkeypatch, pieces):
    monkeypatch.setattr(settling, "WORTHWHILE_BYTES", 0)
    monkeypatch.setattr(settling, "SELF_CONTAINED_BYTES", 0)
    with small_pieces(64):
        run_and_stop(make_case(**EVERYTHING | {"cells": [4, 3]}), tmp_path / "run.h5", 3)
    results = fd.open_results(tmp_path / "run.h5")
    reached = results["density_mean"][results["sample_count"] > 0]
    assert list(tmp_path.glob("*.part"))
    assert 1 < len(reached) < len(results["time"])
    assert (read_csv(fd.export(results, tmp_path / "out.csv"))["density_mean"] == reached.ravel()).all()
    with h5py.File(fd.export(results, tmp_path / "out.vtkhdf")) as file:
        assert (file["VTKHDF/CellData/density_mean"][:] == reached.transpose(0, 2, 1)).all()


@pytest.mark.parametrize("output", ["out.csv", "out.vtkhdf"])
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, output):
    monkeypatch.setattr(table, "_CELLS_AT_ONCE", 2000)
    monkeypatch.setattr(image, "_CELLS_AT_ONCE", 2000)
    peaks = []
    for samples in (200, 200, 2000):  # the first also imports
        source = telling_file(tmp_path / f"{len(peaks)}.h5", "box", np.arange(samples) / 2)
        tracemalloc.start()
        fd.export(source, tmp_path / output, "density_mean")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.25 * 8 * 24 * 1800


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["run.h5", "-o", "out.vtk"], "must end in .vtkhdf"),
        (["run.h5"], "-o"),
        (["none.h5", "-o", "out.csv"], "no file"),
        (["run.h5", "density_men", "-o", "out.csv"], "Did you mean density_mean?"),
        (["run.h5", "x", "-o", "out.csv"], "is a coordinate"),
        (["run.h5", "density_mean", "structure_factor", "-o", "out.csv"], "different axes"),
        (["run.h5", "structure_factor", "-o", "out.vtkhdf"], "(time, kx, ky) lies neither"),
        (["run.h5", "particles_mean", "-o", "out.vtkhdf"], "nothing to draw"),
        (["run.h5", "-o", "no/such/folder.csv"], "Cannot write"),
        (["run.h5", "-o", "out.csv", "--verbose"], "--verbose"),
    ],
)
def test_refusals_leave_nothing(fddft, tmp_path, arguments, phrase):
    copy_of("format-2-complete.h5", tmp_path)
    status, out, err = fddft("export", *arguments)
    assert (status, out, phrase in err, err.count("\n")) == (2, "", True, 1), err
    assert names_in(tmp_path) == ["run.h5"]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_the_input_is_never_overwritten(fddft, tmp_path, link):
    before = copy_of("format-2-complete.h5", tmp_path).read_bytes()
    link("run.h5", "out.vtkhdf")
    status, _, err = fddft("export", "run.h5", "-o", "out.vtkhdf", "--overwrite")
    assert (status, "results file itself" in err, (tmp_path / "run.h5").read_bytes()) == (2, True, before)


@pytest.mark.parametrize("output", ["out.csv", "out.vtkhdf"])
def test_only_an_earlier_export_is_replaced_unasked(fddft, tmp_path, output):
    copy_of("format-2-complete.h5", tmp_path)
    (tmp_path / output).write_text("x,value\n0,1\n")
    status, _, err = fddft("export", "run.h5", "-o", output)
    assert (status, "--overwrite" in err, (tmp_path / output).read_text()) == (2, True, "x,value\n0,1\n")
    assert fddft("export", "run.h5", "-o", output, "--overwrite")[0] == 0
    assert fddft("export", "run.h5", "density_variance", "-o", output)[0] == 0
    assert names_in(tmp_path) == [output, "run.h5"]


@pytest.mark.parametrize("output", ["out.csv", "out.vtkhdf"])
def test_a_full_disk_keeps_the_earlier_export(fddft, tmp_path, monkeypatch, output):
    copy_of("format-2-complete.h5", tmp_path)
    before = fd.export("run.h5", output).read_bytes()

    def fail(descriptor):
        if any(os.path.samestat(os.fstat(descriptor), draft.stat()) for draft in tmp_path.glob("*.writing")):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    status, _, err = fddft("export", "run.h5", "density_variance", "-o", output)
    assert (status, "No space left" in err) == (1, True)
    nearly_full = shutil.disk_usage(".")._replace(free=10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: nearly_full)
    status, _, err = fddft("export", "run.h5", "-o", output)
    assert (status, "would take at least" in err) == (2, True)
    assert ((tmp_path / output).read_bytes(), names_in(tmp_path)) == (before, [output, "run.h5"])


def test_a_run_without_a_checkpoint_is_named(fddft, tmp_path):
    lock = Lock(tmp_path / "run.h5")
    status, _, err = fddft("export", "run.h5", "-o", "out.csv")
    lock.release()
    assert (status, "first checkpoint is still to come" in err) == (2, True)
