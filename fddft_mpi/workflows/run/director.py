"""Rank 0's part in a run: it owns the file and the ledger, and decides what all ranks do next."""

import contextlib
import errno
import math
import time
from collections.abc import Iterator
from pathlib import Path

from fddft_mpi.errors import RunError, Stopped
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.measures.target import Standing, judge, relative_error
from fddft_mpi.reduction.ledger import Parked
from fddft_mpi.storage import restart
from fddft_mpi.storage.lock import Lock
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.standing import starting, verdict
from fddft_mpi.storage.writing import steps_taken, write_results
from fddft_mpi.workflows.progress import Progress
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.worker import Report, Wave

_SPAN_SECONDS = 2.0  # between chances to stop; longer spans even out the ranks' passing changes of speed
_UNEVEN_SPAN_SECONDS = 0.5  # and to share out again the trajectories that still run
_FIRST_SPAN_CELL_STEPS = 2**21
_FIRST_CHECKPOINT_SECONDS = 5.0  # so that there is soon a file to look at
_SLOW_DISK_BYTES_A_SECOND = 50e6


class Director:
    def __init__(
        self,
        recorder: Recorder,
        budget: Budget,
        path: Path,
        lock: Lock,
        ranks: int,
        deadline: float,
        progress: Progress,
    ) -> None:
        self._recorder, self._plan, self._budget = recorder, recorder.plan, budget
        self._path, self._lock, self._ranks, self._progress = path, lock, ranks, progress
        with self._writing():
            self._ledger = recorder.new_ledger(path.parent)
        self._wave, self._step = Wave(range(0), 0, 0, 0), 0
        self._signal: str | None = None
        self._standing: Standing | None = None
        self.resumed: Parked | None = None

        settings, now = self._plan.settings, time.monotonic()
        self._interval = settings.output.checkpoint_every
        self._next_checkpoint = now + min(self._interval, _FIRST_CHECKPOINT_SECONDS)
        allowed = max(deadline - now, 0)
        self._save_seconds = min(0.2 + budget.checkpoint_bytes / _SLOW_DISK_BYTES_A_SECOND, allowed / 8)
        self._deadline = deadline - min(30.0, 0.05 * allowed)
        uneven = self._plan.stops_at_passage
        self._span_seconds = min(_UNEVEN_SPAN_SECONDS if uneven else _SPAN_SECONDS, max(self._interval, 0.01))
        self._first_span = _FIRST_SPAN_CELL_STEPS * ranks / budget.step_work
        self._span_work, self._span_began, self._stop = self._first_span, now, 0

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kept = "The last checkpoint is whole" if self._path.exists() else "Nothing was saved"
            cause = (
                "the disk is full"
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
                else "writing failed"
            )
            raise RunError(
                f"Cannot write {self._path}: {cause} ({error.strerror or error}). {kept}. "
                "Make room, and run the same command again."
            ) from error

    def begin(self, earlier: Results | None) -> None:
        if self._plan.settings.ensemble.target_error:
            self._standing = starting(self._plan, earlier)
        if earlier is not None:
            with self._writing(), earlier.intact() as file:
                restart.read_ledger(file, self._ledger, self._path.parent)
                restart.copy_records(file, self._ledger, 0, self._plan.kept)
            earlier.close()
            with self._writing():
                self._review()
            self._progress.say(f"Resuming {self._path} from {self._done():.1%}.")
            self._next_checkpoint = time.monotonic() + self._interval
        self._lock.progress = self._done()
        self._progress.start(self._done())

    def _steps_taken(self) -> int:
        return steps_taken(self._recorder, self._ledger) + len(self._wave.positions) * self._step

    def _done(self) -> float:
        wanted = self._standing.expected if self._standing else self._goal()
        return self._steps_taken() / (wanted * self._plan.schedule.steps)

    def _goal(self) -> int:
        """The count that no wave may pass."""
        return self._standing.goal if self._standing else self._plan.settings.ensemble.trajectories

    def _review(self) -> None:
        """At the end of a round, see whether the target is met, and set the next goal if not."""
        before, target = self._standing, self._plan.settings.ensemble.target_error
        if before and target and self._ledger.finished == before.goal:
            self._standing = judge(self._plan, before.goal, relative_error(self._recorder, self._ledger))
            self._progress.rescale(self._standing.expected / before.expected)
            self._progress.say(f"Target of {verdict(target, self._standing)}.")

    def next_wave(self) -> Wave | None:
        """Trajectories that were under way come first, in as many waves as these ranks need."""
        ledger, size = self._ledger, self._budget.per_rank * self._ranks
        first, base = int(ledger.samples.counts[-1]), ledger.samples.before
        stop, self.resumed = self._goal() - base, None
        if ledger.parked:
            self.resumed = parked = ledger.parked.pop(0)
            stop = parked.positions.stop
            if rest := parked.positions[size:]:
                ledger.parked.insert(0, Parked(rest, parked.step, parked.state, parked.offset + size))
        self._step = self.resumed.step if self.resumed else 0
        self._wave = Wave(
            range(first, min(first + size, stop)), self._step, ledger.origin, self._plan.kept - base
        )
        if self._plan.settings.statistics.first_passage:
            self._span_work = self._first_span  # the end of the last wave was no guide
        return self._wave if self._wave.positions else None

    def next_stop(self) -> int:
        """The step at which the ranks report again."""
        schedule = self._plan.schedule
        next_sample = schedule.samples_between(self._step, schedule.steps).start
        last_sample = min(next_sample + self._budget.samples_at_once, len(schedule.times)) - 1
        steps = max(1, int(self._span_work / len(self._wave.positions)))
        if schedule.steps - self._step < 1.4 * steps:  # no stub of a span at the end
            steps = schedule.steps
        self._stop = min(self._step + steps, max(int(schedule.sample_steps[last_sample]), 1))
        self._span_began = time.monotonic()
        return self._stop

    def _enter(self, report: Report) -> None:
        ledger, schedule = self._ledger, self._plan.schedule
        samples, base = schedule.samples_between(self._step, self._stop), ledger.samples.before
        for node in report.samples:
            ledger.samples.add(node, samples)
        for node in report.stationary:
            assert ledger.stationary
            ledger.stationary.add(node, range(1))
        for first, densities in report.kept:
            for trajectory, rows in enumerate(densities, base + first):
                ledger.kept.write(trajectory * len(schedule.times) + samples.start, rows)
        for first, arrivals in report.arrivals:
            assert ledger.arrivals
            ledger.arrivals.write(base + first, arrivals)
        ledger.health += report.health

    def record(self, report: Report) -> bool:
        """Take in a span. Gives whether to save now."""
        if report.failure:
            raise report.failure
        densest = self._ledger.health.densest
        with self._writing():
            self._enter(report)
            self._review()
        now, work = time.monotonic(), len(self._wave.positions) * (self._stop - self._step)
        self._step = self._stop
        if self._step == self._plan.schedule.steps:
            self._wave, self._step = Wave(range(0), 0, 0, 0), 0
        spare = self._deadline - now - 2 * self._save_seconds
        seconds = min(self._span_seconds, max(spare / 2, 0.01))
        self._span_work = min(work * seconds / max(now - self._span_began, 1e-6), 16 * self._span_work)

        self._lock.progress = self._done()
        self._progress.update(self._lock.progress)
        if self._ledger.health.densest > densest:
            self._progress.warn(warnings_for(self._plan, self._ledger.health, math.inf))
        self._signal = report.signal or ("the time limit" if spare <= 0.02 else None)
        unfinished = self._ledger.finished < self._goal()
        return unfinished and bool(self._signal or now >= self._next_checkpoint)

    def save(self, wave: Parked | OSError | None) -> None:
        """Write a checkpoint with the wave that is under way. Raises `Stopped` if that was the reason."""
        began, waiting = time.monotonic(), self._ledger.parked
        with self._writing():
            if isinstance(wave, OSError):
                raise wave
            self._ledger.parked = [wave, *waiting] if wave else waiting
            write_results(
                self._path,
                self._recorder,
                self._ledger,
                self._ranks,
                self._lock.confirm,
                standing=self._standing,
            )
        self._ledger.parked = waiting
        now = time.monotonic()
        # Later checkpoints hold more samples, and may take longer.
        self._save_seconds = max(now - began, self._save_seconds * (1 - self._done()))
        self._next_checkpoint = now + self._interval
        if self._signal:
            raise Stopped(
                f"Stopped by {self._signal} at {self._done():.1%}, and saved in {self._path}. "
                "Run the same command again to carry on."
            )

    def finish(self) -> None:
        self._signal = None
        self.save(None)
