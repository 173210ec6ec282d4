"""Stored files of particles and of a run to a target error."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.version import FORMAT_VERSION
from tests.support.checks import assert_agree

DATA = Path(__file__).parents[1] / "data"


def keeping_as(stored, case):
    """A file that has lost the final states of some trajectories keeps those of none."""
    return case.replace({"output.keep_final": "final_density" in stored or not stored.attrs["trajectories"]})


def open_whole(name, folder):
    stored = fd.open_results(shutil.copy(DATA / name, folder))
    with h5py.File(stored.path) as file:
        assert set(stored.to_xarray().variables) == set(file) - {"restart"}
        assert bool(len(file["restart/parked"])) == (stored.attrs["status"] == "partial")
    return stored


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("status", ["complete", "partial"])
def test_files_of_particles_open_whole_and_carry_on(run, tmp_path, status, version):
    stored = open_whole(f"format-{version}-particles-{status}.h5", tmp_path)
    assert (stored.attrs["source"], stored.attrs["status"]) == ("particles", status)
    longer = stored.case.replace({"ensemble.trajectories": 12})
    carried = fd.run(longer, stored.path, source="particles", quiet=True)
    assert_agree(carried, run(keeping_as(stored, longer), source="particles"), tolerance=1e-6)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_on_its_way_to_a_target_opens_whole_and_carries_on(run, tmp_path, version):
    stored = open_whole(f"format-{version}-target-partial.h5", tmp_path)
    assert (stored.attrs["target_outcome"], stored.attrs["target_checked_at"]) == ("pending", 32)
    assert_agree(
        fd.run(stored.case, stored.path, quiet=True), run(keeping_as(stored, stored.case)), tolerance=1e-6
    )


def test_stored_final_states_carry_on_and_start_another_run(run, tmp_path):
    stored = open_whole("format-2-states.h5", tmp_path)
    quenched = run(stored.case.replace({"initial.states": stored.path}))
    np.testing.assert_allclose(quenched["density_mean"][0], stored["final_density"].mean(axis=0), rtol=1e-14)
    longer = stored.case.replace({"time.end": 3.0})
    assert_agree(fd.run(longer, stored.path, quiet=True), run(longer), tolerance=1e-6)
