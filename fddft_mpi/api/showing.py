"""`fddft plot` and `fddft export` from Python."""

import contextlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fddft_mpi import notebook
from fddft_mpi.api.arguments import AnyPath, listed, require_path, team_of
from fddft_mpi.errors import InputError
from fddft_mpi.storage.results import Results, open_saved
from fddft_mpi.workflows.progress import Progress


@dataclass(frozen=True)
class Plots:
    """The files that `plot` wrote. A notebook shows the figures."""

    folder: Path
    report: Path
    figures: dict[Path, str]  # with their captions

    def __repr__(self) -> str:
        return f"<Plots: {len(self.figures)} figure(s) in {self.folder}>"

    def _repr_html_(self) -> str:
        shown = [notebook.figure(path, caption) for path, caption in self.figures.items() if path.is_file()]
        return notebook.block(notebook.heading("Plots", f"also in {self.report}"), *shown)


def _open(stack: contextlib.ExitStack, given: Results | AnyPath) -> Results:
    """Open results are taken as they are, since a later run may have replaced their file."""
    if isinstance(given, Results) and given.close.alive:
        return given
    path = given.path if isinstance(given, Results) else given
    require_path(path, "results")
    return stack.enter_context(open_saved(Path(os.path.expanduser(path))))  # noqa: PTH111


def _plot(results: Any, folder: AnyPath | None) -> Plots:
    from fddft_mpi.plots.folder import REPORT, folder_for
    from fddft_mpi.plots.report import write_report

    require_path("" if folder is None else folder, "folder")
    with contextlib.ExitStack() as stack:
        if not (files := [_open(stack, one) for one in listed(results)]):
            raise InputError("There are no results to plot.")
        folder = folder_for([one.path for one in files], folder)
        captions = write_report(files, folder)
    return Plots(folder, folder / REPORT, {folder / name: caption for name, caption in captions.items()})


def plot(
    results: Results | AnyPath | Iterable[Results | AnyPath],
    folder: AnyPath | None = None,
    *,
    comm: Any = None,
) -> Plots:
    """Draw the figures of results, with theory where it is known, and a report.html. Every rank calls it.

    Args:
        results: `Results` or the name of their file; or several, which are compared.
        folder: where the files go; by default NAME-plots for NAME.h5, and compared-plots for several.
        comm: an mpi4py communicator; by default the world. Its first rank does the work.

    Raises:
        InputError: a file cannot be read, or the folder cannot be written.
    """
    with team_of(comm) as team:
        return team.decide(_plot, results, folder)


def _export(results: Results | AnyPath, path: AnyPath, variables: Any, overwrite: bool) -> Path:
    from fddft_mpi.workflows.export.exporting import export_results

    require_path(path, "path")
    names = [] if variables is None else list(map(str, listed(variables)))
    with contextlib.ExitStack() as stack:
        exported = export_results(_open(stack, results), path, names, overwrite)
    Progress(quiet=True).warn_of_each(exported.warnings)
    return exported.path


def export(
    results: Results | AnyPath,
    path: AnyPath,
    variables: str | Iterable[str] | None = None,
    *,
    comm: Any = None,
    overwrite: bool = False,
) -> Path:
    """Write variables for ParaView or as a table, and give the path of the new file. Every rank calls it.

    Args:
        results: `Results`, or the name of their file.
        path: the new file, which ends in .vtkhdf or .csv.
        variables: one name or several. By default a .vtkhdf file takes those on the grid, and a .csv file
            those with the axes of density_mean.
        comm: an mpi4py communicator; by default the world. Its first rank does the work.
        overwrite: replace a file at `path` even if it is no earlier export.

    Raises:
        InputError: a file or a variable cannot be used.
        RunError: the file could not be written.
    """
    with team_of(comm) as team:
        return team.decide(_export, results, path, variables, overwrite)
