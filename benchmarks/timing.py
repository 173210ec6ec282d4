"""Measures contenders in turn, round after round, so that a noisy machine touches them all alike."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import fddft_mpi as fd

Key = TypeVar("Key")


def rounds(
    contenders: Mapping[Key, Callable[[], Any]], count: int, warm: bool = True
) -> dict[Key, np.ndarray]:
    """Each contender gives its own measurement. A first round, for compiling, is thrown away."""
    table = [[measure() for measure in contenders.values()] for _ in range(count + warm)][warm:]
    return {key: np.array([row[column] for row in table]) for column, key in enumerate(contenders)}


def spread(values: np.ndarray) -> str:
    """The median, and the range over the rounds."""
    return f"{np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"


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


def timed_run(case: fd.Case) -> tuple[float, float, float]:
    """Seconds from call to file, seconds of stepping, and the last variance of a cell."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with fd.run(case, Path(folder, "out.h5"), quiet=True) as results:
            seconds = time.perf_counter() - began
            return seconds, results.attrs["solver_seconds"], float(results["density_variance"][-1].mean())
