"""Takes a workflow from its request to its file: the lock, signals, the deadline, checkpoints and progress.

Imports are local, so that bad input is refused before numba loads, and only rank 0 loads HDF5.
"""

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from fddft_mpi.case.case import Case
from fddft_mpi.case.schema import Settings
from fddft_mpi.errors import FddftError, Stopped
from fddft_mpi.parallel.team import Team, portable
from fddft_mpi.workflows.checkpoints import explaining_write_errors
from fddft_mpi.workflows.memory import require_grid_fits
from fddft_mpi.workflows.progress import Progress
from fddft_mpi.workflows.stopping import JobLimit, Signals, parse_duration
from fddft_mpi.workflows.workflow import Job, Scheduler, Workflow

if TYPE_CHECKING:
    from fddft_mpi.storage.lock import Lock
    from fddft_mpi.storage.results import Results

T = TypeVar("T")


@dataclass
class Request:
    """`read_case` is called on rank 0 alone, with the settings that the file already holds, if any."""

    read_case: Callable[[Settings | None], Case]
    path: str | os.PathLike[str]
    overwrite: bool = False
    walltime: str | float | None = None
    quiet: bool = False
    warns: bool = True
    began: float = field(default_factory=time.monotonic)


@dataclass
class _Outcome:
    """Of one span, from a range of ranks."""

    report: Any = None
    signal: str | None = None
    failure: FddftError | None = None


def _combine(workflow: Workflow[Job], ours: _Outcome, theirs: _Outcome) -> _Outcome:
    failure = ours.failure or theirs.failure
    report = None if failure else workflow.combine(ours.report, theirs.report)
    return _Outcome(report, ours.signal or theirs.signal, failure)


