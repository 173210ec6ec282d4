"""`fddft export`: chooses the format, guards what is there, and puts the new file in place whole."""

import errno
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fddft_mpi.errors import InputError, RunError
from fddft_mpi.storage import destination
from fddft_mpi.storage.atomic import draft_path
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.export.contents import Contents
from fddft_mpi.workflows.export.image import Image
from fddft_mpi.workflows.export.table import Table
from fddft_mpi.workflows.memory import in_words

_FORMATS: dict[str, type[Image] | type[Table]] = {".vtkhdf": Image, ".csv": Table}


class Exported(NamedTuple):
    path: Path
    summary: str
    warnings: list[str]


def _require_free(path: Path, export: Image | Table, overwrite: bool) -> None:
    if not overwrite and path.exists() and path.stat().st_size and not export.is_earlier_export(path):
        raise InputError(
            f"{path} does not look like an earlier export, and was left as it is. "
            "Choose another file with -o, or replace it with --overwrite."
        )
    if export.least_bytes > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path} would take at least {in_words(export.least_bytes)}, but its disk has {in_words(free)} free. "
            "Name fewer variables, or choose another disk with -o."
        )


def _warnings(results: Results) -> list[str]:
    if results.attrs["status"] == "complete":
        return []
    return [
        f"{results.path} is partial ({results.attrs['progress']:.1%} saved), so the export has only what was "
        "reached. Export it again when the run has finished."
    ]


def export_results(
    results: Results, output: str | os.PathLike[str], names: Sequence[str], overwrite: bool
) -> Exported:
    """Without `names`, each format has its usual variables. Call it on one process."""
    kind = _FORMATS.get(Path(output).suffix.lower())
    if kind is None:
        raise InputError(f"The output {output} must end in .vtkhdf, for ParaView, or in .csv, for a table.")
    path = destination.resolve(output)
    for target in (path, draft_path(path)):
        if os.path.exists(target) and results.is_at(target):  # noqa: PTH110
            raise InputError(f"The output {target} is the results file itself. Choose another with -o.")
    with results.intact() as file:
        export = kind(Contents(results, file), list(dict.fromkeys(names)))
        lock = destination.take(path)
        try:
            _require_free(path, export, overwrite)
            export.write(path, lock.confirm)
        except OSError as error:
            if error.errno in (None, errno.ESTALE):  # the results file is at fault, and says so itself
                raise
            raise RunError(
                f"Cannot write {path}: {error.strerror}. Make room, or choose another folder."
            ) from error
        finally:
            lock.release()
    summary = f"{path}: {export.extent}, with {', '.join(export.names)}"
    return Exported(Path(output).expanduser(), summary, _warnings(results) + export.notes)
