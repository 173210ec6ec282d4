"""The entry point: turns errors into one message and an exit status."""

import contextlib
import gc
import io
import os
import sys
import time
from collections.abc import Sequence

from fddft_mpi.cli.arguments import parse_arguments
from fddft_mpi.errors import FddftError, Stopped
from fddft_mpi.parallel.launcher import launcher_rank
from fddft_mpi.workflows.stopping import Signals

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def _dispatch(arguments: Sequence[str], speaks: bool, began: float) -> None:
    with contextlib.nullcontext() if speaks else contextlib.redirect_stdout(io.StringIO()):
        options = parse_arguments(arguments)
    options.began = began
    if hasattr(options.command, "execute_together"):
        # Before MPI starts: under MPICH a signal that comes earlier kills the job.
        signals = Signals()
        signals.install()
        from fddft_mpi.parallel.team import Team, world

        team = Team(world())
        with team.together():
            options.command.execute_together(options, team, signals)
    elif speaks:
        options.command.execute(options)


def program() -> int:
    """As a process of its own, which has no garbage to find among its imports, nor at its exit."""
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    began, speaks = time.monotonic(), launcher_rank() == 0
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a batch job's locale may lack ρ and ±
    try:
        _dispatch(sys.argv[1:] if arguments is None else arguments, speaks, began)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except FddftError as error:
        if os.environ.get("FDDFT_TRACEBACK"):
            raise
        if speaks:
            print(error if isinstance(error, Stopped) else f"error: {error}", file=sys.stderr, flush=True)
        else:
            time.sleep(0.5)  # a launcher may kill rank 0 as soon as another rank fails
        return error.exit_status
    return 0
