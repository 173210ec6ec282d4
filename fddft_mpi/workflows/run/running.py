"""A run from start to end. Every rank goes through the same steps.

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
from typing import TYPE_CHECKING, Any

from fddft_mpi.case.case import Case
from fddft_mpi.case.releases import begun_in
from fddft_mpi.case.schema import Settings
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.registry import FIELDS, make_plan
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.parallel.team import Team
from fddft_mpi.planning.plan import Plan
from fddft_mpi.workflows.progress import Progress
from fddft_mpi.workflows.run.budget import Budget, require_grid_fits
from fddft_mpi.workflows.run.observables import Observables, probe
from fddft_mpi.workflows.run.targets import require_reachable
from fddft_mpi.workflows.stopping import Signals, parse_duration, slurm_seconds_left

if TYPE_CHECKING:
    from fddft_mpi.storage.lock import Lock
    from fddft_mpi.storage.results import Results
    from fddft_mpi.workflows.run.director import Director


@dataclass
class Request:
    """`read_case` is called on rank 0 alone, with the settings that the file already holds, if any."""

    read_case: Callable[[Settings | None], Case]
    path: str | os.PathLike[str]
    overwrite: bool = False
    walltime: str | float | None = None
    quiet: bool = False
    warns: bool = True
    observables: Observables = field(default_factory=dict)
    potential_function: Callable[..., Any] | None = None
    source: str = FIELDS
    began: float = field(default_factory=time.monotonic)


@dataclass
class _Orders:
    plan: Plan
    budget: Budget
    observables: dict[str, tuple[int, ...]]


class _Run:
    """The attributes that are None at first are set on rank 0 alone."""

    def __init__(self, team: Team, request: Request, signals: Signals, cleanup: contextlib.ExitStack) -> None:
        self.team, self.request, self.signals, self.cleanup = team, request, signals, cleanup
        self.progress, self.path, self.deadline = (
            Progress(request.quiet, request.warns),
            Path(request.path),
            math.inf,
        )
        self.leads_node, self.ranks_on_node = team.place_on_node()
        self.lock: Lock | None = None
        self.earlier: Results | None = None
        self.director: Director | None = None
        cleanup.callback(self.progress.close)

    def _is_finished(self, plan: Plan, observables: dict[str, tuple[int, ...]], earlier: "Results") -> bool:
        """Says so if it is."""
        from fddft_mpi.storage import destination, standing

        destination.require_same_case(earlier, plan.settings, observables, plan.source)
        ensemble, held = plan.settings.ensemble, "this case, finished"
        if earlier.attrs["status"] != "complete":
            return False
        if ensemble.target_error:
            if not (settled := standing.settled(earlier, plan)):
                return False
            held += f" ({standing.verdict(ensemble.target_error, settled)})"
        elif earlier.attrs["trajectories"] != ensemble.trajectories:
            return False
        self.progress.say(f"{self.path} already holds {held}. There is nothing to do.")
        self.progress.warn(warnings_for(plan, Health(), 1))  # an earlier release may not have known of these
        return True

    def prepare(self) -> _Orders | None:
        """Everything that can refuse the run. None if the file holds it already."""
        from fddft_mpi.storage import destination

        request = self.request
        if request.walltime is not None:
            self.deadline = request.began + parse_duration(request.walltime)
        self.path = destination.resolve(request.path)
        case = destination.case_for(self.path, request.read_case, request.overwrite)
        require_grid_fits(case.settings)
        plan = make_plan(case.settings, case.potential_function, request.source, begun_in(case))
        observables = probe(request.observables, plan.model.initial)
        require_reachable(plan, observables)
        is_finished = functools.partial(self._is_finished, plan, observables)
        if not (claimed := destination.claim(self.path, request.overwrite, is_finished, self.cleanup)):
            return None
        self.lock, self.earlier = claimed
        budget = Budget.of(plan, self.team.size, sum(map(math.prod, observables.values())))
        budget.require_room(self.path.parent, self.ranks_on_node)
        if request.walltime is None:
            self.deadline = time.monotonic() + slurm_seconds_left()
        count = "Up to " * bool(plan.settings.ensemble.target_error) + str(
            plan.settings.ensemble.trajectories
        )
        self.progress.say(
            f"{count} trajectories of {plan.engine.describe_trajectory(plan)} and "
            f"{plan.schedule.steps} steps, on {self.team.size} rank(s), into {self.path}"
        )
        self.progress.warn(warnings_for(plan, Health(), 1))
        return _Orders(plan, budget, observables)

    def execute(self, orders: _Orders) -> None:
        from fddft_mpi.measures.recorder import Recorder
        from fddft_mpi.workflows.run.lockstep import make_worker, run_waves

        orders.plan.model.potential.function = self.request.potential_function
        recorder = Recorder(orders.plan, orders.observables)
        worker = make_worker(self.team, self.leads_node, recorder, orders.budget, self.request.observables)

        def begin() -> None:
            from fddft_mpi.workflows.run.director import Director

            assert self.lock
            ranks = self.team.size
            self.director = Director(
                recorder, orders.budget, self.path, self.lock, ranks, self.deadline, self.progress
            )
            self.director.begin(self.earlier)

        self.team.decide(begin)
        run_waves(self.team, worker, self.director, self.signals, self.path.parent)

    def conclude(self) -> None:
        from fddft_mpi.storage.results import Results
        from fddft_mpi.storage.summary import describe, summarise

        self.cleanup.close()
        with Results(self.path) as results:
            self.progress.warn(results.warnings)
            if not self.request.quiet:
                self.progress.say(describe(summarise(results)))


def run_on(team: Team, request: Request, signals: Signals) -> None:
    """Raises `InputError`, `RunError` or `Stopped` on every rank alike. Call it within `team.together()`."""
    with contextlib.ExitStack() as cleanup:
        run = _Run(team, request, signals, cleanup)
        if orders := team.decide(run.prepare):
            run.execute(orders)
        team.decide(run.conclude)
