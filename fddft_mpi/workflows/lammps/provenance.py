"""Whether a results file holds these dumps, so that typing the command again is safe."""

from collections.abc import Sequence

from fddft_mpi.errors import InputError
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.lammps.atom_types import AtomTypes
from fddft_mpi.workflows.lammps.dump_records import DumpRecords
from fddft_mpi.workflows.lammps.survey import Dump


def records_of(dumps: Sequence[Dump], types: AtomTypes) -> DumpRecords:
    return DumpRecords([dump.name for dump in dumps], [dump.checksum for dump in dumps], types.choice)


def _difference(stored: DumpRecords | None, ours: DumpRecords) -> str | None:
    if stored is None:
        return "was merged from other imports"
    if stored.atoms != ours.atoms:
        return f"holds atoms of {stored.atoms}"
    for theirs, checksum, name in zip(stored.checksums, ours.checksums, ours.names, strict=False):
        if theirs != checksum:
            return f"holds other frames in the place of {name}"
    return None


def require_same_dumps(results: Results, ours: DumpRecords) -> None:
    """The file must hold the first of these dumps, whatever their names and their compression."""
    if difference := _difference(DumpRecords.of(results), ours):
        raise InputError(
            f"{results.path} {difference}. Choose another file with -o, or replace it with --overwrite."
        )
