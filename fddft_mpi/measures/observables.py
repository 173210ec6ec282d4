"""The moments of users' own observables. They come with a call of `run`, so the registry does not list them."""

import math
from collections.abc import Mapping

import numpy as np

from fddft_mpi.measures.estimators import mean_and_variance
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Node

OBSERVED = "observed_"  # before an observable's name, in records and accumulators
ObservableShapes = Mapping[str, tuple[int, ...]]


class Observable(SampledStatistic):
    def __init__(self, plan: Plan, name: str, shape: tuple[int, ...]) -> None:
        super().__init__(plan)
        self._name, self._shape = name, shape
        self.axes = {f"{name}_index_{axis}": "index into the observable" for axis in range(len(shape))}
        on_grid = {self.grid.shape: "time space", plan.shape: "time species space"}
        axes = on_grid.get(shape, " ".join(["time", *self.axes]))
        self.variables = {
            f"{name}_{moment}": Variable(axes, f"{moment} of {name}") for moment in ("mean", "variance")
        }

    def coordinates(self) -> Arrays:
        return {axis: np.arange(size) for axis, size in zip(self.axes, self._shape, strict=True)}

    def memory(self) -> Memory:
        size = math.prod(self._shape)
        return Memory(accumulators=4 * size, estimates=4 * size)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import MOMENTS, accumulate

        return {OBSERVED + self._name: accumulate(records[OBSERVED + self._name], MOMENTS)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        return mean_and_variance(self._name, total.arrays[OBSERVED + self._name], total.count)
