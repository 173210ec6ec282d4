"""`rare` as a workflow. A repeat lives on one rank at a time, and all ranks report after each span.

Imports are local, so that bad input is refused before numba loads, and only rank 0 loads HDF5.
"""

import copy
import operator
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fddft_mpi.case.case import Case
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.registry import lend_functions
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.parallel.team import Team
from fddft_mpi.workflows.driver import Driver, Request
from fddft_mpi.workflows.memory import require_memory
from fddft_mpi.workflows.rare.job import SHOTS, Job, make_job
from fddft_mpi.workflows.rare.record import FINISHED, Record
from fddft_mpi.workflows.rare.scheduler import RepeatScheduler, Report, Span
from fddft_mpi.workflows.stopping import Signals
from fddft_mpi.workflows.workflow import Workflow

if TYPE_CHECKING:
    from fddft_mpi.storage.results import Results
    from fddft_mpi.workflows.rare.weighted_ensemble.repeat import Repeat


@dataclass(frozen=True)
class Splitting:
    repeats: int
    walkers: int
    progress: str = "auto"
    is_part: bool = False  # of a merge, so it needs no estimate of its own


def _require_room(job: Job, ranks: int, ranks_on_node: int) -> None:
    """Lines of descent soon merge, so a repeat holds a few whole paths. Rank 0 gathers them to save them."""
    samples = len(job.plan.schedule.times)
    frames = (16 * job.walkers + 4 * samples) * (min(ranks_on_node, job.repeats) + min(ranks, job.repeats))
    frames += 2 * (min(job.kept_paths, job.repeats) * samples + job.repeats * (samples + SHOTS))
    needed = 8 * (frames * (job.plan.width + 1) + 10 * job.repeats * samples)
    require_memory(
        needed, "--walkers or grid.cells, raise time.sample_every, or set output.keep_trajectories = 1"
    )


class _Rare(Workflow[Job]):
    def __init__(self, driver: Driver, splitting: Splitting, own_case: Case | None) -> None:
        self._driver, self._splitting, self._own_case = driver, splitting, own_case
        self._repeat: Repeat | None = None
        self._marked: list[Record] = []  # the repeat as it was before the span
        self._is_undone = False

    def prepare(self, case: Case) -> Job:
        asked = self._splitting
        return make_job(case, asked.repeats, asked.walkers, asked.progress, asked.is_part)

    def is_finished(self, job: Job, earlier: "Results") -> bool:
        from fddft_mpi.workflows.rare.file import require_same_job

        require_same_job(earlier, job)
        if not earlier.attrs["repeats"] == job.repeats == earlier.attrs["repeats_wanted"]:
            return False
        progress = self._driver.progress
        progress.say(f"{self._driver.path} already holds this case, finished. There is nothing to do.")
        progress.warn(warnings_for(job.plan, Health(), 1))
        return True

    def admit(self, job: Job) -> None:
        ranks, progress = self._driver.team.size, self._driver.progress
        _require_room(job, ranks, self._driver.ranks_on_node)
        progress.say(
            f"{job.repeats} repeats of {job.walkers} walkers, {job.plan.grid.cells} cells and "
            f"{job.plan.schedule.steps} steps, on {ranks} rank(s), into {self._driver.path}"
        )
        progress.warn(warnings_for(job.plan, Health(), 1))
        if ranks > job.repeats:
            progress.warn([f"Idle ranks: each repeat runs on one rank. Raise --repeats to {ranks}."])

    def load(self, job: Job) -> None:
        from fddft_mpi.engines.fields.solver import Solver

        lend_functions(job.plan, self._own_case)
        self.saves_on_failure = bool(job.plan.settings.fluid.functional)

        def make() -> Solver:
            solver = job.stopping_plan.propagator()
            solver.warm_up()
            return solver

        self._job, self._solver = job, self._driver.load_kernels(make)

    def begin(self, job: Job, earlier: "Results | None") -> RepeatScheduler:
        from fddft_mpi.workflows.rare.file import read_records

        self._scheduler = RepeatScheduler(self._driver, job, [] if earlier is None else read_records(earlier))
        return self._scheduler

    def next_span(self) -> Span | None:
        return self._driver.team.decide(lambda: self._scheduler.next_span())

    def advance(self, span: Span) -> Report:
        from fddft_mpi.workflows.rare.weighted_ensemble.repeat import Repeat

        rank, until = self._driver.team.rank, time.monotonic() + span.seconds
        if self.saves_on_failure:
            start = span.starts.get(rank)
            self._marked = copy.deepcopy([start] if isinstance(start, Record) else self._snapshots())
        if rank in span.starts:
            self._repeat = Repeat(self._job, self._solver, span.starts[rank])
        while repeat := self._repeat:
            repeat.advance()
            if repeat.record.stage == FINISHED:
                self._repeat = None
                return Report(finished=[repeat.record])
            if self._driver.signals.received or time.monotonic() >= until:
                return Report(busy={rank: repeat.record.done(self._job.plan.schedule.steps)})
        return Report()

    def _snapshots(self) -> list[Record]:
        return [self._repeat.snapshot()] if self._repeat else []

    def undo(self) -> bool:
        self._is_undone = True
        return True

    def collect(self) -> list[Record]:
        return self._driver.team.reduce(self._marked if self._is_undone else self._snapshots(), operator.add)

    def conclude(self, results: "Results") -> None:
        from fddft_mpi.workflows.rare.summary import describe_rare, require_estimate, summarise_rare

        self._driver.progress.warn(results.warnings)
        if not self._splitting.is_part:
            require_estimate(results)
        self._driver.progress.say(describe_rare(summarise_rare(results)))


def run_rare(
    team: Team, request: Request, splitting: Splitting, signals: Signals, own_case: Case | None = None
) -> None:
    """See `Driver.run`."""
    driver = Driver(team, request, signals)
    driver.run(_Rare(driver, splitting, own_case))
