"""What holds for a mixture of fields, and for one of whole particles that hop."""

from fddft_mpi.case.mixtures.views import renamed, species_keys
from fddft_mpi.case.schema import Settings
from fddft_mpi.engines.fields import guards
from fddft_mpi.engines.fields.declaration import Fields
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.mixtures import guards as own_guards
from fddft_mpi.engines.mixtures.overshoot import Watch
from fddft_mpi.engines.propagator import Propagator
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.mixtures.mixture import Mixture, System
from fddft_mpi.planning.plan import Plan


class MixedFields(Fields):
    def applies(self, settings: Settings, model: System) -> bool:
        return bool(settings.species)

    def for_species(self, mixture: Mixture) -> Engine:
        return Fields()

    def warnings(self, plan: Plan, health: Health, steps: float) -> list[str | None]:
        of_species = [
            renamed(warning, species_keys(plan.settings, name))
            for name, part in zip(plan.species, plan.parts, strict=True)
            if (warning := guards.distant_reservoirs(part))
        ]
        return [*dict.fromkeys(of_species), *(guard(plan, health, steps) for guard in own_guards.GUARDS)]

    def propagator(self, plan: Plan) -> Propagator:
        from fddft_mpi.engines.fields.pool import solver_for
        from fddft_mpi.engines.mixtures.assembly import build_mixture

        return solver_for(plan, build_mixture, watch=Watch(plan).worst_error)
