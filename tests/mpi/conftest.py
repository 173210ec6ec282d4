"""These tests run inside mpirun. They fail, and never skip, when they are started any other way."""

import shutil
import tempfile
from pathlib import Path

import pytest

from fddft_mpi.parallel.team import Team

RANKS = 3


@pytest.fixture
def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def folder(world):
    team = Team(world)
    with team.together():
        path = Path(team.decide(tempfile.mkdtemp))
        yield path
        team.everywhere(lambda: None)
    if world.rank == 0:
        shutil.rmtree(path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped:
        report.outcome = "failed"
        report.longrepr = f"Run these with `make test-mpi`: they need --with-mpi and {RANKS} ranks."
    return report
