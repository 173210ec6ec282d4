"""Finds the file that a key of the case names."""

import operator
import os
from pathlib import Path

from fddft_mpi.errors import InputError
from fddft_mpi.keys import FieldData
from fddft_mpi.readers.text import is_file


def locate(given: FieldData, folder: Path, key: str, remembered: object, example: str) -> Path | FieldData:
    """The path, or `remembered` in place of a file that is gone, if it came from a file of that name."""
    if given.file is None:
        raise InputError(f'{key} needs a file, as in {{ file = "{example}" }}.')
    path = folder / os.path.expanduser(given.file)  # noqa: PTH111 (Path.expanduser raises for ~name)
    if is_file(path):
        return path
    named = operator.attrgetter("file", "dataset", "column")
    if isinstance(remembered, FieldData) and named(remembered) == named(given):
        return remembered
    raise InputError(f"{key}: there is no file {path}. File names are relative to the case file.")
