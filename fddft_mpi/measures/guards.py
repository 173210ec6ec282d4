"""Warnings about physics that would otherwise go quietly wrong."""

import numpy as np

from fddft_mpi.engines.health import Health
from fddft_mpi.measures.passage import passage_warning
from fddft_mpi.planning.plan import Plan


def warnings_for(plan: Plan, health: Health, steps: float, arrivals: np.ndarray | None = None) -> list[str]:
    """`steps` have been taken so far, summed over trajectories."""
    found = [*plan.engine.warnings(plan, health, steps), passage_warning(arrivals)]
    return [warning for warning in found if warning]
