"""A run as a workflow: a wave of trajectories at a time, a span of steps at a time.

Imports are local, so that bad input is refused before numba loads, and only rank 0 loads HDF5.
"""

import contextlib
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fddft_mpi.case.case import Case
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.registry import FIELDS, lend_functions, plan_of
from fddft_mpi.errors import InputError
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.parallel.team import Team
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays
from fddft_mpi.workflows.checkpoints import explaining_write_errors
from fddft_mpi.workflows.driver import Driver, Request
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.observables import Observables, probe
from fddft_mpi.workflows.run.targets import require_reachable
from fddft_mpi.workflows.stopping import Signals
from fddft_mpi.workflows.workflow import Workflow

if TYPE_CHECKING:
    from fddft_mpi.reduction.ledger import Suspended
    from fddft_mpi.storage.results import Results
    from fddft_mpi.workflows.run.scheduler import WaveScheduler
    from fddft_mpi.workflows.run.worker import Report, Wave


@dataclass
class _Job:
    plan: Plan
    budget: Budget
    observables: dict[str, tuple[int, ...]]


@dataclass
class _Run(Workflow[_Job]):
    driver: Driver
    source: str
    observables: Observables
    own_case: Case | None  # this rank's, for the user's functions

    def prepare(self, case: Case) -> _Job:
        self._case, self._begun, states = case, 0, case.initial.loaded_states
        with contextlib.suppress(OSError):  # either may be absent
            if states and self.driver.path.samefile(states.file):
                raise InputError(
                    f"The output {self.driver.path} is initial.states itself. Choose another with -o."
                )
        plan = plan_of(case, self.source)
        shapes = probe(self.observables, plan.system.initial)
        require_reachable(plan, shapes)
        budget = Budget.of(plan, self.driver.team.size, shapes)
        return _Job(plan, budget, shapes)

    def is_finished(self, job: _Job, earlier: "Results") -> bool:
        from fddft_mpi.storage import continuation, destination
        from fddft_mpi.workflows.run import target_error

        plan, progress = job.plan, self.driver.progress
        destination.require_source(earlier, plan.source)
        self._begun = destination.trajectories_begun(earlier)
        if continuation.is_longer(plan.settings, earlier):
            longer = continuation.Continuation(Recorder(plan, job.observables), earlier)
            destination.require_same_case(earlier, longer.shortened(self._case), job.observables, plan.source)
            longer.require_exact()
            return False
        destination.require_same_case(earlier, plan.settings, job.observables, plan.source)
        if plan.settings.output.keep_final:
            destination.require_final_states(earlier)
        ensemble, held = plan.settings.ensemble, "this case, finished"
        if earlier.attrs["status"] != "complete":
            return False
        if ensemble.target_error:
            if not (settled := target_error.settled(earlier, plan)):
                return False
            held += f" ({target_error.verdict(ensemble.target_error, settled)})"
        elif earlier.attrs["trajectories"] != ensemble.trajectories:
            return False
        progress.say(f"{self.driver.path} already holds {held}. There is nothing to do.")
        progress.warn(warnings_for(plan, Health(), 1))  # an earlier release may not have known of these
        return True

    def admit(self, job: _Job) -> None:
        driver, plan, ensemble = self.driver, job.plan, job.plan.settings.ensemble
        job.budget.require_room(driver.path.parent, driver.ranks_on_node)
        if (states := plan.settings.initial.loaded_states) and self._begun < ensemble.trajectories:
            from fddft_mpi.storage.states import StartStates

            self._starts = StartStates(states)
            driver.at_exit(self._starts.close)
        count = f"Up to {ensemble.trajectories}" if ensemble.target_error else str(ensemble.trajectories)
        driver.progress.say(
            f"{count} trajectories of {plan.engine.describe_trajectory(plan)} and "
            f"{plan.schedule.steps} steps, on {driver.team.size} rank(s), into {driver.path}"
        )
        driver.progress.warn(warnings_for(plan, Health(), 1))

    def load(self, job: _Job) -> None:
        from fddft_mpi.workflows.run.worker import Worker

        lend_functions(job.plan, self.own_case)
        self.saves_on_failure = bool(job.plan.settings.fluid.functional)
        self._recorder = Recorder(job.plan, job.observables)

        def make() -> Worker:
            worker = Worker(self._recorder, job.budget, self.observables)
            worker.warm_up()
            return worker

        self._worker = self.driver.load_kernels(make)

    def begin(self, job: _Job, earlier: "Results | None") -> "WaveScheduler":
        from fddft_mpi.workflows.run.scheduler import WaveScheduler

        self._scheduler = WaveScheduler(self.driver, self._recorder, job.budget, earlier)
        return self._scheduler

    def _is_under_way(self) -> bool:
        return bool(self._worker.wave.positions) and self._worker.step < self._worker.plan.schedule.steps

    def _rows(self, wave: "Wave", positions: range) -> Arrays:
        """On rank 0: the states with which these trajectories enter the wave."""
        if resumed := self._scheduler.resumed:
            return resumed.rows(positions)
        return self._starts.rows(wave.indices(positions), self._worker.engine.start_state(range(0)))

    def _hand_in(self) -> None:
        """Brings the states that the last span has left to the ledger."""
        from fddft_mpi.workflows.run import sharing

        team, worker = self.driver.team, self._worker
        if (sample := worker.due) is None:
            return
        fault = sharing.gather(
            team, worker, worker.hand_in(), lambda first, rows: self._scheduler.keep(sample, first, rows)
        )

        def report() -> None:
            with explaining_write_errors(self.driver.path):
                if fault:
                    raise fault

        team.decide(report)

    def next_span(self) -> int | None:
        """The step at which the ranks report again."""
        from fddft_mpi.workflows.run import sharing

        team, worker = self.driver.team, self._worker
        self._hand_in()
        if not self._is_under_way():
            wave = team.decide(lambda: self._scheduler.next_wave())
            if wave is None:
                return None
            sharing.deal(team, worker, wave, functools.partial(self._rows, wave))
        if worker.plan.stops_at_passage and team.size > 1:
            sharing.rebalance(team, worker)
        return team.decide(lambda: self._scheduler.next_stop())

    def advance(self, span: int) -> "Report":
        if self.saves_on_failure:
            self._worker.mark()
        return self._worker.advance(span)

    def undo(self) -> bool:
        return self._worker.go_back()

    def combine(self, ours: "Report", theirs: "Report") -> "Report":
        return self._worker.combine(ours, theirs)

    def collect(self) -> "Suspended | OSError | None":
        from fddft_mpi.workflows.run import sharing

        self._hand_in()
        if not (self._is_under_way() and self._worker.step):
            return None
        return sharing.collect(self.driver.team, self._worker, self.driver.path.parent)

    def conclude(self, results: "Results") -> None:
        from fddft_mpi.workflows.run.summary import describe_run, summarise_run

        self.driver.progress.warn(results.warnings)
        if not self.driver.request.quiet:
            self.driver.progress.say(describe_run(summarise_run(results)))


def run_on(
    team: Team,
    request: Request,
    signals: Signals,
    source: str = FIELDS,
    observables: Observables | None = None,
    own_case: Case | None = None,
) -> None:
    """See `Driver.run`. Functions cannot be sent between ranks, so each rank gives its own."""
    driver = Driver(team, request, signals)
    driver.run(_Run(driver, source, observables or {}, own_case))
