"""Warnings about physics that would otherwise go quietly wrong."""

import numpy as np

from fddft_mpi.physics import hopping
from fddft_mpi.physics.plan import FIELDS, Plan
from fddft_mpi.statistics.health import Health

FEW_PARTICLES = 5
FREQUENT_FALLBACKS = 0.01  # for each step of a trajectory

_COLOURS = {
    "linear": "multiplies S(k) by cos²(kΔx/2), which halves the variance of a cell in 1D",
    "upwind": "multiplies S(k) by about cos²(kΔx/2), which halves the variance of a cell in 1D",
    "parabolic": "raises S(k) by up to 1.5 times at middling k, and takes it to zero at the shortest wave",
}


def _step(plan: Plan, health: Health) -> str | None:
    start = plan.model.densest_start
    if plan.schedule.step > (limit := plan.stiffness.limit(start)):
        when = ""
    elif health.densest > start and plan.schedule.step > (limit := plan.stiffness.limit(health.densest)):
        when = f" at the density {health.densest:.3g} that the fluid reached during the run"
    else:
        return None
    return (
        f"time.step = {plan.schedule.step:.4g} is beyond the stability limit of {limit:.4g}{when}. Halving failed "
        "steps can hide that, and the results are then wrong. Shorten time.step."
    )


def _could_hop(plan: Plan) -> bool:
    return plan.settings.fluid.ideal and not plan.model.interacts


def _particles(plan: Plan) -> str | None:
    gaussian = plan.settings.scheme.noise not in ("none", "hopping")
    if not gaussian or not 0 < plan.particles_per_cell < FEW_PARTICLES * (1 - 1e-9):
        return None
    effect = "keeping the density positive lowers the variance"
    if plan.settings.scheme.positivity == "signed":
        effect = "densities go negative, and moments beyond the variance are not those of particles"
    return (
        f"N_c = {plan.particles_per_cell:.3g} particles per cell is below {FEW_PARTICLES}: {effect}. "
        "Use larger cells or a larger grid.cross_section."
    ) + ' Or use scheme.noise = "hopping", which is exact at any N_c.' * _could_hop(plan)


def _motion(plan: Plan) -> str | None:
    if plan.settings.scheme.noise != "hopping":
        return None
    shift = hopping.potential_shift(plan.model, plan.settings.time.end, plan.schedule.step)
    if shift <= hopping.LARGE_SHIFT:
        return None
    return (
        f"fluid.potential changes by {shift:.2g} T within time.step = {plan.schedule.step:.4g}, and hopping holds "
        "it still for each step. Shorten time.step."
    )


def _colour(plan: Plan) -> str | None:
    noise = plan.settings.scheme.noise
    if noise not in _COLOURS:
        return None
    return f'The {noise} noise is coloured: it {_COLOURS[noise]}. scheme.noise = "face" keeps S(k) flat.'


def _fallbacks(health: Health, steps: float) -> str | None:
    if health.fallbacks <= FREQUENT_FALLBACKS * steps:
        return None
    return (
        f"Frequent fallbacks: fluxes were limited {health.fallbacks / steps:.2g} times per step to keep cells "
        'positive, which biases the emptiest cells. Use larger cells, or scheme.positivity = "signed".'
    )


def _passages(arrivals: np.ndarray | None) -> str | None:
    if arrivals is None or not len(arrivals):
        return None
    missing = int(np.isnan(arrivals).sum())
    if missing == len(arrivals):
        return "No trajectory made its first passage, so there is no mean time. Raise time.end."
    if (arrivals == 0).all():
        return (
            "Every trajectory starts beyond statistics.first_passage.threshold. Check it and its direction."
        )
    if missing:
        return (
            f"{missing} of {len(arrivals)} trajectories had no first passage by time.end. The mean time takes "
            "their remaining wait to be exponential. Raise time.end to do without that."
        )
    return None


def warnings_for(plan: Plan, health: Health, steps: float, arrivals: np.ndarray | None = None) -> list[str]:
    """`steps` have been taken so far, summed over trajectories."""
    found = []
    if plan.source == FIELDS:
        found = [
            _step(plan, health),
            _particles(plan),
            _motion(plan),
            _colour(plan),
            _fallbacks(health, steps),
        ]
    return [warning for warning in (*found, _passages(arrivals)) if warning]
