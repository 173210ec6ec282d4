"""What holds for Brownian particles, which are binned into the cells at each sample."""

from fddft_mpi.engines.crossings import untested_between_steps
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.particles.dynamics import dynamics_of, in_brief, work_of_a_step
from fddft_mpi.engines.propagator import Propagator
from fddft_mpi.planning.engine import BinnedSpecies, Cost, Engine
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.plan import Plan


class Particles(Engine):
    source = "particles"

    def for_species(self, mixture: Mixture) -> Engine:
        return BinnedSpecies(self)

    def require_supported(self, plan: Plan) -> None:
        dynamics_of(plan)

    def cost(self, plan: Plan) -> Cost:
        dynamics, binning_bytes = dynamics_of(plan), 8 * 14 * plan.width
        return Cost(
            dynamics.state_bytes,
            dynamics.work_bytes + binning_bytes,
            work_of_a_step(plan),
            dynamics.particles,
        )

    def describe_trajectory(self, plan: Plan) -> str:
        return f"{in_brief(plan)}, {super().describe_trajectory(plan)}"

    def own_steps(self, plan: Plan) -> tuple[float, ...]:
        dynamics = dynamics_of(plan)
        of_pairs = (dynamics.pairs.substep, dynamics.pairs.usual_crowding) if dynamics.pairs else ()
        return dynamics.longest_substep, *of_pairs

    def attributes(self, plan: Plan) -> dict[str, float]:
        return {"substeps": dynamics_of(plan).substeps}

    def warnings(self, plan: Plan, health: Health, steps: float) -> list[str | None]:
        return [untested_between_steps(plan, "Check it with a shorter time.step")]

    def propagator(self, plan: Plan) -> Propagator:
        from fddft_mpi.engines.particles.engine import ParticleEngine

        return ParticleEngine(plan)
