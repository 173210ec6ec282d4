"""Running a case from Python."""

import os
from typing import Any, Literal

from fddft_mpi.case.case import Case
from fddft_mpi.case.loading import CaseSource, read_case
from fddft_mpi.engines.registry import require_simulated
from fddft_mpi.parallel.team import Team, world
from fddft_mpi.storage.results import Results, open_results
from fddft_mpi.workflows.driver import Request
from fddft_mpi.workflows.run.observables import Observables
from fddft_mpi.workflows.run.running import run_on
from fddft_mpi.workflows.stopping import Signals


def run(
    case: Case | CaseSource,
    path: str | os.PathLike[str] = "fddft.h5",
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
    if not isinstance(case, Case | str | os.PathLike):
        case = read_case(case, {})  # on every rank, since it may hold functions
    request = Request(
        read_case=lambda remembered: case if isinstance(case, Case) else read_case(case, {}, remembered),
        path=path,
        overwrite=overwrite,
        walltime=walltime,
        quiet=quiet,
    )
    potential_function = case.potential_function if isinstance(case, Case) else None
    with Signals().listening() as signals, Team(world() if comm is None else comm).together() as team:
        run_on(team, request, signals, source, observables, potential_function)
    return open_results(os.path.expanduser(path))  # noqa: PTH111
