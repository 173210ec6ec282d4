"""Warnings about physics that would otherwise go quietly wrong."""

import numpy as np

from fddft_mpi.engines.fields.functional_guards import coarse_cores, counted_twice, estimated_hops
from fddft_mpi.engines.health import Health
from fddft_mpi.measures.passage import passage_warning
from fddft_mpi.planning.plan import Plan

_FEWEST_HOPS = 0.01  # of a particle, in the whole run


def standstill(plan: Plan) -> str | None:
    plan = max(plan.parts or [plan], key=lambda one: one.stiffness.busiest_rate)
    model, end = plan.model, plan.settings.time.end
    hops = end * plan.stiffness.busiest_rate
    if not (plan.engine.simulates and 0 < hops < _FEWEST_HOPS):
        return None
    remedy = "Raise time.end, or check the units of fluid.diffusion and grid.length."
    if plan.settings.fluid.diffusion is None:
        remedy = "Without fluid.diffusion, D is fluid.temperature. Give fluid.diffusion, or raise time.end."
    return (
        f"Nothing can happen: with D = {model.fastest_diffusion:.3g}, a particle takes t = {end / hops:.3g} to "
        f"leave its cell, and time.end is {end:g}. {remedy}"
    )


def warnings_for(plan: Plan, health: Health, steps: float, arrivals: np.ndarray | None = None) -> list[str]:
    """`steps` have been taken so far, summed over trajectories."""
    found = [
        standstill(plan),
        *plan.system.doubts,
        *(guard(plan) for guard in (counted_twice, estimated_hops, coarse_cores) if plan.engine.on_grid),
        *plan.engine.warnings(plan, health, steps),
        passage_warning(arrivals),
    ]
    return [warning for warning in found if warning]
