"""Joins finished runs of one case over disjoint trajectories, or disjoint repeats."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fddft_mpi.case.case import differences
from fddft_mpi.case.schema import Settings
from fddft_mpi.errors import InputError, RunError
from fddft_mpi.keys import FieldData
from fddft_mpi.reduction.ledger import joined
from fddft_mpi.storage import destination, restart
from fddft_mpi.storage.lock import Lock
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.lammps.dump_records import DumpRecords, join_records
from fddft_mpi.workflows.parts import Part
from fddft_mpi.workflows.rare.summary import RARE


def _contents(results: Results, settings: Settings) -> tuple[dict[str, Any], list[range]]:
    """The options and the indices of a part."""
    attrs = results.attrs
    with results.intact() as file:
        if attrs["source"] == RARE:
            options = {"--walkers": attrs["walkers"], "--progress": attrs["progress_variable"]}
            repeats = sorted(settings.ensemble.first + int(name) for name in file["restart/repeats"])
            return options, joined(range(index, index + 1) for index in repeats)
        if "restart/samples" not in file:
            raise InputError(f"{results.path} holds results of {attrs['source']}, which cannot be merged.")
        indices = restart.finished_indices(file)
    return {"observables": destination.observables_of(results)}, indices


def _survey(path: Path) -> Part:
    with Results(path) as results:
        attrs = results.attrs
        if attrs["status"] != "complete":
            raise InputError(f"{path} is unfinished. Run its command again to finish it, then merge.")
        settings = destination.settings_of(results)
        options, indices = _contents(results, settings)
        dumps, begun_in = DumpRecords.of(results), attrs["first_format_version"]
        has_states = "final_density" in results
        return Part(
            path, settings, attrs["source"], options, indices, attrs["ranks"], dumps, begun_in, has_states
        )


def _differences(part: Part, first: Part) -> list[str]:
    ours, theirs = ({"source": one.source} | one.options for one in (part, first))
    return differences(part.settings, first.settings) + [
        f"{key}: {value}, not {theirs[key]}" for key, value in ours.items() if theirs.get(key, value) != value
    ]


def _require_one_case(parts: list[Part]) -> None:
    first = parts[0]
    for part in parts[1:]:
        if found := _differences(part, first):
            raise InputError(
                f"{part.path} holds another case than {first.path}. It has\n  " + "\n  ".join(found)
            )
    imports = [(part.path, part.dumps.atoms) for part in parts if part.dumps]
    for (one, ours), (other, theirs) in itertools.pairwise(imports):
        if ours != theirs:
            raise InputError(
                f"{other} holds atoms of {theirs}, but {one} holds atoms of {ours}. Import both with the same --type."
            )
    for key in ("potential", "functional"):
        if isinstance(given := getattr(first.settings.fluid, key), FieldData) and given.function:
            raise InputError(
                f"{first.path} has a Python function as its {key}, so it cannot be merged. Extend it."
            )


def _require_disjoint(parts: list[Part]) -> None:
    members = "repeats" if parts[0].source == RARE else "trajectories"
    for one, other in itertools.pairwise(parts):
        if other.indices[0].start >= one.indices[-1].stop:
            continue
        for ours, theirs in itertools.product(one.indices, other.indices):
            if shared := range(max(ours.start, theirs.start), min(ours.stop, theirs.stop)):
                raise InputError(
                    f"{one.path} and {other.path} overlap: both hold {members} {shared[0]} to {shared[-1]}. "
                    "Leave one out, or run the parts with different ensemble.first."
                )
        raise InputError(f"{other.path} falls in a gap of {one.path}. Merge it with the parts of {one.path}.")


def _holds_these(path: Path, parts: list[Part]) -> bool:
    """So that typing the command again is safe."""
    if destination.existing(path) is None:
        return False
    there, wanted = _survey(path), joined(span for part in parts for span in part.indices)
    ours, theirs = join_records([part.dumps for part in parts]), there.dumps
    if (
        there.indices != wanted
        or (ours and theirs and (ours.checksums, ours.atoms) != (theirs.checksums, theirs.atoms))
        or _differences(there, parts[0])
    ):
        raise InputError(
            f"{path} holds other results. Choose another file with -o, or replace it with --overwrite."
        )
    return True


def _write(path: Path, parts: list[Part], lock: Lock) -> None:
    """Imports are local, so that bad parts are refused before numba loads."""
    if parts[0].source == RARE:
        from fddft_mpi.workflows.rare.merging import write_merged
    else:
        from fddft_mpi.workflows.run.merging import write_merged
    write_merged(path, parts, lock.confirm)


def merge(
    parts: Iterable[str | os.PathLike[str]], path: str | os.PathLike[str], *, overwrite: bool = False
) -> Results:
    """Join the results files `parts` into `path`. Call it on one process."""
    path = destination.resolve(path)
    surveyed = sorted((_survey(Path(part)) for part in parts), key=lambda part: part.indices[0].start)
    if not surveyed:
        raise InputError("There are no files to merge.")
    _require_one_case(surveyed)
    _require_disjoint(surveyed)
    lock = destination.take(path)
    try:
        if overwrite or not _holds_these(path, surveyed):
            _write(path, surveyed, lock)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}. Make room, and merge again.") from error
    finally:
        lock.release()
    return Results(path)
