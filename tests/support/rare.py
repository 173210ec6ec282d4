"""One cell of ideal gas between two reservoirs, whose mean first-passage time is known, and ways to split it."""

from unittest import mock

import numpy as np
import pytest
from scipy import integrate, stats

import fddft_mpi as fd
from fddft_mpi.parallel.team import Team
from fddft_mpi.workflows.driver import Request
from fddft_mpi.workflows.rare import scheduler
from fddft_mpi.workflows.rare.running import Splitting, run_rare
from fddft_mpi.workflows.stopping import Signals
from tests.support.cases import make_case
from tests.support.checks import assert_within_errors
from tests.support.interrupts import signal_after

RESERVOIR, STEP = 100.0, 0.01
THRESHOLDS = {3: 125.5, 7: 140.0, 23: 176.0}  # by barrier / T


def one_cell(threshold, observable="mean_density", between_steps=False, **keys):
    """By default the chain of `exact_time`: reservoirs a whole cell away, and a test at the end of each step."""
    direction = "above" if threshold > RESERVOIR else "below"
    passage = {
        "observable": observable,
        "threshold": threshold,
        "direction": direction,
        "between_steps": between_steps,
    }
    own = {"cells": 1, "all": {"density": RESERVOIR}, "density": RESERVOIR, "first_passage": passage}
    own["reservoir_at"] = "ghost-cell"
    return make_case(**own | {"integrator": "euler", "step": STEP, "sample_every": 0.05, "end": 4.0} | keys)


def exact_time(threshold, start=RESERVOIR):
    """Of Euler's chain itself, so the step brings no error: τ(ρ) = h + ∫ p(ρ → ρ′) τ(ρ′) dρ′ short of the threshold."""
    sign, spacing = np.sign(threshold - RESERVOIR), 0.2
    nodes = threshold - sign * np.arange(spacing / 2, abs(threshold - RESERVOIR) + 70, spacing)
    sources = np.append(nodes, start)
    means, spreads = sources + 2 * STEP * (RESERVOIR - sources), np.sqrt(2 * STEP * (sources + RESERVOIR))
    moves = spacing * stats.norm.pdf(nodes, means[:, None], spreads[:, None])
    escapes = stats.norm.sf(sign * (threshold - means) / spreads)
    # Each row loses its exact escape, which can be far below the error of the quadrature.
    balance = np.diag(moves[:-1].sum(axis=1) + escapes[:-1]) - moves[:-1]
    return STEP + moves[-1] @ np.linalg.solve(balance, np.full(len(nodes), STEP))


def continuous_time(threshold):
    """Of the diffusion itself, upwards from the reservoirs' density, with those at the sides."""

    def weight(rho):  # stationary, for the drift 4(R − ρ) and the variance 4(ρ + R) in unit time
        return np.exp(2 * (RESERVOIR - rho) + 4 * RESERVOIR * np.log((rho + RESERVOIR) / (2 * RESERVOIR)))

    def slowness(rho):
        return integrate.quad(lambda below: weight(below) / (2 * (below + RESERVOIR)), 0, rho)[0] / weight(
            rho
        )

    return integrate.quad(slowness, RESERVOIR, threshold)[0]


def flipping_cells():
    """Cells of 17 particles turn thin and thick again on their way to a passage that is tested between steps."""
    passage = {"observable": "max_density", "threshold": 28.0}
    return make_case(cells=4, density=17.0, step=0.02, sample_every=0.1, end=2.0, first_passage=passage)


def split(case, path, repeats=8, walkers=32, progress="auto", comm=None, is_part=False):
    request = Request(lambda _: case, path, quiet=True, warns=False)
    with Team(comm).together() as team:
        run_rare(team, request, Splitting(repeats, walkers, progress, is_part), Signals())
    return fd.open_results(path)


def split_and_stop(case, path, spans, **options):
    """Each span is one piece of work, so the stop comes at an exact point."""
    with signal_after(spans), mock.patch.object(scheduler, "_SPAN_SECONDS", 0.0), pytest.raises(fd.Stopped):
        split(case, path, **options)


def mean_time(results):
    return float(results["mean_first_passage_time"]), float(results["mean_first_passage_time_error"])


def assert_same_time(one, other, detects):
    (ours, our_error), (theirs, their_error) = mean_time(one), mean_time(other)
    assert_within_errors(ours, np.hypot(our_error, their_error), theirs, detects=detects)
