"""Warnings about the semi-implicit step and the inertial one."""

import numpy as np

from fddft_mpi.case.mixtures.views import key_of
from fddft_mpi.domain.observables import OfCells
from fddft_mpi.engines.crossings import untested_between_steps
from fddft_mpi.engines.fields import guards
from fddft_mpi.engines.health import Health
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import THICK_FROM

FEWEST_WITH_INERTIA = 5


def long_step(plan: Plan, health: Health, steps: float) -> str | None:
    if plan.schedule.step > plan.outlook.stability_limit:
        return guards.beyond_limit(plan, plan.outlook.stability_limit)
    return guards.worst_error(plan, plan.outlook.step_errors)


def thin_cells(plan: Plan, health: Health, steps: float) -> str | None:
    fewest = plan.outlook.fewest_particles
    if not (plan.is_noisy and plan.settings.fluid.ideal and fewest < THICK_FROM * (1 - 1e-9)):
        return None
    if plan.momenta:
        cause, remedy = key_of(plan.settings, "mass"), ""
    else:
        cause = key_of(plan.settings, "square_gradient")
        remedy = ', or scheme.positivity = "whole-particles", whose step is explicit and short'
    return (
        f"Thin cells: some will hold about {fewest:.2g} particles, and with {cause} all fluxes are Gaussian, which "
        f"needs about {THICK_FROM}. Use larger cells or a larger grid.cross_section{remedy}."
    )


def repairs(plan: Plan, health: Health, steps: float) -> str | None:
    if not (plan.momenta and health.fallbacks):
        return guards.frequent_repairs(plan, health, steps)
    remedy = (
        "larger cells or a larger grid.cross_section"
        if plan.is_noisy
        else "finer cells or a denser background"
    )
    return (
        f"Empty cells: a cell ran empty in {health.fallbacks:,} of the steps. The flow out of it was stopped, "
        f"which loses momentum and energy, so with {key_of(plan.settings, 'mass')} the results near it are wrong. "
        f"Use {remedy}, and write high walls as inf."
    )


def distant_reservoirs(plan: Plan, health: Health, steps: float) -> str | None:
    return guards.distant_reservoirs(plan.parts[0] if plan.parts else plan)


def _runs_away(plan: Plan) -> bool:
    """Whether the threshold is a density at which the fluid is unstable, or lies beyond such. None comes back then."""
    passage, own = plan.settings.statistics.first_passage, plan.gauges.watched
    assert passage
    is_extreme = isinstance(own, OfCells) and own.kind != "integral" and own.expression.operation == "rho"
    if plan.species or not (is_extreme or passage.observable == "max_density"):
        return False
    way = np.linspace(plan.model.typical_density, passage.threshold, 64).clip(plan.model.box.least)
    return bool((plan.model.curvature(way) < 0).any())


def missed_crossings(plan: Plan, health: Health, steps: float) -> str | None:
    """With inertia the densities are smooth in time, once the step is short beside 1/γ."""
    friction = max(one.friction / one.mass for one in plan.system.models) if plan.momenta else np.inf
    if not (plan.is_noisy and plan.settings.statistics.first_passage) or friction * plan.schedule.step < 1:
        return None
    return None if _runs_away(plan) else untested_between_steps(plan, "Check it with a shorter time.step")


GUARDS = (long_step, thin_cells, distant_reservoirs, repairs, missed_crossings)
