"""Our whole run, from call to file, against what else a user could run. All must get the same variance."""

import importlib
import math
import sys
import time
from collections.abc import Mapping

import numpy as np

import fddft_mpi as fd
from benchmarks import cases
from benchmarks.baselines import Advance, Equation, Unavailable
from benchmarks.cases import PAPER, THICK, Job
from benchmarks.markdown import Table, median, spread
from benchmarks.timing import Figures, Options, Runner, in_turn, one_core

MODULES = {
    "numba loop": "numba_loop",
    "NumPy": "with_numpy",
    "NumPy with SciPy's FFT": "with_scipy",
    "C": "plain_c",
    "JAX": "with_jax",
    "diffrax": "with_diffrax",
    "py-pde": "with_pde",
}
_BLOCKS, _STANDARD_ERRORS, _LOOSEST = 32, 4, 0.1


class Disagreement(SystemExit):
    pass


def block_variances(rho: np.ndarray, mean: float) -> np.ndarray:
    """Nearly independent estimates of a cell's variance: from trajectories, or from slabs where those are few."""
    return np.square(rho - mean).reshape(len(rho) * (1 if rho.ndim == 2 else _BLOCKS), -1).mean(axis=1)


def compare_variance(name: str, blocks: np.ndarray, ours: float, our_share: float) -> str:
    """`our_share` is our number of trajectories, less one, over theirs. Noise 10% too strong always fails."""
    ratio = blocks.mean() / ours
    error = blocks.std(ddof=1) / blocks.mean() * math.sqrt((1 + 1 / our_share) / len(blocks))
    words = f"variance {ratio:.3f} ± {error:.3f} of ours"
    if not (ratio > 0 and abs(math.log(ratio)) <= _STANDARD_ERRORS * error):
        raise Disagreement(f"{name} solves another equation: {words}")
    if _STANDARD_ERRORS * error > _LOOSEST:
        raise Disagreement(f"{name} has too few trajectories to be checked: {words}")
    return words


def prepare(name: str, equation: Equation) -> Advance:
    module = importlib.import_module(f"benchmarks.baselines.{MODULES[name]}")
    return module.prepare(equation, np.random.Generator(np.random.SFC64(list(MODULES).index(name))))


class _Baseline:
    def __init__(self, name: str, case: fd.Case, trajectories: int, steps: int) -> None:
        self._advance, self._steps = prepare(name, Equation.of(case)), steps
        self._density, self._shape = case.initial.density, (trajectories, *case.grid.cells)
        # JAX compiles for each number of steps.
        self._advance(np.full(self._shape, self._density), steps if name in ("JAX", "diffrax") else 1)

    def __call__(self) -> Figures:
        rho, began = np.full(self._shape, self._density), time.perf_counter()
        rho = self._advance(rho, self._steps)
        cost = (time.perf_counter() - began) * 1e9 / (rho.size * self._steps)
        return {"cost": cost, "blocks": block_variances(rho, self._density)}


def _contest(label: str, job: Job, trajectories: Mapping[str, int], sample: int, count: int) -> Table:
    """Each other code takes its number of trajectories as far as our sample number `sample`, in `count` rounds."""
    case, others = job.load(), {}
    steps = round(case.time.end / case.time.step) * sample // cases.SAMPLES
    for name, number in trajectories.items():
        try:
            others[name] = _Baseline(name, case, number, steps)
        except (ImportError, Unavailable) as error:
            print(f"{name} is skipped: {error}", file=sys.stderr)

    with Runner() as runner:
        run = runner.ready(job, lambda results: {"variance": results["density_variance"][sample].mean()})
        measured = in_turn({"ours": run} | others, count)
    ours, rows = measured.pop("ours"), []
    cost = ours["seconds"] * 1e9 / job.cell_steps()
    for name, theirs in measured.items():
        share = (case.ensemble.trajectories - 1) / (count * trajectories[name])
        compare_variance(name, theirs["blocks"].ravel(), ours["variance"][0], share)
        rows.append([label, name, median(theirs["cost"]), median(cost), spread(theirs["cost"] / cost)])
    return rows


_HEAD: Table = [["Case", "Code", "ns: theirs", "ours", "Gain"]]


def _forty_cells(options: Options, count: float, trajectories: Mapping[str, int]) -> Table:
    job = cases.euler_gas([40], options.sized(2000, 100), options.sized(16_384, 1024), count)
    return _contest(f"40 cells, N_c = {count:,.0f}", job, trajectories, cases.SAMPLES // 2, options.rounds(3))


@one_core()
def plain_loops(options: Options) -> Table:
    trajectories = {"numba loop": 1024, "C": 1024, "NumPy": 256}
    return _HEAD + _forty_cells(options, PAPER, trajectories) + _forty_cells(options, THICK, trajectories)


@one_core()
def other_codes(options: Options) -> Table:
    sized, steps, count = options.sized, options.sized(2000, 100), options.rounds(2)
    square = cases.euler_gas([sized(256, 96)] * 2, steps, sized(32, 4))
    cube = cases.euler_gas([sized(64, 32)] * 3, steps, sized(8, 4))
    line, film = (
        cases.euler_fluid([64], steps, sized(2048, 512)),
        cases.euler_fluid([128] * 2, steps, sized(16, 4)),
    )
    return [
        *_HEAD,
        *_forty_cells(options, PAPER, {"JAX": 256, "diffrax": 256, "py-pde": 128}),
        *_contest("256²", square, {"numba loop": 1}, 25, count),
        *_contest("64³", cube, {"numba loop": 1}, 5, count),
        *_contest("Lennard-Jones, 64 cells", line, {"numba loop": 256}, 25, count),
        *_contest("Lennard-Jones, 128²", film, {"NumPy with SciPy's FFT": 1}, 25, count),
    ]
