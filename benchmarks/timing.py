"""Measures contenders in turn, round after round, so that a noisy machine touches them all alike."""

import contextlib
import io
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np

import fddft_mpi as fd

Key = TypeVar("Key")
QUICK = "FDDFT_BENCH_QUICK"  # in the environment, so that other processes see it


def sized(full: int, quick: int) -> int:
    return quick if os.environ.get(QUICK) else full


def rounds(
    contenders: Mapping[Key, Callable[[], Any]], count: int, warm: bool = True
) -> dict[Key, np.ndarray]:
    """Each contender gives its own measurement. A first round, for compiling, is thrown away."""
    table = [[measure() for measure in contenders.values()] for _ in range(count + warm)][warm:]
    return {key: np.array([row[column] for row in table]) for column, key in enumerate(contenders)}


def spread(values: np.ndarray) -> str:
    """The median, and the range over the rounds."""
    return f"{np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"


def judge(label: str, values: np.ndarray, least: float = -np.inf, most: float = np.inf) -> None:
    """Prints whether the median meets its target."""
    bounds = [f"at least {least:g}"] * (least > -np.inf) + [f"at most {most:g}"] * (most < np.inf)
    verdict = "met" if least <= np.median(values) <= most else "MISSED"
    print(f"  {label}: {spread(values)}; target {' and '.join(bounds)}: {verdict}", flush=True)


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


class Run(NamedTuple):
    seconds: float  # from call to file
    stepping: float
    mean: np.ndarray  # of the density, at one sample
    mean_error: np.ndarray
    variance: np.ndarray
    variance_error: np.ndarray
    halvings: int


def timed_run(case: fd.Case, sample: int = -1, **options: Any) -> Run:
    names = ("density_mean", "density_mean_error", "density_variance", "density_variance_error")
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):  # its warnings
        path, began = Path(folder, "out.h5"), time.perf_counter()
        fd.run(case, path, quiet=True, **options).close()
        seconds = time.perf_counter() - began
        with h5py.File(path) as file:  # which reads one sample alone
            stepping, halvings = (file.attrs[name].item() for name in ("solver_seconds", "halvings"))
            return Run(seconds, stepping, *(file[name][sample] for name in names), halvings)


def warm_up(case: fd.Case, **options: Any) -> None:
    """Compiles or loads what the case needs."""
    brief = {"time.end": case.time.step, "time.sample_every": case.time.step, "ensemble.trajectories": 4}
    timed_run(case.replace(brief), **options)


def run_in_turn(cases: Mapping[Key, fd.Case], count: int) -> dict[Key, Run]:
    """Each field of a `Run` gains a first axis, along the rounds."""
    for case in cases.values():
        warm_up(case)
    table = [[timed_run(case) for case in cases.values()] for _ in range(count)]
    return {key: stacked(runs) for key, runs in zip(cases, zip(*table, strict=True), strict=True)}


def stacked(runs: Sequence[Run]) -> Run:
    return Run(*map(np.array, zip(*runs, strict=True)))
