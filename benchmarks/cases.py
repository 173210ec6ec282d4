"""The cases of the speed benchmarks: periodic, uniform, by Euler's method, and otherwise with the defaults."""

import math
from typing import Any

import fddft_mpi as fd

SAMPLES = 100


def _case(
    cells: list[int], spacing: float, step: float, steps: int, trajectories: int, **sections: dict[str, Any]
) -> fd.Case:
    grid = {"cells": cells, "length": [spacing * count for count in cells], **sections.pop("grid", {})}
    time = {"step": step, "end": step * steps, "sample_every": step * steps / SAMPLES}
    common = {"scheme": {"integrator": "euler"}, "ensemble": {"trajectories": trajectories}}
    return fd.load_case({"grid": grid, "time": time} | common | sections)


def ideal_gas(cells: list[int], steps: int, trajectories: int) -> fd.Case:
    """In 1D, the paper's 25 particles a cell and its step. Larger grids have 100, so that no cell empties."""
    if len(cells) == 1:
        return _case(cells, 50.0, 250.0, steps, trajectories, initial={"density": 0.5})
    return _case(cells, 1.0, 0.05, steps, trajectories, initial={"density": 100.0})


def lennard_jones(cells: list[int], steps: int, trajectories: int) -> fd.Case:
    """Above the critical temperature, with 120 particles a cell."""
    fluid, grid = {"model": "lennard-jones", "temperature": 1.2}, {"cross_section": 400.0}
    return _case(cells, 1.0, 0.02, steps, trajectories, fluid=fluid, grid=grid, initial={"density": 0.3})


def steps_of(case: fd.Case) -> int:
    return round(case.time.end / case.time.step)


def cell_steps(case: fd.Case) -> int:
    return math.prod(case.grid.cells) * steps_of(case) * case.ensemble.trajectories


def in_words(case: fd.Case) -> str:
    cells = " × ".join(map(str, case.grid.cells))
    return f"{cells} cells, {steps_of(case):,} steps, {case.ensemble.trajectories:,} trajectories"
