"""The layout of a results file, and the files that each format version wrote."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import fddft_mpi as fd
from fddft_mpi.measures.statistics import STATISTICS
from fddft_mpi.storage.variables import VARIABLES
from fddft_mpi.version import FORMAT_VERSION
from tests.support.cases import ALL_STATISTICS, EVERYTHING, make_case
from tests.support.checks import assert_agree

ROOT = Path(__file__).parents[2]
WITHOUT_ERROR = {name for statistic in STATISTICS for name in statistic.without_error}
NOT_ESTIMATES = {"sample_count", "trajectory_density", "first_passage_time", "final_density"}


@pytest.mark.parametrize("cells", [[6], [4, 3], [3, 2, 4]])
def test_xarray_opens_the_file_with_named_coordinates(run, cells):
    results, space = (
        run(make_case(**EVERYTHING | ALL_STATISTICS | {"cells": cells})),
        tuple("xyz"[: len(cells)]),
    )
    with xarray.open_dataset(results.path, engine="h5netcdf") as data:
        assert data["density_mean"].dims == ("time", *space)
        assert data["intermediate_scattering"].dims == ("lag", *(f"k{axis}" for axis in space))
        assert data["spatial_correlation"].dims == tuple(f"separation_{axis}" for axis in space)
        assert data["density_covariance"].dims == ("time", "cell", "other_cell")
        assert data["trajectory_density"].dims == ("trajectory", "time", *space)
        assert set(data.dims) == set(data.coords)
        assert all(variable.attrs["long_name"] for variable in data.variables.values())
        np.testing.assert_allclose(data[f"k{space[-1]}"], 2 * np.pi * np.fft.rfftfreq(cells[-1]))
        xarray.testing.assert_equal(data, results.to_xarray())
        expected = set(VARIABLES) - ({"structure_factor_radial"} if len(cells) == 1 else set())
        assert set(data.data_vars) == expected | {
            f"{name}_error" for name in expected - WITHOUT_ERROR - NOT_ESTIMATES
        }


def test_the_manual_names_every_variable_and_attribute(run):
    manual = (ROOT / "docs/reference/results.md").read_text()
    results = run(make_case(**EVERYTHING))
    assert [name for name in (*VARIABLES, *results.attrs) if f"`{name}`" not in manual] == []


def test_reading_results_needs_neither_numba_nor_mpi(run):
    code = "import sys, fddft_mpi as fd; fd.open_results(sys.argv[1])['x']\n"
    code += "print({'numba', 'mpi4py'} & set(sys.modules))"
    command = [sys.executable, "-c", code, run(make_case()).path]
    assert subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stdout == "set()\n"


@pytest.mark.parametrize("noise", ["face", "none"])
@pytest.mark.parametrize("between_steps", [True, False])
def test_a_file_knows_its_own_case_again(run, noise, between_steps):
    passage = {"observable": "max_density", "threshold": 2e3, "between_steps": between_steps}
    case = make_case(noise=noise, first_passage=passage)
    assert fd.run(case, run(case).path, quiet=True).case.statistics == case.statistics


def test_an_unknown_variable_suggests_the_nearest(run):
    with pytest.raises(KeyError, match="Did you mean density_mean"):
        run(make_case())["densty_mean"]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("status", ["complete", "partial"])
def test_files_of_every_version_open_whole_and_carry_on(run, tmp_path, version, status):
    path = Path(shutil.copy(ROOT / f"tests/data/format-{version}-{status}.h5", tmp_path))
    stored = fd.open_results(path)
    assert (stored.attrs["format_version"], stored.attrs["status"]) == (version, status)
    with h5py.File(path) as file:
        assert set(stored.to_xarray().variables) == set(file) - {"restart"}
    longer = stored.case.replace({"ensemble.trajectories": 12})
    fresh = longer.replace(
        {"output.keep_final": "final_density" in stored or not stored.attrs["trajectories"]}
    )
    # The file may come from a CPU whose NumPy rounds the tables of the potential differently.
    assert_agree(fd.run(longer, path, quiet=True), run(fresh), tolerance=1e-6)
