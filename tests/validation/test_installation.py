"""The last commit, installed outside the checkout. These download the dependencies."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import pytest

import fddft_mpi as fd
from tests.docs.reader import follow
from tests.support.processes import ROOT


def call(*command):
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)


def follow_in(environment, page, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(environment, 'bin').absolute()}{os.pathsep}{os.environ['PATH']}")
    follow(page, functools.partial(call, "sh", "-e", "-c"), lambda code, _: call("python", "-c", code))


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("PYTHONPATH", "MAKEFLAGS"):
        monkeypatch.delenv(name, raising=False)
    # So that nothing that the new installation lacks is found in this one.
    others = [folder for folder in os.get_exec_path() if not Path(folder, "fddft").exists()]
    monkeypatch.setenv("PATH", os.pathsep.join(others))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_and_the_first_tutorial_run_when_installed(tmp_path, monkeypatch, source):
    call(sys.executable, "-m", "venv", "env")
    requirement = f"fddft_mpi[mpich] @ git+file://localhost{ROOT}"
    if source == "wheel":
        call("git", "clone", "--quiet", ROOT, "clone")
        call("env/bin/pip", "wheel", "--quiet", "--no-deps", "./clone")
        requirement = f"{next(tmp_path.glob('*.whl'))}[mpich]"
    call("env/bin/pip", "install", "--quiet", "--no-compile", requirement)
    call("env/bin/mpirun", "-n", "2", "env/bin/python", "-m", "fddft_mpi")
    follow_in("env", "docs/tutorials/first-case.md", monkeypatch)
    assert Path("column.png").stat().st_size > 0
    for name, trajectories in (("fddft.h5", 4096), ("column.h5", 512)):
        attributes = fd.open_results(name).attrs
        assert [attributes[key] for key in ("status", "ranks", "trajectories")] == [
            "complete",
            2,
            trajectories,
        ]


def test_the_readme_runs_in_a_fresh_clone(monkeypatch):
    call("git", "clone", "--quiet", ROOT, "clone")
    monkeypatch.chdir("clone")
    monkeypatch.setenv("PYTHON", sys.executable)
    monkeypatch.setenv("PYTEST_ADDOPTS", "--collect-only -qq")  # `make test` need not run all the tests again
    follow_in(".venv", "README.md", monkeypatch)
    assert fd.open_results("fddft.h5").attrs["status"] == "complete"
    assert Path("well-plots/report.html").exists()
    assert "<math" in Path("build/docs/index.html").read_text("utf-8")
