"""Tells one command that a launcher has started many times from a farm of tasks, each with its own."""

import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from fddft_mpi.parallel import launcher, slurm

_MPIRUNS = ("mpirun", "mpiexec", "prterun", "orterun")


def _mpirun_was_given(arguments: list[str]) -> bool:
    """Only its own node can see it. In a job it is no ancestor, since it starts its ranks through srun."""
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, ValueError):
            program, *words = launcher.words_of(process / "cmdline")
            if (
                Path(program).name.startswith(_MPIRUNS)
                and words[(start := len(words) - len(arguments)) :] == arguments
                and start > 0
                and Path(words[start - 1]).name in _own_names()
                and ":" not in words
                and (process / "cwd").samefile(".")
            ):
                return True
    return False


def _own_names() -> set[str]:
    return {Path(sys.orig_argv[0]).name, Path(sys.argv[0]).name, "fddft_mpi"}


def is_spare_copy(arguments: Sequence[str]) -> bool:
    """True only if the launcher's first process is known to have this very command."""
    if launcher.launcher_rank() == 0 or list(arguments) != sys.argv[1:]:  # a script chose them
        return False
    if launcher.is_under_mpirun():
        return _mpirun_was_given(sys.argv[1:])
    is_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid()) and "SLURM_HET_SIZE" not in os.environ
    return is_task and slurm.step_name() in _own_names()
