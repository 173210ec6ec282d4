"""What a workflow supplies to the driver. The work goes in spans, between which it can be saved."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from fddft_mpi.case.case import Case
from fddft_mpi.workflows.checkpoints import CheckpointClock

if TYPE_CHECKING:
    from fddft_mpi.storage.results import Results

Job = TypeVar("Job")


class Scheduler(ABC):
    """Rank 0's part of the work: it deals out the spans and holds all that has been gathered."""

    clock: CheckpointClock

    @abstractmethod
    def done(self) -> float:
        """The share of the work."""

    @abstractmethod
    def is_complete(self) -> bool: ...

    @abstractmethod
    def record(self, report: Any) -> None:
        """Take in what all ranks made of a span."""

    @abstractmethod
    def write(self, under_way: Any, confirm: Callable[[], None]) -> None:
        """Write the file. `under_way` comes from `Workflow.collect`, and is None at the end."""

    def resume_message(self, path: Path) -> str:
        return f"Resuming {path} from {self.done():.1%}."


class Workflow(ABC, Generic[Job]):
    """Every rank has one. The driver calls these methods in the order in which they stand."""

    # A user's functional can fail for a passing reason, so the work up to that span is worth a copy of the state.
    saves_on_failure = False

    @abstractmethod
    def prepare(self, case: Case) -> Job:
        """On rank 0: refuse the case, or give the job that is sent to every rank. Loads no numba."""

    @abstractmethod
    def is_finished(self, job: Job, earlier: "Results") -> bool:
        """On rank 0: refuse a file of another job, and say so if there is nothing to do."""

    @abstractmethod
    def admit(self, job: Job) -> None:
        """On rank 0, with the lock held: refuse a job that will not fit, and announce one that will."""

    @abstractmethod
    def load(self, job: Job) -> None:
        """On every rank: make ready to work, through `Driver.load_kernels`."""

    @abstractmethod
    def begin(self, job: Job, earlier: "Results | None") -> Scheduler:
        """On rank 0: take in what the file holds already."""

    @abstractmethod
    def next_span(self) -> Any:
        """On every rank: agree on the next piece of work, or on None if there is no more."""

    @abstractmethod
    def advance(self, span: Any) -> Any:
        """On every rank, without messages: do this rank's part, and give its report."""

    def combine(self, ours: Any, theirs: Any) -> Any:
        """Add the report of the ranks that come next."""
        return ours + theirs

    def undo(self) -> bool:
        """On every rank, after a failure, if it `saves_on_failure`: go back to the start of the span, if it can."""
        return False

    def collect(self) -> Any:
        """On every rank, before a checkpoint: bring the work that is under way to rank 0."""
        return None

    @abstractmethod
    def conclude(self, results: "Results") -> None:
        """On rank 0, with the lock released: show the finished file."""
