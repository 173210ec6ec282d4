"""`fddft check` from Python."""

from dataclasses import dataclass
from typing import Any

from fddft_mpi import notebook
from fddft_mpi.api.arguments import reader_of, team_of
from fddft_mpi.case.case import Case
from fddft_mpi.case.loading import CaseSource


@dataclass(frozen=True, repr=False)
class Check:
    """What a case will need. It prints as the command does."""

    step: float
    steps: int
    samples: int
    particles_per_cell: float
    memory_bytes: float  # on each rank
    file_bytes: float
    seconds: float  # on one core; NaN if the trial failed
    warnings: list[str]
    rows: dict[str, str]  # the lines of the command, by their labels
    _text: str

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        title = notebook.heading("What the case will need")
        return notebook.block(title, notebook.table(self.rows.items()), notebook.warnings(self.warnings))


def _check(case: Case | CaseSource) -> Check:
    from fddft_mpi.workflows.run import estimate

    found = estimate.check(reader_of(case)(None))
    plan, budget = found.plan, found.budget
    return Check(
        step=float(plan.schedule.step),
        steps=int(plan.schedule.steps),
        samples=len(plan.schedule.times),
        particles_per_cell=float(plan.particles_per_cell),
        memory_bytes=budget.rank_bytes,
        file_bytes=budget.file_bytes,
        seconds=found.seconds,
        warnings=found.warnings,
        rows=found.rows,
        _text=str(found),
    )


def check(case: Case | CaseSource, *, comm: Any = None) -> Check:
    """Find a case's step, memory, file size and time, from a short trial. It writes nothing. Every rank calls it.

    Args:
        case: a `Case`, or anything that `load_case` takes.
        comm: an mpi4py communicator; by default the world. Its first rank does the work.

    Raises:
        InputError: a run would refuse the case.
    """
    with team_of(comm) as team:
        return team.decide(_check, case)
