"""Rank 0's part in `rare`: it deals out the repeats and keeps their records."""

from collections.abc import Callable
from dataclasses import dataclass, field

from fddft_mpi.workflows.checkpoints import CheckpointClock
from fddft_mpi.workflows.driver import Driver
from fddft_mpi.workflows.rare.job import Job
from fddft_mpi.workflows.rare.record import FINISHED, Record
from fddft_mpi.workflows.workflow import Scheduler

_SPAN_SECONDS = 1.0  # between chances to stop, and to give an idle rank its next repeat


@dataclass
class Report:
    """Of one span, from some of the ranks."""

    finished: list[Record] = field(default_factory=list)
    busy: dict[int, float] = field(default_factory=dict)  # by rank: the share of its repeat that is done

    def __add__(self, other: "Report") -> "Report":
        return Report(self.finished + other.finished, self.busy | other.busy)


@dataclass
class Span:
    seconds: float
    starts: dict[int, int | Record]  # by rank: the index of a new repeat, or the record of one under way


class RepeatScheduler(Scheduler):
    def __init__(self, driver: Driver, job: Job, earlier: list[Record]) -> None:
        self._job, self._path, self._ranks = job, driver.path, driver.team.size
        self._finished = [record for record in earlier if record.stage == FINISHED]
        unfinished = [record for record in earlier if record.stage != FINISHED]
        fresh = set(range(job.repeats)) - {record.index for record in earlier}
        self._waiting: list[int | Record] = [*unfinished, *sorted(fresh)]
        self._busy: dict[int, float] = {}
        self.clock = CheckpointClock(driver.deadline, job.plan.settings.output.checkpoint_every, early=True)

    def _suspended(self) -> list[Record]:
        return [start for start in self._waiting if isinstance(start, Record)]

    def done(self) -> float:
        suspended = sum(record.done(self._job.plan.schedule.steps) for record in self._suspended())
        return (len(self._finished) + suspended + sum(self._busy.values())) / self._job.repeats

    def is_complete(self) -> bool:
        return len(self._finished) == self._job.repeats

    def next_span(self) -> Span | None:
        if not self._waiting and not self._busy:
            return None
        idle = [rank for rank in range(self._ranks) if rank not in self._busy]
        starts = dict(zip(idle, self._waiting, strict=False))
        del self._waiting[: len(starts)]
        return Span(min(_SPAN_SECONDS, self.clock.interval, self.clock.spare_seconds() / 2), starts)

    def record(self, report: Report) -> None:
        self._finished += report.finished
        self._busy = report.busy

    def write(self, under_way: list[Record] | None, confirm: Callable[[], None]) -> None:
        from fddft_mpi.workflows.rare.file import write_rare  # the other ranks load this module, but not HDF5

        records = self._finished + self._suspended() + (under_way or [])
        write_rare(self._path, self._job, sorted(records, key=lambda one: one.index), self._ranks, confirm)
