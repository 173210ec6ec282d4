"""An import from start to end. Imports are local, so that a bad dump is refused before numba loads."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from fddft_mpi.case.case import Case, change
from fddft_mpi.case.releases import begun_in
from fddft_mpi.case.schema import Settings
from fddft_mpi.engines.registry import LAMMPS, make_plan
from fddft_mpi.errors import InputError, RunError
from fddft_mpi.planning.plan import Plan
from fddft_mpi.storage import destination
from fddft_mpi.storage.lock import Lock
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.summary import describe, summarise
from fddft_mpi.workflows.lammps.binning import Binner
from fddft_mpi.workflows.lammps.provenance import records_of, require_same_dumps
from fddft_mpi.workflows.lammps.survey import Doubts, Dump, survey
from fddft_mpi.workflows.lammps.timing import fit_times
from fddft_mpi.workflows.progress import Progress
from fddft_mpi.workflows.run.budget import Budget, require_grid_fits


@dataclass
class Request:
    """`read_case` is called with the settings that the file already holds, if any."""

    dumps: Sequence[str]
    read_case: Callable[[Settings | None], Case]
    path: str
    types: Sequence[str] = ()
    step_time: float | None = None
    first_step: int | None = None
    overwrite: bool = False
    quiet: bool = False


class _Import:
    def __init__(self, request: Request, progress: Progress) -> None:
        self._request, self._progress, self._doubts = request, progress, Doubts()
        if request.step_time is not None and not 0 < request.step_time < math.inf:
            raise InputError(f"--step-time must be a positive number, not {request.step_time:g}.")
        self.path = destination.resolve(request.path)
        case = destination.case_for(self.path, request.read_case, request.overwrite)
        settings = case.settings
        require_grid_fits(settings)
        self._binner = Binner(settings, request.types)
        self._dumps = self._survey()
        times = fit_times(settings.time, self._dumps, request.step_time, request.first_step, self._doubts)
        if settings.ensemble.target_error:
            progress.warn(["ensemble.target_error is ignored: an import takes every dump that it is given."])
        settings = change(settings, "ensemble", trajectories=len(self._dumps), target_error=None)
        self._plan: Plan = make_plan(
            msgspec.structs.replace(settings, time=times), source=LAMMPS, begun_in=begun_in(case)
        )

    def _survey(self) -> list[Dump]:
        paths = [Path(name) for name in self._request.dumps]
        dumps, seen = [], dict[bytes, Dump]()
        self._progress.say(f"Checking {len(paths)} dump(s).")
        for path in paths:
            dumps.append(dump := survey(path, self._binner, self._request.first_step, self._doubts))
            if self.path.exists() and path.samefile(self.path):
                raise InputError(f"The output {self.path} is one of the dumps. Choose another file with -o.")
            if (twin := seen.setdefault(dump.checksum, dump)) is not dump:
                self._doubts.add(
                    "twin",
                    f"{path} has the same frames as {twin.path}, so the errors are too small. Leave it out, or "
                    "give each run its own seed.",
                )
        return dumps

    def _is_finished(self, earlier: Results) -> bool:
        destination.require_same_case(earlier, self._plan.settings, {}, LAMMPS)
        require_same_dumps(earlier, records_of(self._dumps, self._binner.types))
        return bool(earlier.attrs["trajectories"] == len(self._dumps))

    def run(self, cleanup: contextlib.ExitStack) -> None:
        claimed = destination.claim(self.path, self._request.overwrite, self._is_finished, cleanup)
        if claimed is None:
            self._progress.say(f"{self.path} already holds these dumps. There is nothing to do.")
            return
        lock, earlier = claimed
        try:
            self._gather(earlier, lock)
        except OSError as error:
            raise RunError(
                f"Cannot import into {self.path}: {error.strerror or error}. Check the disk, and run the same "
                "command again."
            ) from error

    def _warnings(self, densest: float) -> list[str]:
        warnings, ceiling = self._doubts.warnings(), self._plan.model.fluid.ceiling
        if densest >= ceiling:
            warnings.append(
                f"A cell reached the density {densest:.3g}, and close packing is {ceiling:.3g}, so the free energy "
                "is NaN at such times. Use larger cells, and check grid.cross_section."
            )
        return warnings

    def _gather(self, earlier: Results | None, lock: Lock) -> None:
        from fddft_mpi.measures.recorder import Recorder
        from fddft_mpi.storage import restart
        from fddft_mpi.storage.writing import write_results
        from fddft_mpi.workflows.lammps.trajectory import enter

        plan, folder, count = self._plan, self.path.parent, len(self._dumps)
        budget, recorder = Budget.of(plan, 1), Recorder(plan, {})
        budget.require_room(folder, 1)
        ledger = recorder.new_ledger(folder)
        if earlier is not None:
            with earlier.intact() as file:
                restart.read_ledger(file, ledger, folder)
                restart.copy_records(file, ledger, 0, plan.kept)
            self._progress.say(f"{self.path} holds the first {ledger.finished} of them.")

        self._progress.start(ledger.finished / count)
        saved = time.monotonic()
        for dump in self._dumps[ledger.finished :]:
            enter(dump, self._binner, recorder, ledger, budget.samples_at_once)
            lock.progress = ledger.finished / count
            self._progress.update(lock.progress)
            if ledger.finished == count and self._binner.types and not ledger.health.densest:
                raise InputError(
                    f"No sample has an atom of type {', '.join(self._binner.types)}. Check --type."
                )
            if ledger.finished == count or time.monotonic() - saved >= plan.settings.output.checkpoint_every:
                records = records_of(self._dumps[: ledger.finished], self._binner.types)
                extras = records.extras(self._warnings(ledger.health.densest))
                write_results(self.path, recorder, ledger, 1, lock.confirm, extras)
                saved = time.monotonic()


def import_dumps(request: Request) -> None:
    progress = Progress(request.quiet)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(progress.close)
        job = _Import(request, progress)
        job.run(cleanup)
    with Results(job.path) as results:
        for warning in results.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        progress.say(describe(summarise(results)))
