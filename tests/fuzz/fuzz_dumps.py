"""Fuzzes the reading of LAMMPS dumps, from their bytes to their densities."""

import contextlib
import gzip
import tempfile
from pathlib import Path

import numpy as np

from fddft_mpi.case.loading import load_case
from fddft_mpi.workflows.lammps.binning import Binner
from fddft_mpi.workflows.lammps.joining import frames_of, join
from fddft_mpi.workflows.lammps.separate import one_each
from fddft_mpi.workflows.lammps.survey import DumpWarnings, Survey
from fddft_mpi.workflows.lammps.timing import fit_times
from tests.fuzz.harness import fuzz
from tests.workflows.lammps.dumps import frame

NEXT_FILE = b"\n==\n"
SETTINGS = load_case(
    {"grid": {"cells": 4, "length": 8.0}, "initial": {"density": 1.0}, "time": {"end": 2.0, "step": 0.1}}
).settings


def read(data, folder):
    """The first byte chooses the options."""
    joined, typed, late = (bool(data) and data[0] >> bit & 1 for bit in range(3))
    binner, first_step = Binner(SETTINGS, ["1"] * typed), 10 if late else None
    survey, files = Survey(binner, first_step, DumpWarnings()), []
    for index, content in enumerate(data[1:].split(NEXT_FILE)[:6]):
        path = folder / f"{index % 2}.{index // 2 * 10}"  # as if by rank and frame
        path.write_bytes(content)
        files.append(survey.parts_of(path))
    parts = [part for file in files for part in file]
    dumps = [join(parts, survey)] if joined else one_each(files, survey, trusting=False)
    survey.require_types()
    fit_times(SETTINGS.time, dumps, None, first_step, survey.warnings)
    for dump in dumps:
        with contextlib.closing(frames_of(dump)) as frames:
            found = [binner.density(shares).sum() * 2 for shares in frames]
        atoms = [stretch.atoms(index) for stretch in dump.stretches for index in range(stretch.count)]
        assert len(found) == len(atoms)
        assert np.all(np.less_equal(found, atoms) if typed else np.equal(found, atoms))


def seeds():
    def dump(steps, rows, columns="id type x", timed=False, **options):
        frames = (frame(step, rows, columns, time=step / 10 if timed else None, **options) for step in steps)
        return "".join(frames).encode()

    whole = dump((0, 10, 20), ["1 1 0.5", "2 2 7.25"])
    tilted = {"box": ((0, 8, 0), (0, 1, 0), (0, 1, 0)), "flags": "xy xz yz ff pp pp"}
    for files in (
        [whole],
        [b"title\n" + whole.replace(b" ", b";")],
        [whole.replace(b"\n", b',"a"\n')],
        [gzip.compress(whole, mtime=0)],
        [whole.decode().encode("utf-16")],
        [b"ITEM: UNITS\nlj\n" + dump((0, 10, 20), ["Ar 1 0.5"], "element type xs", timed=True, **tilted)],
        [whole, dump((0, 10, 20), ["3 1 4"])],
        [whole, dump((10, 20, 30), ["1 1 1", "2 2 3"])],
        [dump([step], [f"{atom} 1 3"], timed=True) for step in (0, 10, 20) for atom in (1, 2)],
    ):
        for options in range(8):
            yield bytes([options]) + NEXT_FILE.join(files)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        packages = "fddft_mpi.readers", "fddft_mpi.workflows.lammps"
        fuzz("dumps", lambda data: read(data, Path(scratch)), seeds(), *packages)
