import gc
import itertools
import os

import pytest
from hypothesis import settings

import fddft_mpi as fd
from fddft_mpi.cli.main import main
from fddft_mpi.workflows import stopping

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")
gc.set_threshold(200_000)  # the compiler makes millions of objects that live on


@pytest.fixture
def run(tmp_path):
    """Runs a case in this process, into a new file each time."""
    numbers = itertools.count()
    return lambda case, **options: fd.run(case, tmp_path / f"run{next(numbers)}.h5", quiet=True, **options)


@pytest.fixture
def fddft(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if not k.startswith("SLURM")})

    def call(*arguments):
        with stopping.Signals().listening():  # puts pytest's handlers back
            status = main(arguments)
        return status, *capsys.readouterr()

    return call
