"""What `rare` finds, against exact answers and plain runs."""

import numpy as np
import pytest
from scipy import integrate

import fddft_mpi as fd
from fddft_mpi.workflows.rare.estimate import estimate
from fddft_mpi.workflows.rare.job import make_job
from fddft_mpi.workflows.rare.record import Record
from fddft_mpi.workflows.rare.weighted_ensemble.resampling import resample
from tests.support.cases import make_case
from tests.support.checks import assert_estimate, assert_within_errors
from tests.support.rare import (
    RESERVOIR,
    THRESHOLDS,
    assert_same_time,
    continuous_time,
    exact_time,
    one_cell,
    split,
)


@pytest.mark.parametrize(
    ("threshold", "start", "every", "detects"),
    [
        (THRESHOLDS[3], 60.0, 0.2, 0.15),
        (65.0, RESERVOIR, 0.1, 0.35),
    ],
    ids=["3 T after a relaxation", "7 T downwards"],
)
def test_the_mean_time_is_the_exact_one(tmp_path, threshold, start, every, detects):
    results = split(
        one_cell(threshold, density=start, end=4.0, sample_every=every), tmp_path / "out.h5", 12, 1024
    )
    assert_estimate(results, "mean_first_passage_time", exact_time(threshold, start), detects=detects)


def test_with_crossings_between_steps_the_mean_time_is_that_of_the_diffusion(tmp_path):
    keys = {"between_steps": True, "reservoir_at": "side", "integrator": "split-heun"}
    results = split(one_cell(THRESHOLDS[3], **keys), tmp_path / "out.h5", 12, 1024)
    assert_estimate(results, "mean_first_passage_time", continuous_time(THRESHOLDS[3]), detects=0.15)


def test_the_top_of_a_barrier_is_where_the_exact_committor_is_one_half(tmp_path):
    """A cubic attraction puts a barrier of 6 T well short of the threshold."""
    fluid = {"model": "custom", "excess": "-1e-4*(rho - 100)**3", "flux": "central", "cross_section": 4.0}
    results = split(one_cell(160.0, end=8.0, sample_every=0.2, **fluid), tmp_path / "out.h5", 16, 64)

    def resistance(rho):  # exp(Ω/T) over the mobility
        omega = rho * np.log(rho / RESERVOIR) - rho + RESERVOIR - 1e-4 * (rho - 100) ** 3
        return np.exp(4 * omega) / (rho + RESERVOIR)

    def committor(rho):
        return integrate.quad(resistance, RESERVOIR, rho)[0] / integrate.quad(resistance, RESERVOIR, 160.0)[0]

    # The shots fix the level no better than they fix the committor there.
    found = committor(results["barrier_density"][0])
    assert_within_errors(found, results["barrier_committor_error"], 0.5, detects=0.8)
    assert_estimate(results, "barrier_committor", found, detects=0.8)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "first_passage": {"observable": "max_density", "threshold": 32.0},
            "sample": "multinomial",
            "noise": "hopping",
        },
        {
            "first_passage": {"observable": "free_energy", "threshold": 167.5},
            "integrator": "rk2",
            "noise": "forward",
        },
    ],
    ids=["hopping from a drawn start", "free energy by rk2"],
)
def test_it_agrees_with_plain_runs(tmp_path, run, keys):
    keys = {"cells": 4, "density": 20.0, "step": 0.02, "sample_every": 0.2, "end": 3.0} | keys
    rare = split(make_case(**keys), tmp_path / "rare.h5", 10, 768)
    stopping = {"first_passage": keys["first_passage"] | {"stop": True}, "trajectories": 2000, "seed": 1}
    plain = run(make_case(**keys | stopping | {"end": 1000.0, "sample_every": 500.0}))
    assert np.isfinite(plain["first_passage_time"]).all()
    assert_same_time(rare, plain, detects=0.25)
    waiting = np.mean(plain["first_passage_time"] > 3.0)
    error = np.hypot(rare["survival_error"][-1], np.sqrt(waiting * (1 - waiting) / 2000))
    assert_within_errors(rare["survival"][-1], error, waiting)
    np.testing.assert_allclose(rare["survival"] + rare["passage_probability"], 1.0, rtol=1e-12)
    np.testing.assert_allclose(rare["density_mean"].mean(axis=1), 20.0, rtol=1e-12)


def test_without_a_barrier_nothing_is_extrapolated(tmp_path):
    results = split(one_cell(101.0, density=40.0, end=12.0, sample_every=0.5), tmp_path / "out.h5", 8, 128)
    assert results.attrs["extrapolated_share"] < 1e-6
    assert_estimate(results, "mean_first_passage_time", exact_time(101.0, 40.0))


def test_resampling_keeps_the_total_weight_and_each_weight_on_average():
    random = np.random.default_rng(0)
    progress, weights, claims = (
        random.random(12),
        random.lognormal(size=12) / 2 + 1,
        random.lognormal(size=12),
    )
    kept = []
    for _ in range(1500):
        parents, new = resample(progress, weights, claims, 7, random)
        assert len(parents) == 7
        kept.append(np.bincount(parents, new, 12))
    np.testing.assert_allclose(np.sum(kept, axis=1), weights.sum(), rtol=1e-14)
    error = np.std(kept, axis=0) / np.sqrt(len(kept)) + 1e-12
    assert (error > 1e-6).sum() > 6
    assert_within_errors(np.mean(kept, axis=0), error, weights)


@pytest.mark.parametrize("cells", [[24], [10, 8]])
def test_the_mass_of_a_drop_counts_alike_anywhere(cells):
    changes = {
        "grid.cells": cells,
        "grid.length": [1.5 * n for n in cells],
        "boundary.all": {"supersaturation": 1.9},
    }
    across = {"boundary.y": "periodic"} if len(cells) > 1 else {}
    job = make_job(fd.load_case("rare-nucleation").replace(changes | across), 8, 16)
    coordinate, nucleus = job.coordinate, job.coordinate.nucleus
    moved = nucleus.metastable + np.roll(nucleus.density - nucleus.metastable, 3, axis=-1)
    rows = np.array([nucleus.metastable, nucleus.density, moved]).reshape(3, -1)
    np.testing.assert_allclose(coordinate(rows, None), [0, 1, 1], atol=0.05)
    np.testing.assert_allclose(coordinate.centred(rows[2:]), rows[1:2], atol=1e-3)


def _records(job, rates):
    """Repeats whose weight arrives at `rates` [repeat][sample]."""
    times = job.plan.schedule.times
    waited = np.diff(times, prepend=0.0)
    return [
        Record(index, np.ones(len(times)), rate * waited, waited, times, times, departure=0.0, arrival=0.5)
        for index, rate in enumerate(rates)
    ]


def test_doubts_about_the_rate_are_voiced():
    job = make_job(one_cell(THRESHOLDS[23]), 8, 16)
    steady = 1e-9 * np.random.default_rng(0).uniform(0.5, 1.5, (8, len(job.plan.schedule.times)))
    assert estimate(job, _records(job, steady)).warnings == []
    assert "still rising" in estimate(job, _records(job, steady * job.plan.schedule.times)).warnings[0]
    slow = _records(job, steady)
    for record in slow:
        record.arrival = 1.9
    assert "Slow crossings" in estimate(job, slow).warnings[0]
    steady[0] *= 20
    lopsided = estimate(job, _records(job, steady))
    assert "Too few independent ancestors" in lopsided.refusal
    assert np.isnan(lopsided.time).all()
