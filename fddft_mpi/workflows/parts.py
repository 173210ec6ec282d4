"""What `merge` must know of a finished file before it reads the data."""

from pathlib import Path
from typing import Any, NamedTuple

from fddft_mpi.case.schema import Settings
from fddft_mpi.workflows.lammps.dump_records import DumpRecords


class Part(NamedTuple):
    path: Path
    settings: Settings
    source: str
    options: dict[str, Any]  # what must agree beside the case, by the name that the user knows
    indices: list[range]  # of its trajectories, or of its repeats
    ranks: int
    dumps: DumpRecords | None
    begun_in: int
    has_states: bool
