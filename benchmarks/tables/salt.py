"""Our whole run of a 1:1 salt, from call to file, against the same steps by NumPy with SciPy's transforms."""

import math
import time

import numpy as np

from benchmarks.baselines import salt_with_scipy
from benchmarks.cases import THICK, Job
from benchmarks.markdown import Table, median, spread
from benchmarks.tables.contest import block_variances, compare_variance
from benchmarks.timing import Figures, Options, Runner, in_turn, one_core

_STEP, _SAMPLES, _TRAJECTORIES = 0.04, 10, 4


def salt_job(cells: list[int], steps: int) -> Job:
    """On cells of unit size, with a Debye length of 1.25."""
    times = {"end": _STEP * steps, "step": _STEP, "sample_every": _STEP * steps / _SAMPLES, "bias": 0.05}
    return Job(
        {
            "grid": {"cells": cells, "length": cells},
            "species": {"plus": {"density": THICK, "charge": 1}, "minus": {"density": THICK, "charge": -1}},
            "electrostatics": {"bjerrum_length": 0.64 / (8 * math.pi * THICK)},
            "time": times,
            "ensemble": {"trajectories": _TRAJECTORIES},
        }
    )


def _row(label: str, cells: list[int], steps: int, count: int) -> list[str]:
    """The baseline takes one trajectory as far as our second sample after the start."""
    job, their_steps = salt_job(cells, steps), 2 * steps // _SAMPLES
    advance = salt_with_scipy.prepare(job.load(), np.random.Generator(np.random.SFC64(0)))
    advance(np.full((1, 2, *cells), THICK), 1)

    def baseline() -> Figures:
        rho, began = np.full((1, 2, *cells), THICK), time.perf_counter()
        rho = advance(rho, their_steps)
        cost = (time.perf_counter() - began) * 1e9 / (math.prod(cells) * their_steps)
        return {"cost": cost, "blocks": block_variances(rho, THICK)}

    with Runner() as runner:
        run = runner.ready(job, lambda results: {"variance": results["density_variance"][2].mean()})
        ours, theirs = in_turn({"ours": run, "theirs": baseline}, count).values()
    compare_variance("NumPy", theirs["blocks"].ravel(), ours["variance"][0], (_TRAJECTORIES - 1) / count)
    cost = ours["seconds"] * 1e9 / job.cell_steps()
    return [label, median(theirs["cost"]), median(cost), spread(theirs["cost"] / cost)]


@one_core()
def salt(options: Options) -> Table:
    steps, count = options.sized(2000, 100), options.rounds(3)
    return [
        ["1:1 salt", "ns: NumPy with SciPy's FFT", "ours", "Gain"],
        _row("128²", [128] * 2, steps, count),
        _row("32³", [32] * 3, steps // 2, count),
    ]
