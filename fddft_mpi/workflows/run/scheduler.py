"""Rank 0's part in a run: it holds the ledger, and decides what all ranks do next."""

import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fddft_mpi.measures.final_states import MOST_BYTES, FinalStates
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.measures.target import judge, relative_error
from fddft_mpi.reduction.ledger import Suspended
from fddft_mpi.reduction.tree import Arrays
from fddft_mpi.storage import continuation, destination, restart
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.states import copy_states
from fddft_mpi.workflows.checkpoints import CheckpointClock
from fddft_mpi.workflows.driver import Driver
from fddft_mpi.workflows.memory import in_words
from fddft_mpi.workflows.run import settling
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.file import steps_taken, write_results
from fddft_mpi.workflows.run.target_error import starting, verdict
from fddft_mpi.workflows.run.worker import Report, Wave
from fddft_mpi.workflows.workflow import Scheduler

_SPAN_SECONDS = 2.0  # between chances to stop; longer spans even out the ranks' passing changes of speed
_UNEVEN_SPAN_SECONDS = 0.5  # and to share out again the trajectories that still run
_FIRST_SPAN_CELL_STEPS = 2**21


class WaveScheduler(Scheduler):
    def __init__(self, driver: Driver, recorder: Recorder, budget: Budget, earlier: Results | None) -> None:
        self._recorder, self._plan, self._budget = recorder, recorder.plan, budget
        self._path, self._ranks, self._progress = driver.path, driver.team.size, driver.progress
        self._ledger = recorder.new_ledger(self._path.parent)
        self._wave, self._step = Wave(range(0), 0, 0, 0), 0
        self._check = starting(self._plan, earlier) if self._plan.settings.ensemble.target_error else None
        self.resumed: Suspended | None = None
        self._final = FinalStates(recorder)
        self._is_longer = self._replaces_finished = False
        if earlier is not None:
            self._take_over(earlier)
        self._settler: settling.Settler | None = None
        settles = budget.file_bytes - budget.final_bytes - budget.value_bytes
        if not self._check and settles >= settling.WORTHWHILE_BYTES:  # a target has no last wave
            self._settler = settling.Settler(
                self._path, recorder, self._ledger.samples, self._goal(), settles
            )
            driver.at_exit(self._settler.close)
            self._settler.catch_up()

        interval = self._plan.settings.output.checkpoint_every
        self.clock = CheckpointClock(driver.deadline, interval, earlier is None, budget.checkpoint_bytes)
        uneven = self._plan.stops_at_passage
        self._span_seconds = min(_UNEVEN_SPAN_SECONDS if uneven else _SPAN_SECONDS, max(interval, 0.01))
        self._first_span = _FIRST_SPAN_CELL_STEPS * self._ranks / budget.step_work
        self._span_work, self._span_began, self._stop = self._first_span, time.monotonic(), 0

    def _take_over(self, earlier: Results) -> None:
        ledger, folder, kept = self._ledger, self._path.parent, self._final.kept(self._goal())
        self._is_longer = continuation.is_longer(self._plan.settings, earlier)
        self._replaces_finished = self._is_longer and earlier.attrs["status"] == "complete"
        with earlier.intact() as file:
            if self._is_longer:
                continuation.Continuation(self._recorder, earlier).reopen(file, ledger, kept, folder)
            else:
                restart.read_ledger(file, ledger, folder)
                copy_states(file, ledger, 0, kept)
            restart.copy_records(file, ledger, 0, self._plan.kept)
        if "final_density" in earlier:
            self._warn_of_lost_states()
        self._review()

    def resume_message(self, path: Path) -> str:
        if not self._is_longer:
            return super().resume_message(path)
        return f"Carrying {path} on to t = {self._plan.settings.time.end:g}, from {self.done():.1%}."

    def _steps_taken(self) -> int:
        return steps_taken(self._recorder, self._ledger) + len(self._wave.positions) * self._step

    def done(self) -> float:
        wanted = self._check.expected if self._check else self._goal()
        return self._steps_taken() / (wanted * self._plan.schedule.steps)

    def is_complete(self) -> bool:
        return self._ledger.finished >= self._goal()

    def _goal(self) -> int:
        """The count that no wave may pass."""
        return self._check.goal if self._check else self._plan.settings.ensemble.trajectories

    def _warn_of_lost_states(self) -> None:
        if self._plan.settings.output.keep_final is None and not self._final.kept(self._goal()):
            self._progress.warn(
                [
                    f"Final states of {self._goal()} trajectories would take over {in_words(MOST_BYTES)}, so "
                    f"{self._path} will no longer hold any. To keep them, set output.keep_final = true."
                ]
            )

    def keep(self, sample: int, position: int, state: Arrays) -> None:
        """The states that trajectories had at this sample, from `position` on."""
        self._ledger.states[sample].write(self._ledger.samples.before + position, state)

    def _review(self) -> None:
        """At the end of a round, see whether the target is met, and set the next goal if not."""
        before, target = self._check, self._plan.settings.ensemble.target_error
        if before and target and self._ledger.finished == before.goal:
            self._check = judge(self._plan, before.goal, relative_error(self._recorder, self._ledger))
            self._progress.rescale(self._check.expected / before.expected)
            self._progress.say(f"Target of {verdict(target, self._check)}.")

    def next_wave(self) -> Wave | None:
        """Trajectories that were under way come first, in as many waves as these ranks need."""
        ledger, size = self._ledger, self._budget.per_rank * self._ranks
        first, base = int(ledger.samples.counts[-1]), ledger.samples.before
        stop, self.resumed = self._goal() - base, None
        if ledger.suspended:
            self.resumed = suspended = ledger.suspended.pop(0)
            stop = suspended.positions.stop
            if rest := suspended.positions[size:]:
                ledger.suspended.insert(
                    0, Suspended(rest, suspended.step, suspended.state, suspended.offset + size)
                )
        self._step = self.resumed.step if self.resumed else 0
        positions, kept = range(first, min(first + size, stop)), self._final.kept(self._goal())
        if positions and not kept and any(states.entries for states in ledger.states.values()):
            self._warn_of_lost_states()  # a target has raised the goal
            for states in ledger.states.values():
                states.entries.clear()
        self._wave = Wave(positions, self._step, ledger.origin, self._plan.kept - base, kept)
        if self._plan.settings.statistics.first_passage:
            self._span_work = self._first_span  # the end of the last wave was no guide
        return self._wave if self._wave.positions else None

    def next_stop(self) -> int:
        """The step at which the ranks report again."""
        schedule = self._plan.schedule
        next_sample = schedule.samples_between(self._step, schedule.steps).start
        last_sample = min(next_sample + self._budget.samples_at_once, len(schedule.times)) - 1
        if next_sample <= self._plan.resume_sample:
            last_sample = min(last_sample, self._plan.resume_sample)
        steps = max(1, int(self._span_work / len(self._wave.positions)))
        if schedule.steps - self._step < 1.4 * steps:  # no stub of a span at the end
            steps = schedule.steps
        self._stop = min(self._step + steps, max(int(schedule.sample_steps[last_sample]), 1))
        self._span_began = time.monotonic()
        return self._stop

    def _enter(self, report: Report) -> None:
        ledger, schedule = self._ledger, self._plan.schedule
        samples, base = schedule.samples_between(self._step, self._stop), ledger.samples.before
        if self._settler and self._settler.completes(samples, report.samples):
            self._settler.settle(samples, report.samples)
        else:
            ledger.samples.add(samples, report.samples)
        if ledger.stationary:
            ledger.stationary.add(range(1), report.stationary)
        for first, densities in report.kept:
            for trajectory, rows in enumerate(densities, base + first):
                ledger.kept.write(trajectory * len(schedule.times) + samples.start, rows)
        for name in ledger.values.names if report.values else ():
            values = np.concatenate([of_block[name] for _, of_block in report.values])
            ledger.values.write(name, base + report.values[0][0], samples.start, values)
        for first, arrivals in report.arrivals:
            assert ledger.arrivals
            ledger.arrivals.write(base + first, arrivals)
        ledger.health += report.health
        if self._stop <= schedule.sample_steps[self._plan.resume_sample]:
            ledger.resume_health += report.health

    def record(self, report: Report) -> None:
        densest = self._ledger.health.densest
        self._enter(report)
        self._review()
        work = len(self._wave.positions) * (self._stop - self._step)
        elapsed = time.monotonic() - self._span_began
        self._step = self._stop
        if self._step == self._plan.schedule.steps:
            self._wave, self._step = Wave(range(0), 0, 0, 0), 0
        seconds = min(self._span_seconds, max(self.clock.spare_seconds() / 2, 0.01))
        self._span_work = min(work * seconds / max(elapsed, 1e-6), 16 * self._span_work)
        if self._ledger.health.densest > densest:
            self._progress.warn(warnings_for(self._plan, self._ledger.health, math.inf))

    def write(self, under_way: Suspended | OSError | None, confirm: Callable[[], None]) -> None:
        if isinstance(under_way, OSError):
            raise under_way
        if self._replaces_finished and not self.is_complete():
            confirm()
            continuation.set_aside(self._path)
            self._replaces_finished = False
        waiting = self._ledger.suspended
        self._ledger.suspended = [under_way, *waiting] if under_way else waiting
        settled = (self._settler.companion, self._settler.is_large) if self._settler else (None, False)
        write_results(
            self._path, self._recorder, self._ledger, self._ranks, confirm, None, self._check, *settled
        )
        self._ledger.suspended = waiting
        if self._ledger.is_carried_on and self.is_complete():
            with contextlib.suppress(OSError):
                destination.finished_path(self._path).unlink()
