"""The mean current through each face."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fddft_mpi.domain.observables import face_shapes
from fddft_mpi.keys import AXES
from fddft_mpi.measures.estimators import mean_error
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Node

_DEFINITION = "particles for each area and time, averaged since the sample before; NaN at t = 0"


def axes_of_faces(name: str, names: Sequence[str]) -> str:
    """Of a variable on the faces across the axis `name`."""
    return " ".join(["time species", *(f"{axis}_face" if axis == name else axis for axis in names)])


def along_each_axis(moments: np.ndarray, plan: Plan) -> Iterator[np.ndarray]:
    """From [component][sample][species and face], the same for the faces across each axis."""
    lead, first = moments.shape[:2], 0
    by_species = moments.reshape(*lead, plan.gauges.fields, -1)
    for count in map(math.prod, face_shapes(plan.grid)):
        yield by_species[..., first : first + count].reshape(*lead, -1)
        first += count


class Currents(SampledStatistic):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        names = AXES[: self.grid.axes]
        self.axes = {f"{name}_face": f"{name} of the face" for name in names}
        self.variables = {
            f"current_{name}_mean": Variable(
                axes_of_faces(name, names), f"mean current along {name}", _DEFINITION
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
        all_times, found = self.plan.schedule.times, Arrays()
        intervals = np.diff(all_times, prepend=np.nan)[np.searchsorted(all_times, times), None]
        each = along_each_axis(total.arrays["transfers"], self.plan)
        for name, transfers, dx in zip(self.variables, each, self.grid.spacing, strict=True):
            found[name] = transfers[0] * (dx / intervals)
            found[f"{name}_error"] = mean_error(transfers, total.count) * (dx / intervals)
        return found
