"""Our whole run of hard spheres, from call to file, against the same steps by NumPy with SciPy's transforms."""

import math
import time

import numpy as np

from benchmarks.baselines import spheres_with_scipy
from benchmarks.cases import Job
from benchmarks.markdown import Table, median, spread
from benchmarks.tables.contest import Disagreement
from benchmarks.timing import Figures, Options, Runner, in_turn, one_core

_STEP, _DENSITY = 0.001, 0.5


def spheres_job(cells: list[int], steps: int) -> Job:
    """Eight cells to a diameter, without noise, in a start that varies along every axis."""
    lengths = [count / 8 for count in cells]
    waves = "*".join(f"cos(4*pi*{axis}/{length} + 1)" for axis, length in zip("xyz", lengths, strict=False))
    return Job(
        {
            "grid": {"cells": cells, "length": lengths},
            "fluid": {"model": "hard-spheres"},
            "initial": {"density": f"{_DENSITY}*(1 + 0.5*{waves})"},
            "scheme": {"noise": "none"},
            "time": {"end": _STEP * steps, "step": _STEP, "sample_every": _STEP * steps / 10},
            "ensemble": {"trajectories": 1},
        }
    )


@one_core()
def spheres(options: Options) -> Table:
    """The baseline goes as far as our first sample after the start."""
    cells, steps = [options.sized(64, 24)] * 3, options.sized(400, 20)
    job = spheres_job(cells, steps)
    advance = spheres_with_scipy.prepare(job.load(), np.random.Generator(np.random.SFC64(0)))
    with Runner() as runner:
        run = runner.ready(job)
        start, reached = runner.run(job, lambda results: {"path": results["density_mean"][:2]})["path"]

        def baseline() -> Figures:
            began = time.perf_counter()
            rho = advance(start[None, None].copy(), steps // 10)
            cost = (time.perf_counter() - began) * 1e9 / (math.prod(cells) * (steps // 10))
            if not np.abs(rho - reached).max() < 1e-8 * np.abs(reached - start).max():
                raise Disagreement("NumPy solves another equation")
            return {"cost": cost}

        ours, theirs = in_turn({"ours": run, "theirs": baseline}, options.rounds(3)).values()
    cost = ours["seconds"] * 1e9 / job.cell_steps()
    return [
        ["Hard spheres", "ns: NumPy with SciPy's FFT", "ours", "Gain"],
        [f"{cells[0]}³", median(theirs["cost"]), median(cost), spread(theirs["cost"] / cost)],
    ]
