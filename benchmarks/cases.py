"""The cases of the benchmarks. They name only keys that release 7c631d3 has, and leave the rest to each version."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import fddft_mpi as fd

SAMPLES = 100
PAPER, THICK = 25.0, 1000.0  # particles a cell


@dataclass(frozen=True)
class Job:
    case: str | dict[str, Any]  # a preset, as each version has it, or sections
    changes: dict[str, Any] = field(default_factory=dict)
    source: str = "fields"
    watched: bool = False  # for pauses

    def but(self, changes: dict[str, Any]) -> "Job":
        return replace(self, changes=self.changes | changes)

    def load(self) -> fd.Case:
        return fd.load_case(self.case).replace(self.changes)

    def for_a_moment(self) -> "Job":
        case = self.load()
        times = dict.fromkeys(("time.end", "time.step", "time.sample_every"), case.time.end * 1e-7)
        few = {"ensemble.trajectories": min(case.ensemble.trajectories, 17)}
        return replace(
            self.but(times | few | {"time.equilibrate": case.time.equilibrate and 0.0}), watched=False
        )

    def cell_steps(self) -> int:
        """Of a job that gives its step."""
        case = self.load()
        return math.prod(case.grid.cells) * round(case.time.end / case.time.step) * case.ensemble.trajectories


def gas(cells: list[int], count: float, end: float, trajectories: int) -> Job:
    """A periodic ideal gas on cells of unit size, so that times are in Δx²/T."""
    sections = {"grid": {"cells": cells, "length": cells}, "initial": {"density": count}}
    return Job(sections | {"time": {"end": end}, "ensemble": {"trajectories": trajectories}})


def lennard_jones(cells: list[int], temperature: float, density: float, end: float, trajectories: int) -> Job:
    fluid = {"fluid.model": "lennard-jones", "fluid.temperature": temperature, "grid.cross_section": 400.0}
    return gas(cells, density, end, trajectories).but(fluid)


def _by_euler(job: Job, step: float, steps: int) -> Job:
    times = {"time.step": step, "time.end": step * steps, "time.sample_every": step * steps / SAMPLES}
    return job.but(times | {"scheme.integrator": "euler"})


def euler_gas(cells: list[int], steps: int, trajectories: int, count: float | None = None) -> Job:
    """In 1D, the paper's 25 particles a cell and its step. Larger grids have 100."""
    usual, step = (PAPER, 0.1) if len(cells) == 1 else (100.0, 0.05)
    return _by_euler(gas(cells, count or usual, 1.0, trajectories), step, steps)


def euler_fluid(cells: list[int], steps: int, trajectories: int) -> Job:
    """Lennard-Jones above its critical temperature, with 120 particles a cell."""
    return _by_euler(lennard_jones(cells, 1.2, 0.3, 1.0, trajectories), 0.02, steps)


def with_default_keys() -> dict[str, Job]:
    return {
        "thick gas, 40 cells": gas([40], THICK, 1000.0, 1024),
        "thick gas, 64²": gas([64, 64], THICK, 250.0, 16),
        "Lennard-Jones liquid, 64 cells": lennard_jones([64], 0.8, 0.65, 50.0, 256),
        **{f"`{name}`": Job(name) for name in ("ideal-gas", "double-well", "nucleation")},
    }


def walled(height: str | None, trajectories: int) -> Job:
    """700 particles start on one side of a wall across a closed box."""
    keys = {
        "grid.length": 10.0,
        "grid.cross_section": 200.0,
        "boundary.all": "no-flux",
        "time.sample_every": 5.0,
    }
    keys["initial.density"] = "where(x < 3.5, 1, 0)"
    keys["fluid.potential"] = f"where(4.5 < x < 5.5, {height}, 0)" if height else 0.0
    return gas([40], 1.0, 20.0, trajectories).but(keys)


def shrunk(job: Job) -> Job:
    """Only to see that it runs."""
    case = job.load()
    times = {"time.end": case.time.end / 20, "time.equilibrate": case.time.equilibrate and 0.0}
    return job.but(times | {"ensemble.trajectories": min(case.ensemble.trajectories, 16)})
