"""What BLAS and LAPACK do differently on another CPU does not reach the walkers."""

import dataclasses

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.workflows.rare import coordinate
from fddft_mpi.workflows.rare.job import Job, make_job
from fddft_mpi.workflows.rare.record import WALKING
from fddft_mpi.workflows.rare.weighted_ensemble.repeat import Repeat


def _job() -> Job:
    changes = {"grid.cells": 16, "grid.cross_section": 12, "time.step": 0.125, "time.end": 1000.0}
    return make_job(fd.load_case("rare-nucleation").replace(changes), 8, 32)


def _walk(job: Job) -> dict[str, bytes]:
    """The walkers, their lines of descent and the levels, just before the end."""
    repeat = Repeat(job, job.stopping_plan.propagator(), 0)
    for _ in job.plan.schedule.times[2:]:
        repeat.advance()
    assert repeat.record.stage == WALKING
    return {name: values.tobytes() for name, values in repeat.snapshot().under_way.items()}


@pytest.mark.parametrize("error", [-1e-6, 1e-6])
def test_where_the_search_for_the_nucleus_stops_leaves_the_same_bits(error: float) -> None:
    job = _job()
    assert isinstance(job.coordinate, coordinate.DropMass)
    nucleus = job.coordinate.nucleus
    other = dataclasses.replace(nucleus, density=nucleus.density * (1 + error))
    assert _walk(dataclasses.replace(job, coordinate=coordinate.DropMass(job.plan.model, other))) == _walk(
        job
    )


def test_the_last_bit_of_the_modes_leaves_the_same_bits(monkeypatch: pytest.MonkeyPatch) -> None:
    expected, eigh = _walk(_job()), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: [np.nextafter(part, 0) for part in eigh(matrix)])
    assert _walk(_job()) == expected
