"""Stops runs at exact points, which signals and clocks cannot."""

import contextlib
import dataclasses
import itertools
from unittest import mock

import pytest

import fddft_mpi as fd
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.director import Director


@contextlib.contextmanager
def small_pieces(per_rank, steps=17):
    """Waves of `per_rank` trajectories a rank, and spans of at most `steps`."""
    budget_of, next_stop = Budget.of, Director.next_stop

    def short_span(director):
        director._span_work = steps * len(director._wave.positions)
        return next_stop(director)

    with (
        mock.patch.object(
            Budget, "of", lambda *given: dataclasses.replace(budget_of(*given), per_rank=per_rank)
        ),
        mock.patch.object(Director, "next_stop", short_span),
    ):
        yield


def run_and_stop(case, path, spans, **options):
    counter, record = itertools.count(1), Director.record

    def signalled(director, report):
        report.signal = "a test" if next(counter) >= spans else None
        return record(director, report)

    with mock.patch.object(Director, "record", signalled), pytest.raises(fd.Stopped):
        fd.run(case, path, quiet=True, **options)
