"""The engines, and the plan of a case for the one that applies."""

from fddft_mpi.case.case import Case, change
from fddft_mpi.case.releases import begun_in
from fddft_mpi.case.schema import Settings
from fddft_mpi.domain.fields import FieldFunction
from fddft_mpi.energy.functionals.user import Function
from fddft_mpi.engines.fields.declaration import Fields
from fddft_mpi.engines.hopping.declaration import IdealHopping, InteractingHopping, MixedHopping
from fddft_mpi.engines.mixtures.declaration import MixedFields
from fddft_mpi.engines.particles.declaration import Particles
from fddft_mpi.engines.staged.declaration import Inertial, SemiImplicit
from fddft_mpi.errors import InputError
from fddft_mpi.keys import FieldData
from fddft_mpi.planning.engine import BinnedSpecies, Engine
from fddft_mpi.planning.mixtures.mixture import Mixture, System
from fddft_mpi.planning.mixtures.models import build_system
from fddft_mpi.planning.mixtures.plans import plan_mixture
from fddft_mpi.planning.models import user_functionals
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.schedule import require_few_samples
from fddft_mpi.planning.staged.plans import plan_staged
from fddft_mpi.version import FORMAT_VERSION


class Dumps(Engine):
    """Trajectories that LAMMPS has made. A case says neither how they started nor how they moved."""

    source = "lammps"
    simulates = False

    def for_species(self, mixture: Mixture) -> Engine:
        return BinnedSpecies(self)


# Of those with one source, the first that applies runs the case. They agree on `simulates` and `on_grid`.
ENGINES: list[Engine] = [
    Inertial(),
    SemiImplicit(),
    MixedHopping(),
    MixedFields(),
    IdealHopping(),
    InteractingHopping(),
    Fields(),
    Particles(),
    Dumps(),
]

FIELDS, PARTICLES, LAMMPS = Fields.source, Particles.source, Dumps.source


def engine_for(source: str, settings: Settings, model: System) -> Engine:
    for engine in ENGINES:
        if engine.source == source and engine.applies(settings, model):
            return engine
    raise InputError(f"This release of fddft_mpi has no engine for the source {source!r}. Upgrade it.")


def usual_engine(source: str) -> Engine | None:
    """For what holds of a source whatever the case. None for files that hold no plain trajectories."""
    return next((engine for engine in reversed(ENGINES) if engine.source == source), None)


def require_simulated(source: str) -> None:
    sources = dict.fromkeys(engine.source for engine in ENGINES if engine.simulates)
    if source not in list(sources):
        choices = " or ".join(f'"{one}"' for one in sources)
        raise InputError(f"source must be {choices}, not {source!r}.")


def make_plan(
    settings: Settings,
    potential_function: FieldFunction | None = None,
    source: str = FIELDS,
    begun_in: int = FORMAT_VERSION,
    functional: Function | None = None,
) -> Plan:
    """Raises `InputError` for a case that the source's engine cannot run."""
    require_few_samples(settings.time)  # first, as the default step is fitted to the interval
    system = build_system(settings, potential_function, functional)
    for own in user_functionals(system.terms):
        settings = change(settings, "fluid", functional=FieldData(function=own.digest))
    engine = engine_for(source, settings, system)
    if (
        (watched := settings.statistics.first_passage)
        and watched.observable == "free_energy"
        and not system.has_energy
    ):
        raise InputError(
            "statistics.first_passage watches the free energy, but fluid.functional returns none. Return F_ex too."
        )
    if engine.own_choice:
        return plan_staged(settings, system, engine, begun_in)
    if isinstance(system, Mixture):
        return plan_mixture(settings, system, engine, begun_in)
    return Plan.of(settings, system, engine, begun_in)


def plan_of(case: Case, source: str = FIELDS) -> Plan:
    return make_plan(case.settings, case.potential_function, source, begun_in(case), case.functional)


def lend_functions(plan: Plan, case: Case | None) -> None:
    """A plan reaches the other ranks without the user's functions, so each brings its own."""
    if case and case.potential_function:
        plan.model.potential.function = case.potential_function
    for own in user_functionals(plan.system.terms):
        own.function = case.functional if case else None
