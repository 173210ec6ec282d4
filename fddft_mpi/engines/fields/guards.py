"""Warnings about a step or a scheme that would otherwise go quietly wrong."""

import numpy as np

from fddft_mpi.case.schema import WHITE_NOISES
from fddft_mpi.domain.observables import OfCells
from fddft_mpi.engines.crossings import untested_between_steps
from fddft_mpi.engines.health import Health
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import THICK_FROM

FEW_PARTICLES, NEARLY_EMPTY = 5, 2
TOLERATED_BIASES = 2  # the estimates are rough, so a warning waits for twice time.bias
_RARE_REPAIRS = 1e-4  # for each cell and step
ROUGH_ENERGY = 0.05  # in T
FREQUENT_FALLBACKS = 0.01  # for each step of a trajectory

_COLOURS = {
    "linear": "multiplies S(k) by cos²(kΔx/2), which halves the variance of a cell in 1D",
    "upwind": "multiplies S(k) by about cos²(kΔx/2), which halves the variance of a cell in 1D",
    "parabolic": "raises S(k) by up to 1.5 times at middling k, and takes it to zero at the shortest wave",
}


def _watched_density(plan: Plan, health: Health) -> float:
    """The densest state of the run so far. A cell that is dense by chance tells on Heun's scheme, but not on ours."""
    scheme = plan.settings.scheme
    forgiving = plan.has_thin_cells or scheme.integrator == "split-heun"
    return plan.stiffness.sustained(health.densest) if forgiving and health.densest else health.densest


def instability(plan: Plan, health: Health) -> str | None:
    start, densest = plan.model.densest_start, _watched_density(plan, health)
    if plan.schedule.step > (limit := plan.stiffness.limit(start)):
        when = ""
    elif densest > start and plan.schedule.step > (limit := plan.stiffness.limit(densest)):
        when = f" at the density {densest:.3g} that the fluid reached during the run"
    else:
        return None
    return beyond_limit(plan, limit, when)


def beyond_limit(plan: Plan, limit: float, when: str = "") -> str:
    return (
        f"time.step = {plan.schedule.step:.4g} is beyond the stability limit of {limit:.4g}{when}. Halving failed "
        "steps can hide that, and the results are then wrong. Shorten time.step."
    )


def long_step(plan: Plan, health: Health) -> str | None:
    errors, step = dict(plan.outlook.step_errors), plan.schedule.step
    density = plan.stiffness.sustained(health.densest) if health.densest else 0.0
    if density > plan.outlook.densest and plan.settings.scheme.noise != "none":
        thin = float(plan.engine.thin_share(plan.settings.scheme, density * plan.grid.cell_volume))
        subject = f"the variance of a cell at the density {density:.3g} that the fluid reached during the run"
        errors[subject] = plan.stiffness.variance_error(step, density, thin)
    return worst_error(plan, errors)


def worst_error(plan: Plan, errors: dict[str, float]) -> str | None:
    step, bias = plan.schedule.step, plan.settings.time.bias
    subject = max(errors, key=errors.__getitem__, default="")
    if errors.get(subject, 0.0) <= TOLERATED_BIASES * bias:
        return None
    size = f"about {100 * errors[subject]:.2g}%" if errors[subject] < 0.5 else "50% or more"
    remedy = "Shorten time.step" if "reached" in subject else "Leave time.step out or shorten it"
    return (
        f"Long step: time.step = {step:.4g} puts an error of {size} into {subject}, and time.bias is "
        f"{bias:g}. {remedy}, or raise time.bias to accept the error."
    )


def _remedy_for_thin_cells(plan: Plan) -> str:
    if not plan.settings.fluid.ideal:
        return "Use larger cells or a larger grid.cross_section."
    return 'Use scheme.positivity = "whole-particles", the default with the exponential flux and face noise.'


def few_particles(plan: Plan) -> str | None:
    if plan.has_thin_cells or plan.settings.scheme.noise == "none":
        return None
    signed, remedy = plan.settings.scheme.positivity == "signed", _remedy_for_thin_cells(plan)
    if 0 < plan.particles_per_cell < FEW_PARTICLES * (1 - 1e-9):
        effect = "keeping the density positive lowers the variance"
        if signed:
            effect = "densities go negative, and moments beyond the variance are not those of particles"
        return f"N_c = {plan.particles_per_cell:.3g} particles per cell is below {FEW_PARTICLES}: {effect}. {remedy}"
    if plan.outlook.fewest_particles < NEARLY_EMPTY and plan.settings.fluid.ideal:
        effect = "keeping them positive pumps particles into them, and over barriers"
        if signed:
            effect = "densities go negative there, and the variance beyond them is too large"
        return f"Thin cells: some will hold fewer than {NEARLY_EMPTY} particles, and {effect}. {remedy}"
    return None