class Driver:
    """Every rank makes one and calls `run`. Only rank 0 resolves `path` and knows the `deadline`."""

    # On rank 0 alone.
    _lock: "Lock"
    _earlier: "Results | None"
    _scheduler: Scheduler

    def __init__(self, team: Team, request: Request, signals: Signals) -> None:
        self.team, self.request, self.signals = team, request, signals
        self.progress = Progress(request.quiet, request.warns)
        self.path, self.deadline = Path(request.path), math.inf
        self._leads_node, self.ranks_on_node = team.place_on_node()
        self._cleanup = contextlib.ExitStack()
        self._stopped_by: str | None = None
        self._limit: JobLimit | None = None

    def run(self, workflow: Workflow[Job]) -> None:
        """Raises `InputError`, `RunError` or `Stopped` on every rank alike. Call it within `team.together()`."""
        with self._cleanup:
            self._cleanup.callback(self.progress.close)
            job = self.team.decide(self._prepare, workflow)
            if job is not None:
                workflow.load(job)
                self.team.decide(self._begin, workflow, job)
                self._work(workflow)
        self.team.decide(self._conclude, workflow)

    def load_kernels(self, make: Callable[[], T]) -> T:
        """Gives what `make` gives. It must call every kernel that the work will call.

        All ranks load what is cached. Failing that, rank 0 compiles, then one rank on each node, whose CPU
        may differ.
        """
        from fddft_mpi.simd.compiling import only_from_cache

        made: list[T] = []

        def take_turn(is_my_turn: bool) -> None:
            if is_my_turn and not made:
                made.append(make())

        def load() -> None:
            with only_from_cache():
                take_turn(True)

        self.team.everywhere(load)
        for is_my_turn in (self.team.rank == 0, self._leads_node, True):
            self.team.everywhere(take_turn, is_my_turn)
        return made[0]

    def at_exit(self, callback: Callable[[], None]) -> None:
        """However the run ends, while the lock is still held."""
        self._cleanup.callback(callback)

    def _tidy(self) -> None:
        from fddft_mpi.storage.companion import remove_unneeded

        with contextlib.suppress(FddftError, OSError):  # another run may have taken the file over
            self._lock.confirm()
            remove_unneeded(self.path)

    def _prepare(self, workflow: Workflow[Job]) -> Job | None:
        """Everything that can refuse the request. None if the file holds it already."""
        from fddft_mpi.storage import destination

        request = self.request
        if request.walltime is not None:
            self.deadline = request.began + parse_duration(request.walltime)
        self.path = destination.resolve(request.path)
        case = destination.case_for(self.path, request.read_case, request.overwrite)
        require_grid_fits(case.settings)
        job = workflow.prepare(case)
        is_finished = functools.partial(workflow.is_finished, job)
        claimed = destination.claim(self.path, request.overwrite, is_finished, self._cleanup)
        if claimed is None:
            return None
        self._lock, self._earlier = claimed
        self._tidy()  # what a kill has left must not count against the room on the disk
        self.at_exit(self._tidy)
        workflow.admit(job)
        if self.deadline == math.inf:
            self._limit = JobLimit()
            self.deadline = self._limit.end
        return job

    def _begin(self, workflow: Workflow[Job], job: Job) -> None:
        with explaining_write_errors(self.path):  # of scratch files
            self._scheduler = workflow.begin(job, self._earlier)
        if self._earlier is not None:
            self._earlier.close()
            self.progress.say(self._scheduler.resume_message(self.path))
        self._lock.progress = self._scheduler.done()
        self.progress.start(self._lock.progress)

    def _work(self, workflow: Workflow[Job]) -> None:
        while (span := workflow.next_span()) is not None:
            try:
                outcome = _Outcome(workflow.advance(span))
            except Exception as error:
                outcome = _Outcome(failure=portable(error, self.team.rank))
            outcome.signal = self.signals.received
            outcome = self.team.reduce(outcome, functools.partial(_combine, workflow))
            if workflow.saves_on_failure:
                self._save_if_failed(workflow, outcome.failure)
            if self.team.decide(self._record, outcome):
                self.team.decide(self._save, workflow.collect())
        self.team.decide(self._save, None)

    def _save_if_failed(self, workflow: Workflow[Job], failure: FddftError | None) -> None:
        team = self.team
        if not team.decide(lambda: failure is not None and self._scheduler.done() > 0):
            return
        if team.broadcast(team.reduce(workflow.undo(), min)):
            team.decide(self._save, workflow.collect())
            team.decide(lambda: self.progress.say(f"The work up to the error is saved in {self.path}."))

    def _record(self, outcome: _Outcome) -> bool:
        """Gives whether to write a checkpoint now."""
        if outcome.failure:
            raise outcome.failure
        scheduler = self._scheduler
        with explaining_write_errors(self.path):
            scheduler.record(outcome.report)
        self._lock.progress = scheduler.done()
        self.progress.update(self._lock.progress)
        if scheduler.is_complete():
            return False
        if (
            self._limit
            and not outcome.signal
            and (self._limit.is_stale() or scheduler.clock.is_out_of_time())
        ):
            self._follow(self._limit)
        self._stopped_by = outcome.signal or ("the time limit" if scheduler.clock.is_out_of_time() else None)
        return self._stopped_by is not None or scheduler.clock.is_due()

    def _follow(self, limit: JobLimit) -> None:
        """A job's limit can be changed while it runs, by whole minutes. Less is the rounding of the answer."""
        if not math.isclose(limit.ask(), self.deadline, rel_tol=0, abs_tol=30):
            self.deadline = limit.end
            self._scheduler.clock.end_by(self.deadline)

    def _save(self, under_way: Any) -> None:
        """Raises `Stopped` if that was the reason."""
        began, scheduler = time.monotonic(), self._scheduler
        with explaining_write_errors(self.path):
            scheduler.write(under_way, self._lock.confirm)
        scheduler.clock.note_checkpoint(time.monotonic() - began, scheduler.done())
        if self._stopped_by:
            raise Stopped(
                f"Stopped by {self._stopped_by} at {scheduler.done():.1%}, and saved in {self.path}. "
                "Run the same command again to carry on."
            )

    def _conclude(self, workflow: Workflow[Job]) -> None:
        from fddft_mpi.storage.results import Results

        with Results(self.path) as results:
            workflow.conclude(results)
