"""Measures contenders in turn, round after round, so that a noisy machine touches them all alike."""

import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import fddft_mpi as fd
from benchmarks import versions
from benchmarks.cases import Job
from benchmarks.versions import TODAY, Version

Key = TypeVar("Key")
# What benchmarks/runner.py measures, by name: seconds from call to file, stepping, step, peak memory.
Figures = dict[str, Any]


@dataclass(frozen=True)
class Options:
    commit: str = versions.RELEASE
    count: int | None = None  # of rounds, in place of each table's own
    quick: bool = False

    @functools.cached_property
    def baseline(self) -> Version:
        return versions.install(self.commit)

    def sized(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def rounds(self, usual: int) -> int:
        return self.count or self.sized(usual, 1)


def in_turn(contenders: Mapping[Key, Callable[[], Figures]], count: int) -> dict[Key, dict[str, np.ndarray]]:
    """Each contender's figures, along the rounds. Every other round goes backwards, so that a drift cancels."""
    taken: dict[Key, list[Figures]] = {key: [] for key in contenders}
    for turn in range(count):
        for key in list(contenders)[:: -1 if turn % 2 else 1]:
            taken[key].append(contenders[key]())
    return {
        key: {name: np.array([row[name] for row in rows]) for name in rows[0]} for key, rows in taken.items()
    }


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Pins this process, and those that it starts."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


class Runner(contextlib.ExitStack):
    """A process that runs jobs with one version of the package."""

    def __init__(self, version: Version = TODAY) -> None:
        super().__init__()
        self._version, self._folder = version, Path(self.enter_context(tempfile.TemporaryDirectory()))
        # -P keeps this folder's modules off the path.
        command = [sys.executable, "-P", str(Path(__file__).with_name("runner.py")), str(version.folder)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        errors = self.enter_context((self._folder / "errors").open("w"))
        self._process = self.enter_context(
            subprocess.Popen(command, env=version.environment(), stderr=errors, text=True, **pipes)
        )

    def run(self, job: Job, read: Callable[[fd.Results], Figures] | None = None) -> Figures:
        """`read` takes more figures from the file, before that is deleted."""
        path = self._folder / "out.h5"
        print(json.dumps(asdict(job) | {"path": str(path)}), file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise SystemExit(
                f"{self._version.name} failed on {job}:\n{(self._folder / 'errors').read_text()}"
            )
        figures = json.loads(answer)
        if read:
            with fd.open_results(path) as results:
                figures |= read(results)
        path.unlink()
        return figures

    def ready(self, job: Job, read: Callable[[fd.Results], Figures] | None = None) -> Callable[[], Figures]:
        """Compiles or loads what the job needs, and gives a contender."""
        self.run(job.for_a_moment())
        return functools.partial(self.run, job, read)


def race(
    jobs: Mapping[Key, Job], sides: Sequence[Version], count: int
) -> dict[Key, list[dict[str, np.ndarray]]]:
    """For each job, the figures of each side. A side runs all the jobs in one process."""
    with contextlib.ExitStack() as stack:
        runners = [stack.enter_context(Runner(side)) for side in sides]
        contenders = {(key, runner): runner.ready(job) for key, job in jobs.items() for runner in runners}
        table = in_turn(contenders, count) if count else {}
    return {key: [table[key, runner] for runner in runners] for key in jobs if count}


def race_apart(
    jobs: Mapping[Key, Job], sides: Sequence[Version], count: int
) -> dict[Key, list[dict[str, np.ndarray]]]:
    """The same with new processes for each job, whose peak memory is then that job's, and not the compiler's."""
    race(jobs, sides, 0)
    return {key: race({key: job}, sides, count)[key] for key, job in jobs.items()}
