"""Stops runs at exact points, which signals and clocks cannot."""

import contextlib
import dataclasses
import itertools
from unittest import mock

import pytest

import fddft_mpi as fd
from fddft_mpi.workflows.driver import Driver
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.scheduler import WaveScheduler


@contextlib.contextmanager
def small_pieces(per_rank, steps=17):
    """Waves of `per_rank` trajectories a rank, and spans of at most `steps`."""
    budget_of, next_stop = Budget.of, WaveScheduler.next_stop

    def short_span(scheduler):
        scheduler._span_work = steps * len(scheduler._wave.positions)
        return next_stop(scheduler)

    with (
        mock.patch.object(
            Budget, "of", lambda *given: dataclasses.replace(budget_of(*given), per_rank=per_rank)
        ),
        mock.patch.object(WaveScheduler, "next_stop", short_span),
    ):
        yield


@contextlib.contextmanager
def signal_after(spans):
    counter, record = itertools.count(1), Driver._record

    def signalled(driver, outcome):
        outcome.signal = "a test" if next(counter) >= spans else None
        return record(driver, outcome)

    with mock.patch.object(Driver, "_record", signalled):
        yield


def run_and_stop(case, path, spans, **options):
    with signal_after(spans), pytest.raises(fd.Stopped):
        fd.run(case, path, quiet=True, **options)


def stop_and_resume(case, path, spans, trajectories):
    """The stop must come when some of the `trajectories` have finished, and not all."""
    with small_pieces(per_rank=4, steps=7):
        run_and_stop(case, path, spans)
    assert 0 < fd.open_results(path).attrs["trajectories"] < trajectories
    return fd.run(case, path, quiet=True)
