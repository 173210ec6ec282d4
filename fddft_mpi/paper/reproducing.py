"""Runs studies on all ranks. Every run is a results file, so a stopped reproduction carries on."""

import importlib
import pkgutil
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from fddft_mpi.errors import BlowUp, InputError, RunError, Stopped, suggestion
from fddft_mpi.paper import studies
from fddft_mpi.paper.evidence import Run
from fddft_mpi.parallel.team import Team
from fddft_mpi.workflows.driver import Request
from fddft_mpi.workflows.progress import Progress
from fddft_mpi.workflows.run.running import run_on
from fddft_mpi.workflows.stopping import Signals, parse_duration


def choose_studies(names: Sequence[str]) -> dict[str, ModuleType]:
    """By letter or by subject; all of them if none is named."""
    known = dict(module.name.split("_", 1) for module in pkgutil.iter_modules(studies.__path__))
    letters = {subject.replace("_", "-"): letter for letter, subject in known.items()} | {a: a for a in known}
    for name in names:
        if name not in letters:
            raise InputError(f"There is no study {name}. {suggestion(name, letters)}")
    chosen = sorted({letters[name] for name in names} or known)
    return {a: importlib.import_module(f"{studies.__name__}.{a}_{known[a]}") for a in chosen}


@dataclass
class Reproduction:
    team: Team
    signals: Signals
    folder: Path
    quick: bool
    walltime: str | None
    quiet: bool
    began: float

    @property
    def runs_folder(self) -> Path:
        return self.folder / ("quick-runs" if self.quick else "runs")

    def _say(self, text: str) -> None:
        if self.team.rank == 0:
            Progress(self.quiet).say(text)

    def _make_folder(self) -> None:
        if self.walltime is not None:
            parse_duration(self.walltime)
        try:
            self.runs_folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.folder}: {error.strerror}. Choose another with -o."
            ) from None

    def _is_due(self, name: str) -> bool:
        """A short run ends before it looks at the signals or the clock, so they are looked at here."""
        late = self.walltime is not None and time.monotonic() > self.began + 0.95 * parse_duration(
            self.walltime
        )
        if self.signals.received or late:
            raise Stopped(
                f"Stopped by {self.signals.received or 'the time limit'}, and saved in {self.folder}. "
                "Run the same command again to carry on."
            )
        return not (self.runs_folder / f"{name}.blew-up").exists()

    def _run(self, name: str, run: Run) -> None:
        request = Request(
            read_case=lambda _: run.case,
            path=self.runs_folder / f"{name}.h5",
            walltime=self.walltime,
            quiet=True,
            warns=False,  # many of these cases are wrong on purpose
            began=self.began,
        )
        try:
            if self.team.decide(self._is_due, name):
                run_on(self.team, request, self.signals, run.source)
        except BlowUp:
            if not run.may_blow_up:
                raise
            self.team.decide((self.runs_folder / f"{name}.blew-up").touch)

    def _conclude(self, letter: str, study: ModuleType, names: list[str]) -> None:
        from fddft_mpi.paper.verdicts import examine

        self._say(examine(letter, study, names, self.folder, self.runs_folder, self.quick))

    def _publish(self, letters: list[str]) -> None:
        from fddft_mpi.paper.verdicts import publish

        failed = publish(self.folder)
        self._say(f"The figures and the verdicts are in {self.folder / 'verdicts.md'}.")
        if against := [letter for letter in failed if letter in letters]:
            raise RunError(
                f"Study {', '.join(against)} disagrees with theory. See {self.folder / 'verdicts.md'}."
            )

    def reproduce(self, names: Sequence[str]) -> None:
        chosen = choose_studies(self.team.decide(lambda: list(choose_studies(names))))
        self.team.decide(self._make_folder)
        for letter, study in chosen.items():
            runs = study.runs(self.quick)
            self._say(f"{letter}. {study.TITLE}: {len(runs)} runs on {self.team.size} rank(s)")
            for name, run in runs.items():
                self._run(name, run)
            self.team.decide(self._conclude, letter, study, list(runs))
        self.team.decide(self._publish, list(chosen))
