"""What holds for whole particles that hop between cells."""

from fddft_mpi.case.schema import SchemeSection, Settings
from fddft_mpi.energy.model import Model
from fddft_mpi.engines.fields import guards
from fddft_mpi.engines.fields.declaration import Fields
from fddft_mpi.engines.hopping import step_length
from fddft_mpi.engines.mixtures.declaration import MixedFields
from fddft_mpi.engines.propagator import Propagator
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.mixtures.mixture import Mixture, System
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.step_choice import StepChoice


class _Hopping(Fields):
    whole_counts = True
    all_thin = True

    def require_supported(self, plan: Plan) -> None:
        step_length.require_countable(plan.model, plan.settings.time, plan.stiffness)

    def describe_scheme(self, scheme: SchemeSection) -> str:
        return f"{scheme.flux} flux, {scheme.noise} noise"


class InteractingHopping(_Hopping):
    """The field solver, with every cell thin."""

    guards_of_case = (guards.distant_reservoirs, guards.rough_hops)

    def applies(self, settings: Settings, model: System) -> bool:
        return settings.scheme.noise == "hopping" and model.interacts


class IdealHopping(_Hopping):
    """Independent particles, moved in exact rounds."""

    exact_step = True
    guards_of_case = (guards.distant_reservoirs, step_length.moving_potential_warning)

    def applies(self, settings: Settings, model: System) -> bool:
        return settings.scheme.noise == "hopping" and not model.interacts

    def default_step(self, settings: Settings, model: Model, choice: StepChoice) -> float:
        return choice.shortened(step_length.default_step(model, settings, choice.stiffness))

    def propagator(self, plan: Plan) -> Propagator:
        from fddft_mpi.engines.fields.solver import Solver, of_one_fluid
        from fddft_mpi.engines.hopping.hopping_setup import Uncountable, add_rounds

        return Solver(plan, of_one_fluid(add_rounds), Uncountable)


class MixedHopping(MixedFields):
    whole_counts = True
    all_thin = True

    def applies(self, settings: Settings, model: System) -> bool:
        return bool(settings.species) and settings.scheme.noise == "hopping"

    def for_species(self, mixture: Mixture) -> Engine:
        return InteractingHopping() if mixture.interacts or mixture.reactions else IdealHopping()

    def describe_scheme(self, scheme: SchemeSection) -> str:
        return IdealHopping().describe_scheme(scheme)
