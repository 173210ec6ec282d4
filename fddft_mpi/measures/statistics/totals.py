"""The mean and the variance of the number of particles and of the free energy."""

import numpy as np

from fddft_mpi.measures.estimators import mean_and_variance
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Node


def lacks_energy(plan: Plan) -> str | None:
    cause = (
        "fluid.functional returns" if plan.settings.fluid.functional else "a pair with reciprocal = false has"
    )
    return None if plan.system.has_energy else f"a free energy, and {cause} none"


class ParticlesAndEnergy(SampledStatistic):
    variables = {
        "particles_mean": Variable("time species", "mean number of particles", "sum of rho dV"),
        "particles_variance": Variable("time species", "variance of the number of particles"),
        "free_energy_mean": Variable("time", "mean free energy", "<E[rho]>"),
        "free_energy_variance": Variable("time", "variance of the free energy"),
    }

    def lacks(self, variable: str) -> str | None:
        return lacks_energy(self.plan) if variable.startswith("free_energy") else None

    def memory(self) -> Memory:
        numbers = 4 * (self.plan.gauges.fields + 1)
        return Memory(accumulators=numbers, estimates=numbers)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import MOMENTS, accumulate

        return {"totals": accumulate(records["totals"], MOMENTS)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        totals = total.arrays["totals"]
        energy = (
            mean_and_variance("free_energy", totals[..., -1], total.count)
            if self.plan.system.has_energy
            else {}
        )
        return mean_and_variance("particles", totals[..., :-1], total.count) | energy

    def reference(self, densities: np.ndarray) -> Arrays:
        model, times = self.plan.system, self.plan.schedule.times
        particles = densities.sum(axis=tuple(range(-self.grid.axes, 0))) * self.grid.cell_volume
        energies = np.array([list(map(model.free_energy, one, times)) for one in densities])
        return {
            "particles_mean": particles.mean(axis=0),
            "particles_variance": particles.var(axis=0, ddof=1),
            "free_energy_mean": energies.mean(axis=0),
            "free_energy_variance": energies.var(axis=0, ddof=1),
        }
