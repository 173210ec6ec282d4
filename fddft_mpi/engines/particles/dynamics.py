"""What particles make of a case: whether they can run it, how many there are, and how they step."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.engines.particles.landscape import Landscape
from fddft_mpi.engines.particles.pairs import Pairs
from fddft_mpi.engines.particles.substeps import MOST_SUBSTEPS, longest_substep
from fddft_mpi.errors import InputError
from fddft_mpi.planning.plan import Plan

_VECTOR = 16


@dataclass(frozen=True, eq=False)
class Dynamics:
    particles: float  # on average
    capacity: int  # the most that a trajectory can have, in whole vectors
    landscape: Landscape
    pairs: Pairs | None
    is_free: bool  # so a move of any length is exact
    leaps: bool  # from sample to sample
    longest_substep: float  # that the potential and the walls allow
    substeps: int  # in a step; more where pairs crowd together

    @property
    def state_bytes(self) -> int:
        return 8 * (self.landscape.grid.axes * self.capacity + 1)

    @property
    def work_bytes(self) -> int:
        return (
            8
            * self.capacity
            * (10 * self.landscape.grid.axes + 6 + 14 * bool(self.pairs or self.landscape.forces))
        )


def _require_supported(plan: Plan) -> None:
    model, fluid = plan.model, plan.settings.fluid
    reasons = {
        **{term.why_no_particles: term.why_no_particles for term in model.terms},
        "fluid.ideal = false leaves out the entropy that Brownian particles always have": not fluid.ideal,
        "grid.solid, or inf in fluid.potential, makes cells solid": model.solid.any(),
        "fluid.diffusion varies in space": model.diffusion_shares is not None,
        "fluid.force holds values for the cells, and particles need an expression": any(
            isinstance(one, np.ndarray) for one in model.force.components
        ),
        "boundary has a reservoir, and particles run only in periodic or no-flux boxes": model.reservoirs,
    }
    for reason, applies in reasons.items():
        if applies:
            raise InputError(
                f"Particles cannot run this case: {reason}. They take the ideal gas, the Gaussian core and "
                "bounded custom kernels, in closed boxes. Change the case, or use `fddft run`."
            )


@functools.lru_cache(maxsize=1)
def dynamics_of(plan: Plan) -> Dynamics:
    """Raises `InputError` for a case that particles cannot run."""
    _require_supported(plan)
    model, step = plan.model, plan.schedule.step
    particles = float(model.initial.sum() * model.grid.cell_volume)
    if not particles > 0:
        raise InputError("initial.density is zero everywhere, so there are no particles. Raise it.")
    # A Poisson count passes this less than once in 1e20 trajectories.
    spare = 10 * math.sqrt(particles) + 20 if plan.settings.initial.sample == "poisson" else 0.0
    if states := plan.settings.initial.loaded_states:
        spare = max(states.most_particles - particles, 0.0) + 1
    landscape = Landscape(plan)
    pairs = Pairs(plan, particles) if model.kernel and model.kernel.unfolded.any() else None
    pushed = zip(model.force.uniform or (), model.grid.periodic, strict=False)
    unforced = landscape.is_flat and not (
        landscape.forces or any(force and not wraps for force, wraps in pushed)
    )
    longest = step if unforced else longest_substep(plan, landscape)
    substeps = math.ceil(step / min(longest, pairs.substep if pairs else step) * (1 - 1e-9))
    if substeps > MOST_SUBSTEPS:
        raise InputError(
            f"The pair forces would need {substeps:.2g} substeps in each step of {step:.3g}. Soften the kernel, "
            "or shorten time.step."
        )
    is_free = unforced and not (pairs or model.heating)
    return Dynamics(
        particles=particles,
        capacity=_VECTOR * math.ceil((particles + spare + 1) / _VECTOR),
        landscape=landscape,
        pairs=pairs,
        is_free=is_free,
        leaps=is_free and not plan.settings.statistics.first_passage,
        longest_substep=longest,
        substeps=substeps,
    )


def work_of_a_step(plan: Plan) -> float:
    """Roughly, in steps of one cell of a field."""
    dynamics, grid = dynamics_of(plan), plan.grid
    moves = len(plan.schedule.times) / plan.schedule.steps if dynamics.leaps else dynamics.substeps
    each = grid.axes + (20 + 2 * dynamics.pairs.partners if dynamics.pairs else 0)
    return moves * (dynamics.capacity * each + grid.cells)


def in_brief(plan: Plan) -> str:
    dynamics = dynamics_of(plan)
    how = "exact moves" if dynamics.is_free else f"substeps of {plan.schedule.step / dynamics.substeps:.3g}"
    return f"{dynamics.particles:.6g} particles ({how})"
