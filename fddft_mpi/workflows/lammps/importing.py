"""An import as a workflow. Imports are local, so that a bad dump is refused before numba loads."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from fddft_mpi.case.case import Case, change
from fddft_mpi.case.releases import begun_in
from fddft_mpi.engines.registry import LAMMPS, make_plan
from fddft_mpi.errors import InputError, Stopped
from fddft_mpi.parallel.team import Team
from fddft_mpi.storage import destination
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.driver import Driver, Request
from fddft_mpi.workflows.lammps.binning import Binner
from fddft_mpi.workflows.lammps.job import Job
from fddft_mpi.workflows.lammps.joining import join
from fddft_mpi.workflows.lammps.provenance import records_of, require_same_dumps
from fddft_mpi.workflows.lammps.separate import one_each
from fddft_mpi.workflows.lammps.survey import Dump, DumpWarnings, Survey
from fddft_mpi.workflows.lammps.timing import fit_times
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.summary import describe_run, summarise_run
from fddft_mpi.workflows.stopping import Signals
from fddft_mpi.workflows.workflow import Workflow

if TYPE_CHECKING:
    from fddft_mpi.workflows.lammps.scheduler import DumpScheduler


@dataclass(frozen=True)
class DumpOptions:
    names: Sequence[str]
    types: Sequence[str] = ()
    step_time: float | None = None
    first_step: int | None = None
    join: bool = False
    separate: bool = False


class _Import(Workflow[Job]):
    def __init__(self, driver: Driver, options: DumpOptions) -> None:
        self._driver, self._options = driver, options

    def prepare(self, case: Case) -> Job:
        settings, options, warnings = case.settings, self._options, DumpWarnings()
        binner = Binner(settings, options.types)
        dumps = self._survey(binner, warnings)
        times = fit_times(settings.time, dumps, options.step_time, options.first_step, warnings)
        if settings.ensemble.target_error:
            self._driver.progress.warn(
                ["ensemble.target_error is ignored: an import takes every dump that it is given."]
            )
        settings = change(settings, "ensemble", trajectories=len(dumps), target_error=None)
        plan = make_plan(
            msgspec.structs.replace(settings, time=times), source=LAMMPS, begun_in=begun_in(case)
        )
        return Job(plan, Budget.of(plan, 1), binner, dumps, warnings.lines())

    def _survey(self, binner: Binner, warnings: DumpWarnings) -> list[Dump]:
        options, output = self._options, self._driver.path
        survey, files = Survey(binner, options.first_step, warnings), []
        self._driver.progress.say(f"Checking {len(options.names)} dump(s).")
        for path in map(Path, options.names):
            files.append(survey.parts_of(path))
            if signal := self._driver.signals.received:
                raise Stopped(
                    f"Stopped by {signal} while checking the dumps, with nothing to save. "
                    "Run the same command again to carry on."
                )
            if output.exists() and path.samefile(output):
                raise InputError(f"The output {output} is one of the dumps. Choose another file with -o.")
        if options.join:
            dumps = [join([part for parts in files for part in parts], survey)]
            self._driver.progress.say(
                f"Joined them: steps {dumps[0].first} to {dumps[0].last}, with "
                f"{dumps[0].stretches[0].atoms(0)} atoms at the start."
            )
        else:
            dumps = one_each(files, survey, trusting=options.separate)
        survey.require_types()
        return dumps

    def is_finished(self, job: Job, earlier: Results) -> bool:
        destination.require_same_case(earlier, job.plan.settings, {}, LAMMPS)
        require_same_dumps(earlier, records_of(job.dumps, job.binner.types))
        if earlier.attrs["trajectories"] != len(job.dumps):
            return False
        self._driver.progress.say(f"{self._driver.path} already holds these dumps. There is nothing to do.")
        return True

    def admit(self, job: Job) -> None:
        job.budget.require_room(self._driver.path.parent, 1)

    def load(self, job: Job) -> None:
        from fddft_mpi.measures.recorder import Recorder

        self._recorder = Recorder(job.plan, {})
        self._driver.load_kernels(self._recorder.warm_up)

    def begin(self, job: Job, earlier: Results | None) -> "DumpScheduler":
        from fddft_mpi.workflows.lammps.scheduler import DumpScheduler

        self._scheduler = DumpScheduler(self._driver, job, self._recorder, earlier)
        return self._scheduler

    def next_span(self) -> Dump | None:
        return self._scheduler.next_dump()

    def advance(self, span: Dump) -> float:
        return self._scheduler.enter(span)

    def conclude(self, results: Results) -> None:
        self._driver.progress.warn_of_each(results.warnings)
        self._driver.progress.say(describe_run(summarise_run(results)))


def import_dumps(request: Request, options: DumpOptions, signals: Signals) -> None:
    """On one process. See `Driver.run`."""
    step_time = options.step_time
    if step_time is not None and not (isinstance(step_time, numbers.Real) and 0 < step_time < math.inf):
        raise InputError(f"--step-time must be a positive number, not {step_time!r}.")
    if not options.names:
        raise InputError("There are no dumps to import.")
    if options.join and options.separate:
        raise InputError("The dumps cannot be both joined and separate. Choose one.")
    driver = Driver(Team(), request, signals)
    driver.run(_Import(driver, options))
