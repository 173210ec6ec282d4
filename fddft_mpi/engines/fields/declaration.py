"""What holds for the finite-volume solver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fddft_mpi.case.schema import SchemeSection, Settings
from fddft_mpi.energy.model import Model
from fddft_mpi.engines.fields import guards
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.propagator import Propagator
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import is_thin
from fddft_mpi.planning.stability import thin_share
from fddft_mpi.planning.step_choice import StepChoice


class Fields(Engine):
    source = "fields"
    on_grid = True
    whole_counts = False
    # Those that need nothing from the run.
    guards_of_case: tuple[Callable[[Plan], str | None], ...] = (
        guards.few_particles,
        guards.distant_reservoirs,
        guards.rough_hops,
        guards.coloured_noise,
        guards.upwinded_faces,
    )

    def is_noisy(self, scheme: SchemeSection) -> bool:
        return scheme.noise != "none"

    def thin_share(self, scheme: SchemeSection, particles: Any) -> np.ndarray:
        if scheme.positivity == "whole-particles":
            return np.asarray(thin_share(particles))
        return super().thin_share(scheme, particles)

    def rounded_cells(self, scheme: SchemeSection, expected: np.ndarray) -> np.ndarray:
        if scheme.positivity == "whole-particles":
            return is_thin(expected)
        return super().rounded_cells(scheme, expected)

    def default_step(self, settings: Settings, model: Model, choice: StepChoice) -> float:
        return choice.shortened(choice.longest())

    def describe_scheme(self, scheme: SchemeSection) -> str:
        return f"{scheme.flux} flux, {scheme.noise} noise, {scheme.integrator}, {scheme.positivity}"

    def warnings(self, plan: Plan, health: Health, steps: float) -> list[str | None]:
        return [
            guards.instability(plan, health) or guards.long_step(plan, health),
            *(guard(plan) for guard in self.guards_of_case),
            guards.frequent_fallbacks(plan, health, steps),
            guards.missed_crossings(plan),
        ]

    def propagator(self, plan: Plan) -> Propagator:
        from fddft_mpi.engines.fields.pool import solver_for
        from fddft_mpi.engines.fields.solver import of_one_fluid
        from fddft_mpi.engines.fields.steps import add_step

        return solver_for(plan, of_one_fluid(add_step))
