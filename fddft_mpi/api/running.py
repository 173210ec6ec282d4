"""The commands that write a results file, from Python."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from fddft_mpi.api.arguments import AnyPath, listed, opened, reader_of, require_path, team_of, whole
from fddft_mpi.case.case import Case
from fddft_mpi.case.loading import CaseSource, read_case
from fddft_mpi.engines.registry import require_simulated
from fddft_mpi.errors import InputError
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.driver import Request
from fddft_mpi.workflows.run.observables import Observables
from fddft_mpi.workflows.run.running import run_on
from fddft_mpi.workflows.stopping import Signals


def _request(
    case: Case | CaseSource, path: AnyPath, overwrite: bool, walltime: str | float | None, quiet: bool
) -> Request:
    require_path(path, "path")
    return Request(reader_of(case), path, overwrite=overwrite, walltime=walltime, quiet=quiet)


def _own_case(case: Case | CaseSource) -> Case | None:
    """What may hold functions is read on every rank. A file holds none."""
    if isinstance(case, str | os.PathLike):
        return None
    return case if isinstance(case, Case) else read_case(case, {})


def run(
    case: Case | CaseSource,
    path: AnyPath = "fddft.h5",
    *,
    source: Literal["fields", "particles"] = "fields",
    comm: Any = None,
    observables: Observables | None = None,
    overwrite: bool = False,
    walltime: str | float | None = None,
    quiet: bool = False,
) -> Results:
    """Run a case into a results file, or carry on from what the file holds. Every rank calls it.

    Args:
        case: a `Case`, or anything that `load_case` takes.
        path: the results file.
        source: "particles" runs the case by Brownian dynamics, with the same statistics.
        comm: an mpi4py communicator; by default the world.
        observables: functions by name. Each takes one density of the grid's shape and gives a number or an
            array; the file gets NAME_mean and NAME_variance along time, with their errors.
        overwrite: start afresh, whatever the file holds.
        walltime: seconds, or text such as "2:00:00"; by default, until the SLURM job ends.
        quiet: print only warnings.

    Raises:
        InputError: the case or the file cannot be used.
        RunError: a trajectory blew up, or the file could not be written.
        Stopped: a signal or the time limit came; the run is saved.
    """
    require_simulated(source)
    own_case = _own_case(case)
    request = _request(own_case or case, path, overwrite, walltime, quiet)
    with Signals().listening() as signals, team_of(comm) as team:
        run_on(team, request, signals, source, observables, own_case)
    return opened(path)


def run_rare(
    case: Case | CaseSource,
    path: AnyPath = "rare.h5",
    *,
    repeats: int = 16,
    walkers: int = 96,
    progress: Literal["auto", "nucleus", "observable"] = "auto",
    part: bool = False,
    comm: Any = None,
    overwrite: bool = False,
    walltime: str | float | None = None,
    quiet: bool = False,
) -> Results:
    """Find the mean time to statistics.first_passage, where waiting would take too long. Every rank calls it.

    Args:
        case: a `Case`, or anything that `load_case` takes.
        path: the results file. It carries on from what the file holds.
        repeats: independent ensembles, which the ranks share out. More of them extend a file.
        walkers: trajectories in each, best a multiple of 16.
        progress: what the levels are placed along; "auto" takes the critical nucleus if there is one.
        part: the file is for `merge`, and needs no mean time of its own.
        comm, overwrite, walltime, quiet: as for `run`.

    Raises:
        InputError, RunError, Stopped: as `run` does. A RunError also says if too few walkers arrived.
    """
    from fddft_mpi.workflows.rare import running

    if progress not in ("auto", "nucleus", "observable"):
        raise InputError(f'progress is {progress!r}. It must be "auto", "nucleus" or "observable".')
    splitting = running.Splitting(whole(repeats, "repeats"), whole(walkers, "walkers"), progress, part)
    own_case = _own_case(case)
    request = _request(own_case or case, path, overwrite, walltime, quiet)
    with Signals().listening() as signals, team_of(comm) as team:
        running.run_rare(team, request, splitting, signals, own_case)
    return opened(path)


def phase_diagram(
    case: Case | CaseSource,
    path: AnyPath = "phase-diagram.h5",
    *,
    comm: Any = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> Results:
    """Work out a fluid's phase diagram, its landscapes and its critical nucleus. Every rank calls it.

    Args:
        case: a `Case`, or anything that `load_case` takes.
        path: the results file. One that holds this fluid already is left alone.
        comm: an mpi4py communicator; by default the world. Its first rank does the work.
        overwrite, quiet: as for `run`.

    Raises:
        InputError: the case or the file cannot be used.
        RunError: the file could not be written.
    """
    from fddft_mpi.workflows.phases.running import run_phase_diagram

    request = _request(case, path, overwrite, None, quiet)
    with team_of(comm) as team:
        team.decide(run_phase_diagram, request)
    return opened(path)


def import_lammps(
    dumps: AnyPath | Iterable[AnyPath],
    case: Case | CaseSource,
    path: AnyPath = "lammps.h5",
    *,
    types: int | str | Iterable[int | str] | Mapping[str, int | str | Iterable[int | str]] = (),
    step_time: float | None = None,
    first_step: int | None = None,
    join: bool = False,
    separate: bool = False,
    comm: Any = None,
    overwrite: bool = False,
    walltime: str | float | None = None,
    quiet: bool = False,
) -> Results:
    """Bin LAMMPS text dumps, one trajectory each, into the statistics of a run. Every rank calls it.

    Args:
        dumps: one file or several, plain or gzipped.
        case: gives the grid and the times; a `Case`, or anything that `load_case` takes.
        path: the results file. It carries on from what the file holds.
        types: count only these atom types or labels. For a mixture, those of each species, as in
            {"a": [1, 3], "b": 2}; those under "_" are left out. By default 1, 2, ... are the species in order.
        step_time: the time that a step of LAMMPS stands for; by default time.step.
        first_step: the step that is t = 0; by default each dump's first frame.
        join: the dumps are parts of one trajectory: by rank, by frame or by restart.
        separate: each dump is a trajectory, even if they look like parts.
        comm: an mpi4py communicator; by default the world. Its first rank does the work.
        overwrite, walltime, quiet: as for `run`.

    Raises:
        InputError, RunError, Stopped: as `run` does.
    """
    from fddft_mpi.workflows.lammps.importing import DumpOptions, import_dumps

    first = None if first_step is None else whole(first_step, "first_step")
    if isinstance(types, Mapping):
        types = [f"{name}={','.join(map(str, listed(own)))}" for name, own in types.items()]
    options = DumpOptions(_names(dumps), list(map(str, listed(types))), step_time, first, join, separate)
    request = _request(case, path, overwrite, walltime, quiet)
    with Signals().listening() as signals, team_of(comm) as team:
        team.decide(import_dumps, request, options, signals)
    return opened(path)


def _names(dumps: Any) -> list[str]:
    names = listed(dumps)
    for name in names:
        require_path(name, "Each of dumps")
    return [os.path.expanduser(name) for name in names]  # noqa: PTH111
