"""What the launcher says of this process, before MPI is asked. Imports nothing heavy."""

import os

# (size, rank). mpirun inside a SLURM step inherits the step's variables, so its own come first.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_OTHER_RANKS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK")


def _number(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None


def launched() -> tuple[str, int] | None:
    """The variable that gives the number of processes started, and that number."""
    return next(((size, count) for size, _ in _LAUNCHERS if (count := _number(size)) is not None), None)


def launcher_rank() -> int:
    ranks = [rank for size, rank in _LAUNCHERS if size in os.environ] + list(_OTHER_RANKS)
    return next((rank for variable in ranks if (rank := _number(variable)) is not None), 0)


def may_have_company() -> bool:
    found = launched()
    return found[1] > 1 if found else any(variable in os.environ for variable in _OTHER_RANKS)