def distant_reservoirs(plan: Plan) -> str | None:
    model = plan.model
    if model.reservoirs_at_sides or not model.reservoirs:
        return None
    flows = not plan.outlook.at_rest or len(set(model.reservoirs.values())) > 1 or model.force.acts
    cells = min(model.grid.shape[axis] for axis, _ in model.reservoirs)
    if (
        not (flows or plan.settings.statistics.first_passage)
        or 1 / cells <= TOLERATED_BIASES * plan.settings.time.bias
    ):
        return None
    return (
        f'Distant reservoirs: scheme.reservoir_at = "ghost-cell" puts each half a cell beyond its side, which '
        f'slows the exchange with them by {50 / cells:.2g}% or more. Use "side".'
    )


def rough_hops(plan: Plan) -> str | None:
    """The energy of a hop is of second order in what one particle adds to K∗ρ."""
    model = plan.model
    if not (plan.has_thin_cells and model.pairs and model.pairs.g):
        return None
    added = float(np.abs(model.pairs.kernel.weights).max()) / model.grid.cell_volume
    felt = model.pairs.kernel.total * np.array([model.initial.mean(), model.densest_start])
    neglected = added**2 * float(np.abs(model.pairs.coupling(2, felt)).max()) / model.coldest
    if not neglected > ROUGH_ENERGY or plan.outlook.fewest_particles > THICK_FROM:
        return None
    return (
        f"Rough hops: one particle changes the argument of fluid.g so much that the energy of a hop is off by "
        f"about {neglected:.2g} T. Use larger cells or a larger grid.cross_section."
    )


def coloured_noise(plan: Plan) -> str | None:
    noise = plan.settings.scheme.noise
    if noise not in _COLOURS:
        return None
    return f'The {noise} noise is coloured: it {_COLOURS[noise]}. scheme.noise = "face" keeps S(k) flat.'


def frequent_repairs(plan: Plan, health: Health, steps: float) -> str | None:
    """A few thick cells in a million end a step negative. On a large grid that is one in nearly every step."""
    allowed, repairs = _RARE_REPAIRS * plan.width, health.fallbacks + health.halvings
    if repairs <= allowed * steps + 10 and health.halvings <= FREQUENT_FALLBACKS * steps + 10:
        return None
    return (
        f"Frequent repairs: {repairs / steps:.2g} times per step, a cell went negative or beyond close packing, "
        "and the step was limited or halved. Shorten time.step."
    )


def frequent_fallbacks(plan: Plan, health: Health, steps: float) -> str | None:
    if plan.has_thin_cells:
        return frequent_repairs(plan, health, steps)
    if health.fallbacks <= FREQUENT_FALLBACKS * steps:
        return None
    return (
        f"Frequent fallbacks: fluxes were limited {health.fallbacks / steps:.2g} times per step to keep cells "
        f"positive, which biases the emptiest cells. {_remedy_for_thin_cells(plan)}"
    )


def missed_crossings(plan: Plan) -> str | None:
    if plan.settings.scheme.noise not in WHITE_NOISES:
        return None
    if isinstance(own := plan.gauges.watched, OfCells) and not own.is_continuous:
        return untested_between_steps(
            plan, "Write its jump in rho with tanh, or check it with a shorter time.step"
        )
    return untested_between_steps(plan, "Set statistics.first_passage.between_steps = true")


def upwinded_faces(plan: Plan) -> str | None:
    scheme = plan.settings.scheme
    upwinds = scheme.flux in ("hybrid", "upwind") and plan.settings.fluid.ideal and scheme.noise != "none"
    if not (upwinds and plan.settings.statistics.first_passage):
        return None
    return (
        f"Upwinded faces: the {scheme.flux} flux adds diffusion without its noise, which can make the wait for a "
        "first passage many times too long. Use the exponential flux."
    )
