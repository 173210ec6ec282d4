"""What a results file remembers of the dumps that were imported into it."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.lammps.atom_types import Choice, in_words
from fddft_mpi.workflows.run.metadata import Metadata


def _storable(text: str) -> str:
    """A file's name may hold any bytes."""
    return text.encode(errors="replace").decode()


class DumpRecords(NamedTuple):
    names: list[str]
    checksums: list[bytes]
    types: Choice

    @classmethod
    def of(cls, results: Results) -> "DumpRecords | None":
        """None for other sources, and for the first merges of imports, which kept no records."""
        with results.intact() as file:
            if "dumps" not in file:
                return None
            names, checksums = file["dumps/name"].asstr()[:], file["dumps/checksum"][:]
            return cls(
                list(names), [row.tobytes() for row in checksums], json.loads(file.attrs["atom_types"])
            )

    @property
    def atoms(self) -> str:
        return in_words(self.types)

    def metadata(self, warnings: Sequence[str]) -> Metadata:
        checksums = np.frombuffer(b"".join(self.checksums), np.uint8).reshape(len(self.checksums), -1)
        datasets = {"dumps/name": list(map(_storable, self.names)), "dumps/checksum": checksums}
        return Metadata({"atom_types": json.dumps(self.types)}, datasets, list(map(_storable, warnings)))


def join_records(parts: Sequence[DumpRecords | None]) -> DumpRecords | None:
    """Rows are trajectories, so one part without records leaves the whole without."""
    known = [part for part in parts if part]
    if len(known) < len(parts):
        return None
    names = [name for part in known for name in part.names]
    checksums = [checksum for part in known for checksum in part.checksums]
    return DumpRecords(names, checksums, known[0].types)


def twins_across(parts: Sequence[DumpRecords]) -> list[str]:
    """A warning of the first dump that two parts share. Each import has warned of its own."""
    seen: dict[bytes, str] = {}
    for part in parts:
        for checksum, name in zip(part.checksums, part.names, strict=True):
            if checksum in seen:
                return [
                    f"{name} has the same frames as {seen[checksum]} in another part, so the errors are too "
                    "small. Import each dump once."
                ]
        seen.update(zip(part.checksums, part.names, strict=True))
    return []
