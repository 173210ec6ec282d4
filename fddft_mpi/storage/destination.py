"""Whether a run may write a file, and what it finds there."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from fddft_mpi.case.case import Case, differences
from fddft_mpi.case.loading import stored_settings
from fddft_mpi.case.releases import carried_on
from fddft_mpi.case.schema import Settings
from fddft_mpi.engines.registry import usual_engine
from fddft_mpi.errors import InputError
from fddft_mpi.storage.lock import Lock
from fddft_mpi.storage.results import Results

_REMEDY = "Choose another file with -o, or replace it with --overwrite."


def resolve(path: str | os.PathLike[str]) -> Path:
    """Through symbolic links, so that the rename lands on the file and leaves the link."""
    path = Path(path).expanduser()
    path = Path(os.path.realpath(path)) if os.path.islink(path) else path  # noqa: PTH114
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110
        raise InputError(
            f"The output {path} is a folder or a device. Name a file, such as {path / 'results.h5'}."
        )
    return path


def finished_path(path: Path) -> Path:
    """Where a finished run stays while it is carried on."""
    return path.with_name(f"{path.name}.finished")


def take(path: Path) -> Lock:
    try:
        return Lock(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path.name} in the folder {path.parent}: {error.strerror}. "
            "Create the folder or make room in it, or choose another with -o."
        ) from None


def existing(path: Path) -> Results | None:
    """The results that are there, if any."""
    try:
        return Results(path) if os.path.exists(path) else None  # noqa: PTH110
    except InputError as error:
        raise InputError(f"{error} It was left as it is. {_REMEDY}") from None


def claim(
    path: Path, overwrite: bool, is_finished: Callable[[Results], bool], cleanup: contextlib.ExitStack
) -> tuple[Lock, Results | None] | None:
    """The lock, and the results to carry on from; or None if they are finished. `is_finished` may refuse them.

    The first look takes no lock, so that a finished file in a read-only folder is recognised. The second
    sees what another run may have written in between.
    """

    def look() -> Results | None:
        earlier = None if overwrite else existing(path)
        return None if earlier is None else cleanup.enter_context(earlier)

    if (earlier := look()) is not None:
        if is_finished(earlier):
            return None
        earlier.close()
    lock = take(path)
    cleanup.callback(lock.release)
    if (earlier := look()) is not None and is_finished(earlier):
        return None
    return lock, earlier


def trajectories_begun(results: Results) -> int:
    with results.intact() as file:
        return int(file["sample_count"][0])


def settings_of(results: Results) -> Settings:
    return stored_settings(results.attrs, results.path)


def case_for(path: Path, read_case: Callable[[Settings | None], Case], overwrite: bool) -> Case:
    """A run that is there stands in for field files that are gone, and for defaults that have changed.

    One that is carried on to a later end keeps its step and its sampling interval.
    """
    try:
        with Results(path) as results:
            stored, attrs = settings_of(results), results.attrs
            with results.intact() as file:
                was_shorter = "restart" in file and "carried_on" in file["restart"].attrs
    except InputError:
        return read_case(None)
    case = read_case(stored)
    engine = usual_engine(attrs["source"])
    chose_step = engine is None or engine.simulates  # an import has the step of its dumps
    if overwrite:
        return case
    if stored.output.keep_final and case.output.keep_final is None:
        case = case.replace({"output.keep_final": True})
    if engine and engine.simulates and (was_shorter or case.time.end > stored.time.end):
        times = {f"time.{key}": key for key in ("step", "sample_every") if getattr(case.time, key) is None}
        case = case.replace({name: getattr(stored.time, key) for name, key in times.items()})
    return carried_on(case, stored, attrs["first_format_version"], chose_step)


def observables_of(results: Results) -> dict[str, tuple[int, ...]]:
    with results.intact() as file:
        return {
            name: tuple(shape[:].tolist()) for name, shape in file["restart"].get("observables", {}).items()
        }


def require_source(results: Results, source: str) -> None:
    if results.attrs["source"] != source:
        raise InputError(
            f"{results.path} holds results of {results.attrs['source']}, not {source}. {_REMEDY}"
        )


def require_final_states(results: Results) -> None:
    if results.attrs["trajectories"] and "final_density" not in results:
        raise InputError(
            f"output.keep_final is true, but {results.path} has not kept the final states of its "
            f"{results.attrs['trajectories']} trajectories. Remove the key, or run them again with --overwrite."
        )


def require_same_case(
    results: Results, settings: Settings, observables: dict[str, tuple[int, ...]], source: str
) -> None:
    """The file must hold the first trajectories of this very run."""
    require_source(results, source)
    stored = settings_of(results)
    found, ours, theirs = differences(stored, settings), settings.ensemble, stored.ensemble
    if theirs.first != ours.first:
        found.append(f"ensemble.first: {theirs.first}, not {ours.first}")
    held = trajectories_begun(results) if theirs.target_error else theirs.trajectories
    if held > ours.trajectories:
        found.append(f"ensemble.trajectories: {held}, more than {ours.trajectories}")
    if (observed := observables_of(results)) != observables:
        found.append(f"observables: {observed}, not {observables}")
    with results.intact() as file:
        earlier, origin = file["restart/earlier"][:], file["restart"].attrs["origin"]
        if len(earlier) > 1 or (len(earlier) and earlier[0, 1] != origin):
            found.append("ensemble.first: it was merged from parts with gaps; carry each on, and merge again")
    if found:
        aside = finished_path(results.path)
        note = f" The finished run that it carries on is in {aside}." if aside.exists() else ""
        raise InputError(
            f"{results.path} holds another case. It has\n  " + "\n  ".join(found) + f"\n{_REMEDY}{note}"
        )
