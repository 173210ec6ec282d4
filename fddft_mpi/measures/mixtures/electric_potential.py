"""The mean of ψ. What is applied is the same in every trajectory, so only the ions' part is accumulated."""

import numpy as np

from fddft_mpi.measures.estimators import deviations, mean_error
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Node

_NAME = "electric_potential_mean"


class ElectricPotential(SampledStatistic):
    variables = {  # noqa: RUF012
        _NAME: Variable(
            "time space",
            "mean electric potential",
            "the energy of a unit charge, without electrostatics.field",
        )
    }

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._charges = plan.mixture.charges if plan.mixture else None

    def lacks(self, variable: str) -> str | None:
        return None if self._charges else "[electrostatics]"

    def memory(self) -> Memory:
        return Memory(2 * self.grid.cells, 2 * self.grid.cells, per_trajectory=4 * self.grid.cells)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import SPREAD, accumulate

        assert self._charges
        rows = records["density"].shape[:2]
        potentials = self._charges.of_ions(records["density"].reshape(*rows, *self.plan.shape))
        return {"electric_potential": accumulate(potentials.reshape(*rows, self.grid.cells), SPREAD)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        assert self._charges
        of_ions = total.arrays["electric_potential"]
        applied = np.reshape(list(map(self._charges.applied, times)), of_ions[0].shape)
        return {_NAME: of_ions[0] + applied, f"{_NAME}_error": mean_error(of_ions, total.count)}

    def reference(self, densities: np.ndarray) -> Arrays:
        if not self._charges:
            return {}
        find, times = self._charges.electric_potential, self.plan.schedule.times
        potentials = np.array([list(map(find, trajectory, times)) for trajectory in densities])
        error = deviations(potentials).std(axis=0, ddof=1) / np.sqrt(len(densities))
        return {_NAME: potentials.mean(axis=0), f"{_NAME}_error": error}
