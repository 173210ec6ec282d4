"""`rare` from start to end. A repeat lives on one rank at a time, and all ranks report after each span.

Imports are local, so that bad input is refused before numba loads, and only rank 0 loads HDF5.
"""

import contextlib
import operator
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fddft_mpi.engines.health import Health
from fddft_mpi.errors import InputError, RunError
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.parallel.team import Team, portable
from fddft_mpi.workflows.progress import Progress
from fddft_mpi.workflows.rare.director import RareDirector, Report
from fddft_mpi.workflows.rare.job import SHOTS, Job, make_job
from fddft_mpi.workflows.rare.record import FINISHED
from fddft_mpi.workflows.run.budget import available_memory, in_words, require_grid_fits
from fddft_mpi.workflows.run.running import Request
from fddft_mpi.workflows.stopping import Signals, parse_duration, slurm_seconds_left

if TYPE_CHECKING:
    from fddft_mpi.engines.fields.solver import Solver
    from fddft_mpi.storage.results import Results


@dataclass(frozen=True)
class Splitting:
    repeats: int
    walkers: int
    progress: str = "auto"


def _require_memory(job: Job, ranks: int, ranks_on_node: int) -> None:
    """Lines of descent soon merge, so a repeat holds a few whole paths. Rank 0 gathers them to save them."""
    samples = len(job.plan.schedule.times)
    frames = (16 * job.walkers + 4 * samples) * (min(ranks_on_node, job.repeats) + min(ranks, job.repeats))
    frames += 2 * (min(job.kept_paths, job.repeats) * samples + job.repeats * (samples + SHOTS))
    needed = 8 * (frames * (job.plan.model.grid.cells + 1) + 10 * job.repeats * samples)
    if needed > (available := available_memory()):
        raise InputError(
            f"The case will not fit in memory: it needs about {in_words(needed)} on this node, which has "
            f"{in_words(available)}. Lower --walkers or grid.cells, raise time.sample_every, or set "
            "output.keep_trajectories = 1."
        )


def _make_solver(team: Team, leads_node: bool, job: Job) -> "Solver":
    """Rank 0 compiles what is not cached, then one rank on each node, and the others load it."""
    from fddft_mpi.engines.fields.solver import Solver

    made: list[Solver] = []

    def make(is_my_turn: bool) -> None:
        if is_my_turn and not made:
            made.append(Solver(job.stopping_plan))
            made[0].warm_up()

    for is_my_turn in (team.rank == 0, leads_node, True):
        team.everywhere(make, is_my_turn)
    return made[0]


def _run_repeats(team: Team, job: Job, solver: "Solver", director: Any, signals: Signals) -> None:
    """`director` is rank 0's `RareDirector`, and None on the others."""
    from fddft_mpi.workflows.rare.repeat import Repeat

    repeat = None
    team.decide(director and director.start_clock)
    while orders := team.decide(lambda: director.next_span()):
        report, until = Report(), time.monotonic() + orders.seconds
        try:
            if team.rank in orders.starts:
                repeat = Repeat(job, solver, orders.starts[team.rank])
            while repeat:
                repeat.advance()
                if repeat.record.stage == FINISHED:
                    report.finished, repeat = [repeat.record], None
                elif signals.received or time.monotonic() >= until:
                    report.busy = {team.rank: repeat.record.done(job.plan.schedule.steps)}
                    break
        except Exception as error:
            report.failure = portable(error, team.rank)
        report.signal = signals.received
        if team.decide(director and director.record, team.reduce(report, operator.add)):
            under_way = team.reduce([repeat.snapshot()] if repeat else [], operator.add)
            team.decide(director and director.save, under_way)
    team.decide(director and director.save, [])


class _Leader:
    """What rank 0 does before and after."""

    def __init__(self, request: Request, splitting: Splitting, cleanup: contextlib.ExitStack) -> None:
        self.request, self.splitting, self.cleanup = request, splitting, cleanup
        self.progress, self.path = Progress(request.quiet, request.warns), Path(request.path)
        self.director: RareDirector | None = None
        cleanup.callback(self.progress.close)

    def prepare(self, ranks: int, ranks_on_node: int) -> Job | None:
        """Everything that can refuse the run. None if the file holds it already."""
        from fddft_mpi.storage import destination
        from fddft_mpi.workflows.rare.file import read_records, require_same_job

        request, asked = self.request, self.splitting
        allowed = None if request.walltime is None else parse_duration(request.walltime)
        self.path = destination.resolve(request.path)
        case = destination.case_for(self.path, request.read_case, request.overwrite)
        require_grid_fits(case.settings)
        job = make_job(case, asked.repeats, asked.walkers, asked.progress)

        def is_finished(earlier: "Results") -> bool:
            require_same_job(earlier, job)
            return bool(earlier.attrs["repeats"] == job.repeats == earlier.attrs["repeats_wanted"])

        claimed = destination.claim(self.path, request.overwrite, is_finished, self.cleanup)
        if claimed is None:
            self.progress.say(f"{self.path} already holds this case, finished. There is nothing to do.")
            self.progress.warn(warnings_for(job.plan, Health(), 1))
            return None
        lock, earlier = claimed
        _require_memory(job, ranks, ranks_on_node)
        deadline = request.began + allowed if allowed else time.monotonic() + slurm_seconds_left()
        self.progress.say(
            f"{job.repeats} repeats of {job.walkers} walkers, {job.plan.model.grid.cells} cells and "
            f"{job.plan.schedule.steps} steps, on {ranks} rank(s), into {self.path}"
        )
        self.progress.warn(warnings_for(job.plan, Health(), 1))
        if ranks > job.repeats:
            self.progress.warn([f"Idle ranks: each repeat runs on one rank. Raise --repeats to {ranks}."])
        self.director = RareDirector(job, self.path, lock, ranks, deadline, self.progress)
        self.director.begin([] if earlier is None else read_records(earlier))
        return job

    def conclude(self) -> None:
        from fddft_mpi.storage.rare_summary import describe_rare, summarise_rare
        from fddft_mpi.storage.results import Results

        self.cleanup.close()
        with Results(self.path) as results:
            self.progress.warn(results.warnings)
            if refusal := results.attrs.get("no_estimate"):
                raise RunError(f"{refusal} {self.path} holds what was found, without a mean time.")
            self.progress.say(describe_rare(summarise_rare(results)))


def run_rare(team: Team, request: Request, splitting: Splitting, signals: Signals) -> None:
    """Raises `InputError`, `RunError` or `Stopped` on every rank alike. Call it within `team.together()`."""
    with contextlib.ExitStack() as cleanup:
        leader = _Leader(request, splitting, cleanup)
        leads_node, ranks_on_node = team.place_on_node()
        if job := team.decide(leader.prepare, team.size, ranks_on_node):
            _run_repeats(team, job, _make_solver(team, leads_node, job), leader.director, signals)
        team.decide(leader.conclude)
