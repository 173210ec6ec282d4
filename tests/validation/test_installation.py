"""The main job, installed outside the checkout. These download the dependencies."""

import subprocess
import sys

import pytest

import fddft_mpi as fd
from tests.support.processes import ROOT


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_when_installed(tmp_path, monkeypatch, source):
    def call(*command):
        subprocess.run(command, check=True, stdin=subprocess.DEVNULL)

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    call(sys.executable, "-m", "venv", "env")
    requirement = f"fddft_mpi[mpich] @ git+file://localhost{ROOT}"
    if source == "wheel":
        call("git", "clone", "--quiet", ROOT, "clone")
        call("env/bin/pip", "wheel", "--quiet", "--no-deps", "./clone")
        requirement = f"{next(tmp_path.glob('*.whl'))}[mpich]"
    call("env/bin/pip", "install", "--quiet", "--no-compile", requirement)
    call("env/bin/mpirun", "-n", "2", "env/bin/python", "-m", "fddft_mpi")
    call("env/bin/fddft", "info", "fddft.h5")
    attributes = fd.open_results("fddft.h5").attrs
    assert (attributes["status"], attributes["ranks"], attributes["trajectories"]) == ("complete", 2, 4096)
