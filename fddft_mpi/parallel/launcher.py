"""What the launcher says of this process, before MPI is asked. Imports nothing heavy.

A launcher's variables pass to every descendant of its tasks, so they alone do not make a process a rank.
"""

import contextlib
import os
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path

# (size, rank). mpirun inside a SLURM step inherits the step's variables, so its own come first.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_OTHER_RANKS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK")
_OF_MPIRUN = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALRANKID")
# Between them, these change with every launch.
_MARKS = (*sum(_LAUNCHERS, _OTHER_RANKS), *_OF_MPIRUN, "PMI_FD", "PMIX_NAMESPACE", "SLURM_TASK_PID")
_SHELLS = {"bash", "sh", "dash", "zsh", "ksh", "csh", "tcsh", "fish"}


def _number(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None


def words_of(file: Path) -> list[str]:
    """Of a process's `cmdline` or `environ`."""
    return os.fsdecode(file.read_bytes()).split("\0")[:-1]


def _marks(environment: Mapping[str, str]) -> list[str | None]:
    return [environment.get(name) for name in _MARKS]


def _forebears() -> Iterator[Path]:
    """The folders in /proc of the parent, its parent and so on, while they began with our launch's variables."""
    process = Path("/proc", str(os.getppid()))
    with contextlib.suppress(OSError):
        while _marks(os.environ) == _marks(
            dict(word.partition("=")[::2] for word in words_of(process / "environ"))
        ):
            yield process
            process = Path(
                "/proc", os.fsdecode((process / "stat").read_bytes()).rpartition(")")[2].split()[1]
            )


def _keeps_the_rank(process: Path) -> bool:
    """A shell that someone types into does, and so does a program that uses MPI itself. A wrapper hands it on."""
    with contextlib.suppress(OSError, ValueError):
        program, *options = words_of(process / "cmdline")
        if Path(program).name.lstrip("-") not in _SHELLS:
            return b"/mpi4py/MPI." in (process / "maps").read_bytes()
        has_script = "--rcfile" not in options and not all(word.startswith("-") for word in options)
        return not has_script and str((process / "fd/0").readlink()).startswith(("/dev/pts", "/dev/tty"))
    return False


def _has_lost_its_channel() -> bool:
    descriptor = _number("PMI_FD")
    if descriptor is None or "OMPI_COMM_WORLD_SIZE" in os.environ or "PMIX_RANK" in os.environ:
        return False
    with contextlib.suppress(OSError, OverflowError):
        return not stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    return True


def _has_left_a_terminal(forebears: list[Path]) -> bool:
    """As after `setsid` in the shell of srun --pty. In a container, the task is process 1."""
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID") or os.environ.keys() & _OF_MPIRUN:
        return False
    family = {os.getpid(), *(int(process.name) for process in forebears)}
    return not family & {_number("SLURM_TASK_PID"), 1}


def is_alone() -> bool:
    """Whether any variables of a launcher were meant for another process."""
    if os.environ.get("FDDFT_ALONE") or not any(_marks(os.environ)):
        return True
    forebears = list(_forebears())
    return _has_lost_its_channel() or _has_left_a_terminal(forebears) or any(map(_keeps_the_rank, forebears))


def _sizes() -> list[tuple[str, int]]:
    found = [] if is_alone() else [(size, _number(size)) for size, _ in _LAUNCHERS]
    return [(size, count) for size, count in found if count is not None]


def launched() -> tuple[str, int] | None:
    """The variable that gives the number of processes started for certain, and that number.

    PMI_SIZE without a way to reach its launcher may be left over, or come from one that only MPI knows.
    """
    has_channel = "PMI_FD" in os.environ or "PMI_PORT" in os.environ
    return next((found for found in _sizes() if has_channel or found[0] != "PMI_SIZE"), None)


def launcher_rank() -> int:
    if is_alone():
        return 0
    ranks = [rank for size, rank in _LAUNCHERS if size in os.environ] + list(_OTHER_RANKS)
    return next((rank for variable in ranks if (rank := _number(variable)) is not None), 0)


def may_have_company() -> bool:
    if sizes := _sizes():
        return sizes[0][1] > 1
    return not is_alone() and any(variable in os.environ for variable in _OTHER_RANKS)


def is_under_mpirun() -> bool:
    return bool(os.environ.keys() & _OF_MPIRUN)
