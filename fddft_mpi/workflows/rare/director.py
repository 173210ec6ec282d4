"""Rank 0's part in `rare`: it deals out the repeats, keeps their records and owns the file."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from fddft_mpi.errors import FddftError, RunError, Stopped
from fddft_mpi.workflows.progress import Progress
from fddft_mpi.workflows.rare.job import Job
from fddft_mpi.workflows.rare.record import FINISHED, Record

if TYPE_CHECKING:
    from fddft_mpi.storage.lock import Lock

_SPAN_SECONDS = 1.0  # between chances to stop, and to give an idle rank its next repeat
_FIRST_CHECKPOINT_SECONDS = 5.0


@dataclass
class Report:
    """Of one span, from some of the ranks."""

    finished: list[Record] = field(default_factory=list)
    busy: dict[int, float] = field(default_factory=dict)  # by rank: the share of its repeat that is done
    signal: str | None = None
    failure: FddftError | None = None

    def __add__(self, other: "Report") -> "Report":
        return Report(
            self.finished + other.finished,
            self.busy | other.busy,
            self.signal or other.signal,
            self.failure or other.failure,
        )


@dataclass
class Orders:
    seconds: float
    starts: dict[int, int | Record]  # by rank: the index of a new repeat, or the record of one under way


class RareDirector:
    def __init__(
        self, job: Job, path: Path, lock: "Lock", ranks: int, deadline: float, progress: Progress
    ) -> None:
        self._job, self._path, self._lock, self._ranks, self._progress = job, path, lock, ranks, progress
        self._finished: list[Record] = []
        self._waiting: list[int | Record] = []
        self._busy: dict[int, float] = {}
        self._signal: str | None = None
        self._interval, now = job.plan.settings.output.checkpoint_every, time.monotonic()
        self._next_checkpoint = now + min(self._interval, _FIRST_CHECKPOINT_SECONDS)
        self._deadline = deadline - min(30.0, 0.05 * max(deadline - now, 0))
        self._save_seconds = 0.2

    def begin(self, earlier: list[Record]) -> None:
        self._finished = [record for record in earlier if record.stage == FINISHED]
        fresh = set(range(self._job.repeats)) - {record.index for record in earlier}
        self._waiting = [*(record for record in earlier if record.stage != FINISHED), *sorted(fresh)]
        if earlier:
            self._progress.say(f"Resuming {self._path} from {self._done():.1%}.")
        self._lock.progress = self._done()

    def start_clock(self) -> None:
        """Once the kernels are compiled, which is no guide to the time left."""
        self._progress.start(self._done())

    def _parked(self) -> list[Record]:
        return [start for start in self._waiting if isinstance(start, Record)]

    def _done(self) -> float:
        parked = sum(record.done(self._job.plan.schedule.steps) for record in self._parked())
        return (len(self._finished) + parked + sum(self._busy.values())) / self._job.repeats

    def _spare_seconds(self) -> float:
        return self._deadline - time.monotonic() - 2 * self._save_seconds

    def next_span(self) -> Orders | None:
        if not self._waiting and not self._busy:
            return None
        idle = [rank for rank in range(self._ranks) if rank not in self._busy]
        starts = dict(zip(idle, self._waiting, strict=False))
        del self._waiting[: len(starts)]
        return Orders(min(_SPAN_SECONDS, self._interval, self._spare_seconds() / 2), starts)

    def record(self, report: Report) -> bool:
        """Take in a span. Gives whether to save now."""
        if report.failure:
            raise report.failure
        self._finished += report.finished
        self._busy = report.busy
        self._lock.progress = self._done()
        self._progress.update(self._lock.progress)
        if len(self._finished) == self._job.repeats:
            return False
        self._signal = report.signal or ("the time limit" if self._spare_seconds() <= 0.02 else None)
        return bool(self._signal) or time.monotonic() >= self._next_checkpoint

    def save(self, under_way: list[Record]) -> None:
        """Raises `Stopped` if that was the reason."""
        from fddft_mpi.workflows.rare.file import write_rare

        began = time.monotonic()
        records = sorted(self._finished + self._parked() + under_way, key=lambda record: record.index)
        try:
            write_rare(self._path, self._job, records, self._ranks, self._lock.confirm)
        except OSError as error:
            kept = "The last checkpoint is whole" if self._path.exists() else "Nothing was saved"
            raise RunError(
                f"Cannot write {self._path}: {error.strerror or error}. {kept}. "
                "Make room, and run the same command again."
            ) from error
        now = time.monotonic()
        self._save_seconds, self._next_checkpoint = max(now - began, self._save_seconds), now + self._interval
        if self._signal:
            raise Stopped(
                f"Stopped by {self._signal} at {self._done():.1%}, and saved in {self._path}. "
                "Run the same command again to carry on."
            )
