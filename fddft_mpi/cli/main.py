"""The entry point: turns errors into one message and an exit status."""

import contextlib
import gc
import io
import os
import shlex
import sys
import time
from argparse import Namespace
from collections.abc import Sequence

from fddft_mpi.cli.arguments import parse_arguments
from fddft_mpi.errors import FddftError, InputError, Replaced, Stopped
from fddft_mpi.parallel.copies import is_spare_copy
from fddft_mpi.parallel.launcher import launcher_rank
from fddft_mpi.workflows.stopping import Signals, doubt_about_walltime

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_FRESH_STARTS = 3


class _Invocation:
    """`speaks` is false where another process will say the same."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self._arguments, self._began = list(arguments), time.monotonic()
        self.speaks = launcher_rank() == 0

    def _parse(self) -> Namespace:
        said = io.StringIO()
        try:
            with contextlib.nullcontext() if self.speaks else contextlib.redirect_stdout(said):
                return parse_arguments(self._arguments)
        except (FddftError, SystemExit):
            self.speaks = not is_spare_copy(self._arguments)
            print(said.getvalue() * self.speaks, end="")
            raise

    def dispatch(self) -> None:
        options = self._parse()
        options.began = self._began
        if hasattr(options.command, "execute_together"):
            self._execute_together(options)
        elif not is_spare_copy(self._arguments):
            self.speaks = True
            _explain_walltime(options)
            _execute_afresh(options)

    def _execute_together(self, options: Namespace) -> None:
        # Before MPI starts: under MPICH a signal that comes earlier kills the job.
        signals = Signals()
        signals.install()
        from fddft_mpi.parallel.team import Team, world

        team = Team(world())
        self.speaks = team.rank == 0
        with team.together():
            team.everywhere(self._require_command, team.broadcast(self._arguments))
            if self.speaks:
                _explain_walltime(options)
            options.command.execute_together(options, team, signals)

    def _require_command(self, first: list[str]) -> None:
        if first != self._arguments:
            raise InputError(
                f"The ranks share one run, but one was given `{shlex.join(first)}` and another "
                f"`{shlex.join(self._arguments)}`. If each is to run on its own, set FDDFT_ALONE=1."
            )


def _explain_walltime(options: Namespace) -> None:
    if doubt := doubt_about_walltime(getattr(options, "walltime", None) or ""):
        print(f"warning: {doubt}", file=sys.stderr)


def _execute_afresh(options: Namespace) -> None:
    """A command that meets a new checkpoint begins again, so that it never mixes two."""
    for _ in range(_FRESH_STARTS):
        with contextlib.suppress(Replaced):
            options.command.execute(options)
            return
    options.command.execute(options)


def program() -> int:
    """As a process of its own, which has no garbage to find among its imports, nor at its exit."""
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    invocation = _Invocation(sys.argv[1:] if arguments is None else arguments)
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a batch job's locale may lack ρ and ±
    try:
        invocation.dispatch()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except FddftError as error:
        if os.environ.get("FDDFT_TRACEBACK"):
            raise
        if invocation.speaks:
            print(error if isinstance(error, Stopped) else f"error: {error}", file=sys.stderr, flush=True)
        else:
            time.sleep(0.5)  # a launcher may kill rank 0 as soon as another rank fails
        return error.exit_status
    return 0
