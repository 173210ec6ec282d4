"""The mean current through each face."""

import math

import numpy as np

from fddft_mpi.domain.observables import face_shapes
from fddft_mpi.keys import AXES
from fddft_mpi.measures.estimators import mean_error
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Node

_DEFINITION = "particles for each area and time, averaged since the sample before; NaN at t = 0"


class Currents(SampledStatistic):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        names = AXES[: self.grid.axes]
        self.axes = {f"{name}_face": f"{name} of the face" for name in names}
        self.variables = {
            f"current_{name}_mean": Variable(
                " ".join(["time species", *(f"{axis}_face" if axis == name else axis for axis in names)]),
                f"mean current along {name}",
                _DEFINITION,
            )
            for name in names
        }

    def lacks(self, variable: str) -> str | None:
        return None if self.keys.currents else "statistics.currents"

    def coordinates(self) -> Arrays:
        along = zip(self.axes, self.grid.centres, self.grid.spacing, strict=True)
        return {axis: np.r_[centres - dx / 2, centres[-1] + dx / 2] for axis, centres, dx in along}

    def memory(self) -> Memory:
        faces = self.plan.gauges.tallied_count
        return Memory(accumulators=2 * faces, estimates=2 * faces, per_trajectory=faces)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import SPREAD, accumulate

        return {"transfers": accumulate(records["transfers"], SPREAD)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        all_times, found, first = self.plan.schedule.times, Arrays(), 0
        intervals = np.diff(all_times, prepend=np.nan)[np.searchsorted(all_times, times), None]
        by_species = total.arrays["transfers"].reshape(2, len(times), self.plan.gauges.fields, -1)
        for name, shape, dx in zip(self.variables, face_shapes(self.grid), self.grid.spacing, strict=True):
            transfers = by_species[..., first : first + math.prod(shape)].reshape(2, len(times), -1)
            found[name] = transfers[0] * (dx / intervals)
            found[f"{name}_error"] = mean_error(transfers, total.count) * (dx / intervals)
            first += math.prod(shape)
        return found
