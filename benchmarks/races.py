"""Our whole run, from call to file, against what else a user could run."""

import numpy as np

from benchmarks import cases
from benchmarks.contest import RANDOM, Costs, contest
from benchmarks.timing import judge, one_core, sized, spread

_FRAMEWORKS = ("JAX", "diffrax", "py-pde")


def judge_gain(costs: Costs, name: str, least: float) -> None:
    if name in costs.others:
        judge(f"{name} over our run", costs.others[name] / costs.run, least)
        print(f"    over our stepping alone: {spread(costs.others[name] / costs.stepping)}")


def forty_cells(trajectories: dict[str, int], count: int) -> Costs:
    case = cases.ideal_gas([40], sized(2000, 100), sized(16_384, 1024))
    return contest(case, trajectories, cases.SAMPLES // 2, count)


@one_core()
def ideal_gas() -> None:
    """ideal gas on 40 cells, Euler"""
    trajectories = {"numba loop": 1024, "NumPy": 256, "C": 1024, "JAX": 256, "diffrax": 256, "py-pde": 128}
    costs = forty_cells(trajectories, 5)
    for name, least in (("numba loop", 5), ("NumPy", 15), ("C", 3)):
        judge_gain(costs, name, least)
    if present := [name for name in _FRAMEWORKS if name in costs.others]:
        best = min(present, key=lambda name: np.median(costs.others[name]))
        print(f"  the best of {', '.join(present)} is {best}")
        judge_gain(costs, best, 10)
    judge("our run over its random numbers", costs.run / costs.others[RANDOM], most=2)
    print(f"    our stepping alone: {spread(costs.stepping / costs.others[RANDOM])}")


@one_core()
def large_grids() -> None:
    """ideal gas in two and three dimensions, Euler"""
    square = cases.ideal_gas([sized(256, 96)] * 2, sized(2000, 100), sized(32, 4))
    judge_gain(contest(square, {"numba loop": 1}, 25, 2), "numba loop", 4)
    cube = cases.ideal_gas([sized(64, 32)] * 3, sized(2000, 100), sized(8, 4))
    judge_gain(contest(cube, {"numba loop": 1}, 5, 2), "numba loop", 4)


@one_core()
def lennard_jones() -> None:
    """supercritical Lennard-Jones fluid, Euler; the numba loop convolves directly"""
    line = cases.lennard_jones([64], sized(2000, 100), sized(2048, 512))
    judge_gain(contest(line, {"numba loop": 256}, 25, 3), "numba loop", 4)
    square, name = cases.lennard_jones([128] * 2, sized(2000, 100), sized(16, 4)), "NumPy with SciPy's FFT"
    judge_gain(contest(square, {name: 1}, 25, 2), name, 3)
