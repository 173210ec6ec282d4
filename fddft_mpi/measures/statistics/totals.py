"""The mean and the variance of the number of particles and of the free energy."""

import numpy as np

from fddft_mpi.measures.estimators import mean_and_variance
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.reduction.tree import Arrays, Node


class ParticlesAndEnergy(SampledStatistic):
    variables = {
        "particles_mean": Variable("time", "mean number of particles", "sum of rho dV"),
        "particles_variance": Variable("time", "variance of the number of particles"),
        "free_energy_mean": Variable("time", "mean free energy", "<E[rho]>"),
        "free_energy_variance": Variable("time", "variance of the free energy"),
    }

    def memory(self) -> Memory:
        return Memory(accumulators=8, estimates=8)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import MOMENTS, accumulate

        return {"totals": accumulate(records["totals"], MOMENTS)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        totals = total.arrays["totals"]
        return {
            **mean_and_variance("particles", totals[..., 0], total.count),
            **mean_and_variance("free_energy", totals[..., 1], total.count),
        }

    def reference(self, densities: np.ndarray) -> Arrays:
        model, times = self.plan.model, self.plan.schedule.times
        particles = densities.reshape(*densities.shape[:2], -1).sum(axis=2) * self.grid.cell_volume
        energies = np.array([list(map(model.free_energy, one, times)) for one in densities])
        return {
            "particles_mean": particles.mean(axis=0),
            "particles_variance": particles.var(axis=0, ddof=1),
            "free_energy_mean": energies.mean(axis=0),
            "free_energy_variance": energies.var(axis=0, ddof=1),
        }
