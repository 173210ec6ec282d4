"""What holds for the semi-implicit step, and for the inertial one."""

import functools

from fddft_mpi.case import dynamics
from fddft_mpi.case.mixtures.views import key_of
from fddft_mpi.case.schema import SchemeSection, Settings
from fddft_mpi.engines.fields.declaration import Fields
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.propagator import Propagator
from fddft_mpi.engines.staged import guards
from fddft_mpi.errors import InputError
from fddft_mpi.planning.engine import Cost, Engine
from fddft_mpi.planning.mixtures.mixture import Mixture, System
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.staged.inertia import InertialChoice
from fddft_mpi.planning.staged.plans import StagedOutlook
from fddft_mpi.planning.staged.semi_implicit import SemiImplicitChoice


class _Staged(Fields):
    slows_cells = False

    def for_species(self, mixture: Mixture) -> Engine:
        return self

    def warnings(self, plan: Plan, health: Health, steps: float) -> list[str | None]:
        return [guard(plan, health, steps) for guard in guards.GUARDS]

    def cost(self, plan: Plan) -> Cost:
        cost = super().cost(plan)
        return cost._replace(work_bytes=2 * cost.work_bytes)


class SemiImplicit(_Staged):
    own_choice = SemiImplicitChoice

    def applies(self, settings: Settings, model: System) -> bool:
        return dynamics.is_semi_implicit(settings)

    def own_steps(self, plan: Plan) -> tuple[float, ...]:
        assert isinstance(plan.outlook, StagedOutlook) and plan.outlook.implicit_part
        return tuple(one.value for one in plan.outlook.implicit_part.curvatures)

    def describe_scheme(self, scheme: SchemeSection) -> str:
        return f"{scheme.flux} flux, {scheme.noise} noise, semi-implicit, {scheme.positivity}"

    def propagator(self, plan: Plan) -> Propagator:
        from fddft_mpi.engines.fields.pool import solver_for
        from fddft_mpi.engines.staged.assembly import build_staged
        from fddft_mpi.engines.staged.semi_implicit import add_semi_implicit_step

        return solver_for(plan, functools.partial(build_staged, add_semi_implicit_step), watch=lambda _: 0.0)


class Inertial(_Staged):
    own_choice = InertialChoice

    def applies(self, settings: Settings, model: System) -> bool:
        return dynamics.has_inertia(settings)

    def require_supported(self, plan: Plan) -> None:
        if plan.is_noisy and (fewest := plan.outlook.fewest_particles) < guards.FEWEST_WITH_INERTIA:
            raise InputError(
                f"{key_of(plan.settings, 'mass')} does not go with thin cells, and some will hold about {fewest:.2g} "
                f"particles. Give each at least {guards.FEWEST_WITH_INERTIA}, by larger cells or a larger "
                "grid.cross_section, and write high walls as inf. Or remove the mass."
            )

    def describe_scheme(self, scheme: SchemeSection) -> str:
        return f"{scheme.flux} flux, {scheme.noise} noise, inertial, {scheme.positivity}"

    def propagator(self, plan: Plan) -> Propagator:
        from fddft_mpi.engines.fields.pool import solver_for
        from fddft_mpi.engines.staged.assembly import build_staged
        from fddft_mpi.engines.staged.inertia import add_inertial_step

        return solver_for(plan, functools.partial(build_staged, add_inertial_step), watch=lambda _: 0.0)
