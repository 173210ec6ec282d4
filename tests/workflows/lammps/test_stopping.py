"""An import stops and carries on as a run does."""

import signal
from pathlib import Path

import pytest

import fddft_mpi as fd
from fddft_mpi.workflows.lammps import survey, trajectory
from tests.support.checks import assert_same_bits
from tests.workflows.lammps.dumps import still


@pytest.fixture
def dumps(importer):
    return [still(name, rows) for name, rows in zip("abc", ([1, 3], [1, 1], [5]), strict=True)]


def signal_within(patch, module, name):
    function = getattr(module, name)

    def signalled(*arguments):
        signal.raise_signal(signal.SIGUSR1)
        return function(*arguments)

    patch.setattr(module, name, signalled)


def test_a_signal_and_a_time_limit_each_save_a_whole_dump(importer, dumps, monkeypatch):
    with monkeypatch.context() as patch:
        signal_within(patch, trajectory, "enter")
        assert importer.status(*dumps) == 75 and "Stopped by SIGUSR1 at 33.3%" in importer.err
    assert importer.status(*dumps, "--walltime", "0.001s") == 75 and "time limit at 66.7%" in importer.err
    assert importer.status(*dumps) == 0 and "holds the first 2" in importer.out
    assert importer.status(*dumps, "-o", "whole.h5") == 0
    assert_same_bits(fd.open_results("out.h5"), fd.open_results("whole.h5"))


def test_a_signal_while_the_dumps_are_checked_leaves_no_file(importer, dumps, monkeypatch):
    signal_within(monkeypatch, survey.Survey, "parts_of")
    assert importer.status(*dumps) == 75 and "nothing to save" in importer.err
    assert not list(Path().glob("out*"))
