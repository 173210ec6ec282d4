"""The presets as they ship, and the main job on 256 ranks."""

import time

import numpy as np
import psutil
import pytest

import fddft_mpi as fd
from tests.support.checks import assert_same_bits
from tests.support.processes import command, finish, started


@pytest.mark.parametrize("name", ["spinodal-2d", "droplet-3d", "moving-trap"])
def test_presets_run_without_a_warning(tmp_path, name):
    began = time.monotonic()
    with started(command(2, name, "-o", tmp_path / "out.h5")) as job:
        status, _, err = finish(job)
    print(f"{name}: {time.monotonic() - began:.0f} s")
    assert (status, err) == (0, "")
    particles = fd.open_results(tmp_path / "out.h5")["particles_mean"]
    np.testing.assert_allclose(particles, particles[0], rtol=1e-12)


def test_256_ranks_give_the_bits_of_one(run, tmp_path):
    alone, free, began = run("ideal-gas"), psutil.virtual_memory().available, time.monotonic()
    least = free
    with started(command(256, "-o", tmp_path / "out.h5"), MPIR_CVAR_CH4_NETMOD="ofi") as job:
        while job.poll() is None:
            least = min(least, psutil.virtual_memory().available)
            assert least > 2**30, "this machine has too little memory"
            assert time.monotonic() < began + 1800, "gave up waiting"
            time.sleep(1)
        status, _, err = finish(job)
    assert status == 0, err
    print(f"256 ranks: {time.monotonic() - began:.0f} s, {(free - least) / 256 / 2**20:.0f} MiB a rank")
    results = fd.open_results(tmp_path / "out.h5")
    assert results.attrs["ranks"] == 256
    assert_same_bits(results, alone)
