"""How far the cases of the race to the same answer are from the truth, at the step that they take there."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

import fddft_mpi as fd
from benchmarks import cases
from benchmarks.cases import Job
from benchmarks.markdown import Table, figure
from benchmarks.timing import Figures, Options, Runner
from tests.support.exact import generator

_SHORTER = 8
_VARIANCE = "a cell's variance"
# what is compared; with what; the value over the truth; the error of that
Finding = tuple[str, str, float, float]


def _read(results: fd.Results) -> Figures:
    origin = (0,) * np.size(results.case.grid.cells)
    variance, error = (results[f"spatial_correlation{suffix}"][origin] for suffix in ("", "_error"))
    return {"variance": variance, "error": error, "profile": results["density_mean"][-1]}


def _uniform_gas(runner: Runner, job: Job) -> Iterator[Finding]:
    """It starts in equilibrium, where the counts are multinomial."""
    case = job.load()
    cells = np.prod(case.grid.cells)
    exact = case.initial.density * cells / np.prod(case.grid.length) * (1 - 1 / cells)
    run = runner.run(job.but({"initial.sample": "multinomial"}), _read)
    yield _VARIANCE, "exact", run["variance"] / exact, run["error"] / exact


def _double_well(runner: Runner, job: Job) -> Iterator[Finding]:
    """Five independent particles start in each cell."""
    case, run, x = job.load(), runner.run(job, _read), np.arange(-97.5, 100, 5)
    hop = linalg.expm(case.time.sample_every * generator(5 * ((x / 100) ** 4 - (x / 100) ** 2), 5.0))
    times = np.arange(0, case.time.end + 1, case.time.sample_every)
    chances = np.array(
        [np.linalg.matrix_power(hop, n) for n in np.flatnonzero(times >= case.time.equilibrate)]
    )
    exact = ((chances * (1 - chances)).sum(axis=2).mean() / 5) + chances.sum(axis=2).var(axis=0).mean()
    yield _VARIANCE, "matrix exponential", run["variance"] / exact, run["error"] / exact
    middle = np.abs(x) < 40
    inside = middle @ chances[-1]
    error = np.sqrt(inside @ (1 - inside) / 5 / case.ensemble.trajectories) / inside.sum()
    yield (
        "particles on the barrier at the end",
        "matrix exponential",
        run["profile"] @ middle / inside.sum(),
        error,
    )


def _interacting(runner: Runner, job: Job) -> Iterator[Finding]:
    run = runner.run(job, _read)
    fine = runner.run(job.but({"time.step": run["step"] / _SHORTER, "ensemble.seed": 1}), _read)
    error = np.hypot(run["error"], fine["error"]) / fine["variance"]
    yield _VARIANCE, f"a step {_SHORTER} times shorter", run["variance"] / fine["variance"], error


# For each case in order: its check, the end and the start of the average, and the trajectories.
_CHECKS = (
    (_uniform_gas, 1000.0, 100.0, 2048),
    (_uniform_gas, 250.0, 25.0, 16),
    (_interacting, 20.0, 2.0, 3072),
    (_uniform_gas, 5e5, 5e4, 4096),
    (_double_well, 2000.0, 200.0, 8192),
    (_interacting, 30.0, 3.0, 16_384),
)


def bias(options: Options) -> Table:
    table: Table = [["Case", "Step", "Statistic", "Truth", "Bias, in %"]]
    with Runner() as runner:
        for (label, job), (check, end, start, count) in zip(
            cases.with_default_keys().items(), _CHECKS, strict=True
        ):
            # One trajectory of the whole case shows its step. The samples must be whole numbers of it apart.
            step = runner.run(job.but({"ensemble.trajectories": 1}))["step"]
            apart = step * max(1, round(end / cases.SAMPLES / step))
            times = {"end": cases.SAMPLES * apart, "sample_every": apart, "step": step, "equilibrate": start}
            keys = {"ensemble.trajectories": options.sized(count, 16), "statistics.lags": 0}
            measured = job.but({f"time.{key}": value for key, value in times.items()} | keys)
            for statistic, truth, ratio, error in check(runner, measured):
                table.append(
                    [label, figure(step), statistic, truth, f"{100 * (ratio - 1):+.2f} ± {100 * error:.2f}"]
                )
    return table
