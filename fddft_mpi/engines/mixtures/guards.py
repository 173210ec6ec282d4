"""Warnings about the step of a mixture."""

from fddft_mpi.engines.crossings import untested_between_steps
from fddft_mpi.engines.fields import guards
from fddft_mpi.engines.health import Health
from fddft_mpi.planning.plan import Plan


def long_step(plan: Plan, health: Health, steps: float) -> str | None:
    if plan.schedule.step > plan.outlook.stability_limit:
        return guards.beyond_limit(plan, plan.outlook.stability_limit)
    reached = {"the fluctuations at the densities that the mixture reached during the run": health.densest}
    return guards.worst_error(plan, plan.outlook.step_errors | reached)


def missed_crossings(plan: Plan, health: Health, steps: float) -> str | None:
    return untested_between_steps(plan, "Check it with a shorter time.step") if plan.is_noisy else None


GUARDS = (long_step, guards.frequent_fallbacks, missed_crossings)
