"""The cost of a step, on one pinned core."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import fddft_mpi as fd
from benchmarks.timing import one_core, rounds, spread
from fddft_mpi.engines.registry import make_plan


def _stepping(cells: list[int], cell_steps: float, **scheme: Any) -> Callable[[], float]:
    """Measures ns for each face and step, with enough particles that no step fails."""
    count = math.prod(cells)
    trajectories = 32 if count < 1000 else 1
    steps = max(20, round(cell_steps / (count * trajectories)))
    sections = {"grid": {"cells": cells, "length": cells}, "initial": {"density": 1000.0}, "scheme": scheme}
    times = {"step": 0.05, "end": 0.05 * steps, "sample_every": 0.05 * steps}
    solver = make_plan(fd.load_case(sections | {"time": times}).settings).propagator()

    def measure() -> float:
        _, health = solver.advance(
            0, solver.start(range(trajectories)), np.full(trajectories, np.nan), 0, steps
        )
        return health.solver_seconds / (trajectories * steps * count * len(cells)) * 1e9

    return measure


@one_core()
def integrators() -> None:
    """1D ideal gas; ns for each cell and step"""
    sizes = (100, 1000, 10_000)
    schemes = [("euler", 0), ("heun", 0), ("rk2", 0), ("milstein", 0), ("euler", 0.5), ("milstein", 0.5)]
    contenders = {
        (name, theta, cells): _stepping([cells], 3e5 if theta else 5e6, integrator=name, theta=theta)
        for name, theta in schemes
        for cells in sizes
    }
    table = rounds(contenders, 7)
    euler = np.array([table["euler", 0, cells] for cells in sizes])
    print(f"  {'cells':<16}{''.join(f'{cells:>8}' for cells in sizes)}   most/least   times Euler, at most")
    for name, theta in schemes:
        costs = np.array([table[name, theta, cells] for cells in sizes])
        typical = np.median(costs, axis=1)
        label, over_euler = name + f" θ={theta}" * bool(theta), np.median(costs / euler, axis=1).max()
        print(
            f"  {label:<16}{''.join(f'{c:8.3g}' for c in typical)}"
            f"{typical.max() / typical.min():13.2f}{over_euler:14.1f}"
        )


@one_core()
def dimensions() -> None:
    """ideal gas; ns for each face and step"""
    for integrator in ("euler", "heun"):
        grids = {"40": [40], "256²": [256] * 2, "64³": [64] * 3}
        table = rounds(
            {name: _stepping(cells, 3e7, integrator=integrator) for name, cells in grids.items()}, 7
        )
        for name, cost in table.items():
            print(f"  {integrator:<7}{name:<6}{spread(cost)}: {spread(cost / table['40'])} times 1D")
