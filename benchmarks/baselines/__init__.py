"""The product's Euler step, with its default flux and noise, as a skilled user would write it elsewhere.

Each module has `prepare(equation, random)`, which gives an `Advance`. Baselines only step: they check no
positivity, take no samples and write no file.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import fddft_mpi as fd
from fddft_mpi.engines.registry import make_plan

# (densities as [trajectory][grid], which it may overwrite; steps) -> the densities after them
Advance = Callable[[np.ndarray, int], np.ndarray]


class Unavailable(Exception):
    """This machine lacks a tool."""


@dataclass(frozen=True, eq=False)
class Equation:
    """A periodic grid of cubic cells. In a step, drift × (a − b) + noise × √(a + b) × Z crosses a face.

    a = B(d)ρ below the face and b = B(−d)ρ above it; for the ideal gas, B = 1.
    """

    drift: float
    noise: float
    sphere_volume: float = 0.0
    weights: np.ndarray | None = None  # of K/T, centred

    @classmethod
    def of(cls, case: fd.Case) -> "Equation":
        plan = make_plan(case.settings)
        model = plan.model
        drift = model.temperature * plan.schedule.step / model.grid.spacing[0] ** 2
        noise = math.sqrt(drift / model.grid.cell_volume) * (case.settings.scheme.noise != "none")
        weights = model.kernel.weights / model.temperature if model.kernel else None
        return cls(drift, noise, 1 / model.bulk.ceiling, weights)
