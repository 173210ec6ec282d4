"""Runs ours and some baselines in turn on one case, and checks that all get the same variance."""

import importlib
import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

import fddft_mpi as fd
from benchmarks import cases, floors
from benchmarks.baselines import Advance, Equation, Unavailable
from benchmarks.timing import rounds, spread, timed_run, warm_up

MODULES = {
    "numba loop": "numba_loop",
    "NumPy": "with_numpy",
    "NumPy with SciPy's FFT": "with_scipy",
    "C": "plain_c",
    "JAX": "with_jax",
    "diffrax": "with_diffrax",
    "py-pde": "with_pde",
}
RUN, STEPPING = "ours, whole run", "ours, stepping"
RANDOM, MEMORY = "floor: our random numbers", "floor: a pass over memory"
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
        self.blocks: list[np.ndarray] = []
        # JAX compiles for each number of steps.
        self._advance(np.full(self._shape, self._density), steps if name in ("JAX", "diffrax") else 1)

    def __call__(self) -> float:
        rho, began = np.full(self._shape, self._density), time.perf_counter()
        rho = self._advance(rho, self._steps)
        seconds = time.perf_counter() - began
        self.blocks.append(block_variances(rho, self._density))
        return seconds * 1e9 / (rho.size * self._steps)


class Costs(NamedTuple):
    """In ns for each cell and step, along the rounds."""

    run: np.ndarray
    stepping: np.ndarray
    others: dict[str, np.ndarray]


def contest(case: fd.Case, trajectories: Mapping[str, int], sample: int, count: int) -> Costs:
    """Each baseline takes its number of trajectories as far as our sample number `sample`, in `count` rounds."""
    steps, baselines = cases.steps_of(case) * sample // cases.SAMPLES, {}
    print(f"  {cases.in_words(case)}, {cases.SAMPLES} samples; ns for each cell and step", flush=True)
    for name, number in trajectories.items():
        try:
            baselines[name] = _Baseline(name, case, number, steps)
        except (ImportError, Unavailable) as error:
            print(f"  {name} is skipped: {error}")

    def ours() -> tuple[float, float, float]:
        run = timed_run(case, sample)
        return run.seconds, run.stepping, run.variance.mean()

    warm_up(case)
    least = {RANDOM: floors.random_numbers(case), MEMORY: floors.memory_pass(case)}
    table = rounds({RUN: ours} | least | baselines, count, warm=False)
    seconds, stepping, variance = table.pop(RUN).T
    costs = Costs(seconds * 1e9 / cases.cell_steps(case), stepping * 1e9 / cases.cell_steps(case), table)
    notes = {RUN: f"{np.median(seconds):.1f} s"}
    for name, baseline in baselines.items():
        share = (case.ensemble.trajectories - 1) / (count * trajectories[name])
        agreement = compare_variance(name, np.concatenate(baseline.blocks), variance[0], share)
        notes[name] = f"{trajectories[name]:,} × {steps:,} steps; {agreement}"
    for name, cost in ({RUN: costs.run, STEPPING: costs.stepping} | table).items():
        print(f"    {name:<27}{spread(cost):<24}  {notes.get(name, '')}".rstrip())
    return costs
