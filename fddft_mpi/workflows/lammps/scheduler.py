"""The ledger of an import, which takes one dump in each span."""

import time
from collections.abc import Callable
from pathlib import Path

from fddft_mpi.errors import InputError, RunError
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.storage import restart
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.checkpoints import CheckpointClock
from fddft_mpi.workflows.driver import Driver
from fddft_mpi.workflows.lammps import trajectory
from fddft_mpi.workflows.lammps.job import Job
from fddft_mpi.workflows.lammps.provenance import records_of
from fddft_mpi.workflows.lammps.survey import Dump
from fddft_mpi.workflows.run.file import write_results
from fddft_mpi.workflows.workflow import Scheduler


class DumpScheduler(Scheduler):
    def __init__(self, driver: Driver, job: Job, recorder: Recorder, earlier: Results | None) -> None:
        self._path, self._job, self._recorder = driver.path, job, recorder
        self._ledger = recorder.new_ledger(self._path.parent)
        if earlier is not None:
            with earlier.intact() as file:
                restart.read_ledger(file, self._ledger, self._path.parent)
                restart.copy_records(file, self._ledger, 0, job.plan.kept)
        # Not early: a later dump may yet be refused, and should then leave an old file as it is.
        interval = job.plan.settings.output.checkpoint_every
        self.clock = CheckpointClock(driver.deadline, interval, False, job.budget.checkpoint_bytes)

    def resume_message(self, path: Path) -> str:
        return f"{path} holds the first {self._ledger.finished} of them."

    def done(self) -> float:
        return self._ledger.finished / len(self._job.dumps)

    def is_complete(self) -> bool:
        return self._ledger.finished == len(self._job.dumps)

    def next_dump(self) -> Dump | None:
        return None if self.is_complete() else self._job.dumps[self._ledger.finished]

    def enter(self, dump: Dump) -> float:
        """Gives the seconds that it took."""
        began, job = time.monotonic(), self._job
        try:
            trajectory.enter(dump, job.binner, self._recorder, self._ledger, job.budget.samples_at_once)
        except OSError as error:
            raise RunError(
                f"Cannot import into {self._path}: {error.strerror or error}. Check the disk, and run the same "
                "command again."
            ) from error
        return time.monotonic() - began

    def record(self, report: float) -> None:
        self.clock.shortest_span = max(self.clock.shortest_span, report)  # a dump is taken whole
        types = self._job.binner.types.counted
        if self.is_complete() and types and not self._ledger.health.densest:
            raise InputError(f"No sample has an atom of type {', '.join(types)}. Check --type.")

    def _warnings(self) -> list[str]:
        densest, ceiling = self._ledger.health.densest, trajectory.close_packing(self._job.plan)
        if densest < ceiling:
            return self._job.warnings
        return [
            *self._job.warnings,
            f"A cell reached the density {densest:.3g}, and close packing is {ceiling:.3g}, so the free energy "
            "is NaN at such times. Use larger cells, and check grid.cross_section.",
        ]

    def write(self, under_way: None, confirm: Callable[[], None]) -> None:
        records = records_of(self._job.dumps[: self._ledger.finished], self._job.binner.types)
        write_results(
            self._path, self._recorder, self._ledger, 1, confirm, records.metadata(self._warnings())
        )
