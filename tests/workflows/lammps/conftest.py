import pytest

import fddft_mpi as fd
from fddft_mpi.cli.main import main

CASE = """
grid = { cells = 4, length = 8.0 }
initial = { density = 3.0 }
time = { end = 2.0, step = 0.1, sample_every = 1.0 }
"""


class Importer:
    """Types the command in a folder of its own. Keywords set keys of the case, with __ for the dot."""

    def __init__(self, capsys):
        self._capsys, self.out, self.err = capsys, "", ""

    def status(self, *arguments, case="case.toml", **keys):
        changes = [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()]
        status = main(["import-lammps", "--case", case, "-o", "out.h5", *map(str, arguments), *changes])
        self.out, self.err = self._capsys.readouterr()
        return status

    def __call__(self, *arguments, **keys):
        assert self.status("--overwrite", *arguments, **keys) == 0, self.err
        return fd.open_results("out.h5")

    def refusal(self, *arguments, **keys):
        assert self.status(*arguments, **keys) == 2
        return self.err


@pytest.fixture
def importer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    return Importer(capsys)
