"""Which atoms a frame holds, to tell the files of ranks from those of restarts and of other runs."""

import hashlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.readers.dump_frames import Frame
from fddft_mpi.readers.dump_lines import Lines
from fddft_mpi.workflows.lammps.binning import read_column
from fddft_mpi.workflows.lammps.survey import Part

T = TypeVar("T")


def _ids(frame: Frame, lines: Lines) -> np.ndarray | None:
    if "id" not in frame.columns:
        return None
    return np.concatenate(
        [np.empty(0), *(read_column("id", "f8", rows, first, frame, lines) for first, rows in frame.blocks)]
    )


def _fingerprint(frame: Frame, _: Lines) -> int:
    rows = (" ".join(row.split()) for _, block in frame.blocks for row in block if not row.isspace())
    return sum(int.from_bytes(hashlib.blake2b(row.encode(), digest_size=16).digest()) for row in rows)


def _of_frame(part: Part, step: int, read: Callable[[Frame, Lines], T]) -> T:
    with part.frames() as frames:
        for frame, lines in frames:
            if frame.step == step:
                return read(frame, lines)
    raise InputError(f"{part.path} changed while it was read. Run the command again.")


def first_ids(part: Part) -> np.ndarray | None:
    """None if the dump has no such column."""
    return _of_frame(part, part.steps[0], _ids)


def fingerprint(part: Part, step: int) -> int:
    """Of a frame's rows, in any order."""
    return _of_frame(part, step, _fingerprint)
