"""What a results file remembers of its dumps, so that typing the command again is safe."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.lammps.survey import Dump
from fddft_mpi.storage.results import Results

_CHECKSUMS = "dumps/checksum"


def _storable(text: str) -> str:
    """A file's name may hold any bytes."""
    return text.encode(errors="replace").decode()


@dataclass
class Provenance:
    dumps: list[Dump]
    types: list[str]

    def _difference(self, results: Results) -> str | None:
        with results.intact() as file:
            if _CHECKSUMS not in file:
                return "was merged from other imports"
            stored = file[_CHECKSUMS][:]
        if (types := json.loads(results.attrs["atom_types"])) != self.types:
            return f"holds atoms of {'type ' + ', '.join(types) if types else 'every type'}"
        for checksum, dump in zip(stored, self.dumps, strict=False):
            if checksum.tobytes() != dump.checksum:
                return f"holds other frames in the place of {dump.path}"
        return None

    def require_same(self, results: Results) -> None:
        """The file must hold the first of these dumps, whatever their names and their compression."""
        if difference := self._difference(results):
            raise InputError(
                f"{results.path} {difference}. Choose another file with -o, or replace it with --overwrite."
            )

    def add_to(self, draft: Path, warnings: list[str]) -> None:
        with draft.open("r+b") as raw:
            with h5py.File(raw, "r+") as file:
                held = self.dumps[: file.attrs["trajectories"]]
                checksums = [dump.checksum for dump in held]
                file["dumps/name"] = [_storable(str(dump.path)) for dump in held]
                file[_CHECKSUMS] = np.frombuffer(b"".join(checksums), np.uint8).reshape(len(checksums), -1)
                file.attrs["atom_types"] = json.dumps(self.types)
                text = "\n".join([*warnings, *file.attrs["warnings"].splitlines()])
                file.attrs["warnings"] = _storable(text)
            raw.flush()
            os.fsync(raw.fileno())
