"""The free energy of the mean density. It reads the accumulator of `density`, and has none of its own."""

import numpy as np

from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.measures.statistics.totals import lacks_energy
from fddft_mpi.reduction.tree import Arrays, Node


class EnergyOfMean(SampledStatistic):
    variables = {"free_energy_of_mean": Variable("time", "free energy of the mean density", "E[<rho>]")}
    without_error = ("free_energy_of_mean",)

    def lacks(self, variable: str) -> str | None:
        return lacks_energy(self.plan)

    def memory(self) -> Memory:
        return Memory(accumulators=0, estimates=1)

    def summarise(self, records: Arrays) -> Arrays:
        return {}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        return self._energies(total.arrays["density"][0].reshape(-1, *self.plan.shape), times)

    def reference(self, densities: np.ndarray) -> Arrays:
        return self._energies(densities.mean(axis=0), self.plan.schedule.times)

    def _energies(self, means: np.ndarray, times: np.ndarray) -> Arrays:
        return {"free_energy_of_mean": np.array(list(map(self.plan.system.free_energy, means, times)))}
