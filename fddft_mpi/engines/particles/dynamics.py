"""What particles make of a case: whether they can run it, how many there are, and how they step."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fddft_mpi.case.mixtures import views
from fddft_mpi.energy.mixtures.pairs import PairMatrix
from fddft_mpi.engines.particles.landscape import Landscape
from fddft_mpi.engines.particles.mixed_pairs import MixedPairs, links_of
from fddft_mpi.engines.particles.pairs import Pairs
from fddft_mpi.engines.particles.substeps import MOST_SUBSTEPS, longest_substep
from fddft_mpi.errors import InputError
from fddft_mpi.planning.plan import Plan

_VECTOR = 16


@dataclass(frozen=True, eq=False)
class Dynamics:
    particles: float  # on average
    capacity: int  # the most that a trajectory can have of a species, in whole vectors
    landscapes: tuple[Landscape, ...]  # of each species
    pairs: Pairs | MixedPairs | None
    is_free: bool  # so a move of any length is exact
    leaps: bool  # from sample to sample
    longest_substep: float  # that the potential and the walls allow
    substeps: int  # in a step; more where pairs crowd together

    @property
    def state_bytes(self) -> int:
        return 8 * len(self.landscapes) * (self.landscapes[0].grid.axes * self.capacity + 1)

    @property
    def work_bytes(self) -> int:
        rows = (10 * one.grid.axes + 6 + 14 * bool(self.pairs or one.forces) for one in self.landscapes)
        return 8 * self.capacity * sum(rows)


def each_species(plan: Plan) -> tuple[Plan, ...]:
    return plan.parts or (plan,)


def _refuse(reasons: Mapping[str | None, object]) -> None:
    for reason, applies in reasons.items():
        if applies:
            raise InputError(
                f"Particles cannot run this case: {reason}. They take the ideal gas, the Gaussian core and "
                "bounded custom kernels, in closed boxes. Change the case, or use `fddft run`."
            )


def _require_pairs_only(plan: Plan) -> None:
    settings, terms = plan.settings, plan.mixture.terms if plan.mixture else ()
    _refuse(
        {
            "[electrostatics] gives forces between charges, which have no bound and no range": settings.electrostatics,
            "[[reactions]] act on the counts of cells, and not on single particles": settings.reactions,
            **{f"{term.key} is no sum over pairs": not isinstance(term, PairMatrix) for term in terms},
        }
    )


def _require_supported(plan: Plan) -> None:
    model, fluid = plan.model, plan.settings.fluid
    reasons = {
        **{term.why_no_particles: term.why_no_particles for term in model.terms},
        "fluid.ideal = false leaves out the entropy that Brownian particles always have": not fluid.ideal,
        "fluid.mobility has no meaning for single particles": model.mobility,
        "fluid.mass is given, and Brownian particles have no inertia": model.mass,
        "grid.solid, or inf in fluid.potential, makes cells solid": model.solid.any(),
        "fluid.diffusion varies in space": model.diffusion_shares is not None,
        "fluid.force holds values for the cells, and particles need an expression": any(
            isinstance(one, np.ndarray) for one in model.force.components
        ),
        "boundary has a reservoir, and particles run only in periodic or no-flux boxes": model.reservoirs,
    }
    _refuse(reasons)


class _Alone:
    """How a species would move without pairs."""

    def __init__(self, plan: Plan) -> None:
        _require_supported(plan)
        model, self.landscape = plan.model, Landscape(plan)
        self.particles = float(model.initial.sum() * model.grid.cell_volume)
        pushed = zip(model.force.uniform or (), model.grid.periodic, strict=False)
        unforced = self.landscape.is_flat and not (
            self.landscape.forces or any(force and not wraps for force, wraps in pushed)
        )
        self.is_free, self.longest_substep = unforced and not model.heating, plan.schedule.step
        if self.particles > 0 and not unforced:
            self.longest_substep = longest_substep(plan, self.landscape)


def _alone(plan: Plan, index: int) -> _Alone:
    with views.naming(views.species_keys(plan.settings, plan.species[index]) if plan.species else {}):
        return _Alone(each_species(plan)[index])


def _capacity(plan: Plan, particles: float) -> int:
    # A Poisson count passes this less than once in 1e20 trajectories.
    spare = 10 * math.sqrt(particles) + 20 if plan.settings.initial.sample == "poisson" else 0.0
    if states := plan.settings.initial.loaded_states:
        spare = max(states.most_particles - particles, 0.0) + 1
    return _VECTOR * math.ceil((particles + spare + 1) / _VECTOR)


def _pairs(plan: Plan, particles: list[float]) -> Pairs | MixedPairs | None:
    if plan.mixture:
        links = list(links_of(plan, particles))
        return MixedPairs(plan, links, particles) if links else None
    return Pairs(plan, particles[0]) if plan.model.kernel and plan.model.kernel.unfolded.any() else None


@functools.lru_cache(maxsize=1)
def dynamics_of(plan: Plan) -> Dynamics:
    """Raises `InputError` for a case that particles cannot run."""
    _require_pairs_only(plan)
    species, step = [_alone(plan, index) for index in range(len(each_species(plan)))], plan.schedule.step
    particles = [one.particles for one in species]
    if not sum(particles) > 0:
        key = "The density of every species" if plan.species else "initial.density"
        raise InputError(f"{key} is zero everywhere, so there are no particles. Raise it.")
    pairs, longest = _pairs(plan, particles), min(one.longest_substep for one in species)
    substeps = math.ceil(step / min(longest, pairs.substep if pairs else step) * (1 - 1e-9))
    if substeps > MOST_SUBSTEPS:
        raise InputError(
            f"The pair forces would need {substeps:.2g} substeps in each step of {step:.3g}. Soften the kernel, "
            "or shorten time.step."
        )
    is_free = all(one.is_free for one in species) and not pairs
    return Dynamics(
        particles=sum(particles),
        capacity=_capacity(plan, max(particles)),
        landscapes=tuple(one.landscape for one in species),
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
    moved = dynamics.particles + _VECTOR * len(plan.species) if plan.species else dynamics.capacity
    return moves * (moved * each + plan.width)


def in_brief(plan: Plan) -> str:
    dynamics = dynamics_of(plan)
    how = "exact moves" if dynamics.is_free else f"substeps of {plan.schedule.step / dynamics.substeps:.3g}"
    return f"{dynamics.particles:.6g} particles ({how})"
