"""Model B to a given time: our whole run at its default step, against other codes at steps that are as accurate.

The *path error* is the root mean square distance from a far finer run, without noise, from one rough start. With
noise, a cell's variance in a phase must also be within our default bias, by linear theory.
"""

import functools
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.baselines import Advance
from benchmarks.baselines import model_b_with_scipy as spectral
from benchmarks.cases import Job
from benchmarks.markdown import Table, figure, median, spread
from benchmarks.tables.contest import Disagreement
from benchmarks.timing import Figures, Options, Runner, in_turn, one_core

_END, _TEMPERATURE, _BIAS = 100.0, 0.01, 0.005
_JUDGED = (64, 64)  # the error of a step does not depend on the size of the box
_TIMED_STEPS = 400
_SCHEMES = {
    "py-pde, Euler": [spectral.EULER],
    "NumPy, semi-implicit": [spectral.SEMI_IMPLICIT],
    "NumPy, exponential multistep": [replace(spectral.ETD_MULTISTEP, curvature=a) for a in (0, 1, 2)],
}


def model_b_job(shape: tuple[int, int], is_noisy: bool) -> Job:
    fluid = {"model": "custom", "ideal": False, "excess": "(rho^2 - 1)^2/4", "square_gradient": 1.0}
    return Job(
        {
            "grid": {"cells": list(shape), "length": list(shape)},
            "fluid": fluid | {"mobility": 1.0, "temperature": _TEMPERATURE},
            "initial": {"density": "0.1*sin(x*x*y + 0.7*x*y*y)"},  # as rough as noise
            "scheme": {"positivity": "signed", "noise": "face" if is_noisy else "none"},
            "time": {"end": _END, "sample_every": _END / 10},
            "ensemble": {"trajectories": 1},
        }
    )


def _path(runner: Runner, job: Job) -> np.ndarray:
    return runner.run(job, lambda results: {"path": results["density_mean"]})["path"]


def _quietly(scheme: spectral.Scheme, start: np.ndarray, steps: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        return spectral.prepare(scheme, start.shape, _END / steps, 0.0, None)(start[None].copy(), steps)[0]


def _fewest_steps(is_enough: Callable[[int], bool]) -> int:
    """To 3%."""
    low = high = 100
    while not is_enough(high):
        low, high = high, 2 * high
    while high > 1.03 * low:
        middle = round(math.sqrt(low * high))
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def _prepare(name: str, scheme: spectral.Scheme, shape: tuple[int, int], step: float, heat: float) -> Advance:
    if not name.startswith("py-pde"):
        return spectral.prepare(scheme, shape, step, heat, np.random.Generator(np.random.SFC64(0)))
    from benchmarks.baselines import model_b_with_pde

    return model_b_with_pde.prepare(shape, step, heat)


def _contender(advance: Advance, start: np.ndarray, steps: int) -> Callable[[], Figures]:
    """Every step costs the same, so a part of the run is timed."""
    advance(start[None].copy(), 1)

    def timed() -> Figures:
        rho, began = start[None].copy(), time.perf_counter()
        rho = advance(rho, _TIMED_STEPS)
        seconds = time.perf_counter() - began
        if not 0 < rho.std() < 1.1:
            raise Disagreement("a baseline of Model B is unstable")
        return {"seconds": seconds * steps / _TIMED_STEPS}

    return timed


def _rows(runner: Runner, shape: tuple[int, int], is_noisy: bool, count: int) -> Table:
    job, heat = model_b_job(shape, is_noisy), _TEMPERATURE * is_noisy
    run = runner.ready(job)
    first = runner.run(job, lambda results: {"start": results["density_mean"][0]})
    small = _path(runner, model_b_job(_JUDGED, False).but({"time.step": first["step"]}))
    truth = _quietly(spectral.ETD_RUNGE_KUTTA, small[0], 20_000)
    allowed = (small[-1] - truth).std()
    print(f"our path error is {allowed:.2g}", file=sys.stderr)

    def is_enough(scheme: spectral.Scheme, steps: int) -> bool:
        if is_noisy and not abs(scheme.variance_bias(_JUDGED, _END / steps)) <= _BIAS:
            return False
        return bool((_quietly(scheme, small[0], steps) - truth).std() <= allowed)

    contenders, steps = {"ours": run}, {}
    for name, schemes in _SCHEMES.items():
        needed = {one: _fewest_steps(functools.partial(is_enough, one)) for one in schemes}
        scheme = min(needed, key=needed.get)
        try:
            advance = _prepare(name, scheme, shape, _END / needed[scheme], heat)
        except ImportError as error:
            print(f"{name} is skipped: {error}", file=sys.stderr)
            continue
        steps[name], contenders[name] = needed[scheme], _contender(advance, first["start"], needed[scheme])
    measured = in_turn(contenders, count)
    ours, label = measured.pop("ours")["seconds"], "with noise" if is_noisy else "without"
    return [[label, "ours", figure(first["step"]), median(ours), ""]] + [
        [label, name, figure(_END / steps[name]), median(theirs["seconds"]), spread(theirs["seconds"] / ours)]
        for name, theirs in measured.items()
    ]


@one_core()
def model_b(options: Options) -> Table:
    side, count = options.sized(256, 64), options.rounds(3)
    with Runner() as runner:
        rows = [row for is_noisy in (True, False) for row in _rows(runner, (side, side), is_noisy, count)]
    return [["Model B", "Code", "Step", "Seconds", "Gain"], *rows]
