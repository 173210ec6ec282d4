"""Joins finished runs of one case over disjoint trajectories."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from fddft_mpi.case.case import change, differences
from fddft_mpi.case.schema import FieldData, Settings
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.errors import InputError, RunError
from fddft_mpi.measures import equilibration
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.ledger import joined
from fddft_mpi.storage import destination, restart
from fddft_mpi.storage.dump_records import DumpRecords, join_records, twins_across
from fddft_mpi.storage.extras import Extras
from fddft_mpi.storage.lock import Lock
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.writing import write_results


class _Part(NamedTuple):
    path: Path
    settings: Settings
    observables: dict[str, tuple[int, ...]]
    indices: list[range]
    ranks: int
    source: str
    dumps: DumpRecords | None
    begun_in: int


def _survey(path: Path) -> _Part:
    with Results(path) as results:
        if results.attrs["status"] != "complete":
            raise InputError(f"{path} is unfinished. Run its command again to finish it, then merge.")
        with results.intact() as file:
            if "restart/samples" not in file:
                raise InputError(
                    f"{path} holds results of {results.attrs['source']}, which cannot be merged."
                )
            indices = restart.finished_indices(file)
        settings, observables = destination.settings_of(results), destination.observables_of(results)
        ranks, source = results.attrs["ranks"], results.attrs["source"]
        return _Part(
            path,
            settings,
            observables,
            indices,
            ranks,
            source,
            DumpRecords.of(results),
            results.attrs["first_format_version"],
        )


def _require_one_case(parts: list[_Part]) -> None:
    first = parts[0]
    for part in parts[1:]:
        found = differences(part.settings, first.settings)
        if part.source != first.source:
            found.append(f"source: {part.source}, not {first.source}")
        if part.observables != first.observables:
            found.append(f"observables: {part.observables}, not {first.observables}")
        if found:
            raise InputError(
                f"{part.path} holds another case than {first.path}. It has\n  " + "\n  ".join(found)
            )
    imports = [(part.path, part.dumps.atoms) for part in parts if part.dumps]
    for (one, ours), (other, theirs) in itertools.pairwise(imports):
        if ours != theirs:
            raise InputError(
                f"{other} holds atoms of {theirs}, but {one} holds atoms of {ours}. Import both with the same --type."
            )
    if isinstance(potential := first.settings.fluid.potential, FieldData) and potential.function:
        raise InputError(
            f"{first.path} has a Python function as its potential, so it cannot be merged. Extend it."
        )


def _require_disjoint(parts: list[_Part]) -> None:
    for one, other in itertools.pairwise(parts):
        if other.indices[0].start >= one.indices[-1].stop:
            continue
        for ours, theirs in itertools.product(one.indices, other.indices):
            if shared := range(max(ours.start, theirs.start), min(ours.stop, theirs.stop)):
                raise InputError(
                    f"{one.path} and {other.path} overlap: both hold trajectories {shared[0]} to {shared[-1]}. "
                    "Leave one out, or run the parts with different ensemble.first."
                )
        raise InputError(f"{other.path} falls in a gap of {one.path}. Merge it with the parts of {one.path}.")


def _holds_these(path: Path, parts: list[_Part]) -> bool:
    """So that typing the command again is safe."""
    if destination.existing(path) is None:
        return False
    there, wanted = _survey(path), joined(span for part in parts for span in part.indices)
    ours, theirs = join_records([part.dumps for part in parts]), there.dumps
    if (
        there.indices != wanted
        or (ours and theirs and (ours.checksums, ours.atoms) != (theirs.checksums, theirs.atoms))
        or differences(there.settings, parts[0].settings)
        or (there.observables, there.source) != (parts[0].observables, parts[0].source)
    ):
        raise InputError(
            f"{path} holds other results. Choose another file with -o, or replace it with --overwrite."
        )
    return True


def _import_warnings(results: Results, plan: Plan) -> list[str]:
    """Without those about the statistics, which are found anew for the whole."""
    of_statistics = warnings_for(plan, Health(), 1, results.get("first_passage_time"))
    of_statistics += [warning for warning in results.warnings if warning.startswith(equilibration.TOPIC)]
    return [warning for warning in results.warnings if warning not in of_statistics]


def _extras(parts: list[_Part], warnings: list[str]) -> Extras:
    warnings = list(dict.fromkeys(warnings + twins_across([part.dumps for part in parts if part.dumps])))
    records = join_records([part.dumps for part in parts])
    return records.extras(warnings) if records else Extras(warnings=warnings)


def _write(path: Path, parts: list[_Part], lock: Lock) -> None:
    count = sum(len(span) for part in parts for span in part.indices)
    # A part's target says where that part stopped, and nothing of the whole.
    settings = change(parts[0].settings, "ensemble", trajectories=count, target_error=None)
    plan, warnings = make_plan(settings, source=parts[0].source, begun_in=parts[0].begun_in), list[str]()
    recorder = Recorder(plan, parts[0].observables)
    ledger = recorder.new_ledger(path.parent)
    for part in parts:
        theirs = recorder.new_ledger(path.parent)
        with Results(part.path) as results, results.intact() as file:
            restart.read_ledger(file, theirs, path.parent)
            restart.copy_records(file, ledger, ledger.finished, plan.kept)
            if not plan.engine.simulates:
                warnings += _import_warnings(results, plan)
        ledger.absorb(theirs)
    write_results(
        path, recorder, ledger, sum(part.ranks for part in parts), lock.confirm, _extras(parts, warnings)
    )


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
