"""`rare` against plain nucleation runs, the coverage of its errors, and its preset in full."""

import numpy as np
import pytest
from scipy import stats

import fddft_mpi as fd
from fddft_mpi.workflows.rare.estimate import estimate
from fddft_mpi.workflows.rare.job import make_job
from fddft_mpi.workflows.rare.record import WALKING
from fddft_mpi.workflows.rare.weighted_ensemble.repeat import Repeat
from tests.support.checks import FALSE_ALARM, assert_estimate
from tests.support.rare import THRESHOLDS, assert_same_time, exact_time, mean_time, one_cell, split

SEEDS, REPEATS = 80, 12


@pytest.mark.parametrize(("cross_section", "detects"), [(20, 0.3), (28, 0.35)])
def test_nucleation_takes_as_long_as_in_plain_runs(tmp_path, run, cross_section, detects):
    """Barriers of 5 and 7 T, on cells twice as wide as the preset's. A smaller box needs a far shorter step."""
    changes = {"grid.cells": 16, "time.step": None, "grid.cross_section": cross_section}
    case = fd.load_case("rare-nucleation").replace(changes)
    # The difference gets an error of 4.6%. With `detects` under 6.6 errors, chance alone would often fail the test.
    repeats, passages = 32, 1024
    rare = split(case, tmp_path / "rare.h5", repeats, 64)
    waiting = {"time.end": 4e6, "time.sample_every": 4e4, "statistics.first_passage.stop": True}
    plain = run(case.replace(waiting | {"ensemble.trajectories": passages, "ensemble.seed": 1}))
    print(f"{rare['nucleation_barrier'] / 0.8:.2f} T: rare {mean_time(rare)}, plain {mean_time(plain)}")
    assert plain.attrs["passages"] == passages
    assert_same_time(rare, plain, detects)


def test_a_barrier_of_23_T_takes_the_exact_time(tmp_path):
    results = split(one_cell(THRESHOLDS[23], sample_every=0.04), tmp_path / "out.h5", 32, 1024)
    print(f"{mean_time(results)}, exact {exact_time(THRESHOLDS[23])}")
    assert_estimate(results, "mean_first_passage_time", exact_time(THRESHOLDS[23]), detects=0.5)


def _estimate(case):
    job = make_job(case, REPEATS, 128)
    solver = job.stopping_plan.propagator()
    repeats = [Repeat(job, solver, index) for index in range(REPEATS)]
    for repeat in repeats:
        while repeat.record.stage == WALKING:
            repeat.advance()
    return estimate(job, [repeat.record for repeat in repeats])


@pytest.mark.parametrize("barrier", [3, 7, 23])
def test_errors_cover_the_exact_time_at_their_stated_rate(barrier):
    threshold, every = THRESHOLDS[barrier], {3: 0.1, 7: 0.1, 23: 0.03}[barrier]
    found = [_estimate(one_cell(threshold, seed=seed, sample_every=every, end=3.6)) for seed in range(SEEDS)]
    times, errors = np.transpose([one.time for one in found if not one.refusal])
    truth = exact_time(threshold)
    covered = {width: int((abs(times - truth) < width * errors).sum()) for width in (1, 2)}
    print(
        f"{barrier} T: exact {truth:.5g}; {len(times)} of {SEEDS} gave a time, {covered} within 1 and 2 errors; "
        f"ratio {times.mean() / truth:.3f} ± {stats.sem(times) / truth:.3f}, error {np.median(errors / times):.3f}, "
        f"{sum(bool(one.warnings) for one in found)} warned"
    )
    assert len(times) > 0.9 * SEEDS
    for width, count in covered.items():
        stated = 1 - 2 * stats.t.sf(width, REPEATS - 1)
        assert stats.binomtest(count, len(times), stated).pvalue > FALSE_ALARM
    with_half_the_error = int((abs(times - truth) < errors).sum())
    assert stats.binomtest(with_half_the_error, len(times), stated).pvalue < FALSE_ALARM


def test_the_preset_is_within_30_percent_and_1000_times_cheaper_than_waiting(tmp_path):
    results = split(fd.load_case("rare-nucleation"), tmp_path / "out.h5", 16, 96)
    time, error = mean_time(results)
    print(f"{time:.3g} ± {error:.2g} in {results.attrs['solver_seconds']:.0f} s")
    assert error < 0.3 * time
    assert results.attrs["saving_over_waiting"] > 1000
    assert not results.warnings
