"""The moments and the histogram of an observable that the case defines."""

import numpy as np

from fddft_mpi.case.observable_keys import ObservableKeys
from fddft_mpi.measures.estimators import mean_and_variance
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Statistic, Variable
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Node

_ROUNDING = 1e-9  # of a bin: a whole count on an edge belongs above it, however its sum was rounded


def definition(keys: ObservableKeys) -> str:
    if keys.through:
        ((axis, position),) = keys.through.given.items()
        return f"net particles{f' of {keys.species}' * bool(keys.species)} up through {axis} = {position:g} since t = 0"
    (kind,) = keys.kinds
    return f"{kind} of {getattr(keys, kind)} over the cells"


class OfOne(Statistic):
    """The record `own` is [trajectory][sample][observable]."""

    def __init__(self, plan: Plan, name: str) -> None:
        super().__init__(plan)
        self.name, self.own_keys = name, plan.settings.observables[name]
        self._column = plan.gauges.names.index(name)
        self.declare()

    def declare(self) -> None:
        raise NotImplementedError

    def values(self, records: Arrays) -> np.ndarray:
        """[trajectory][sample][1]."""
        return records["own"][..., self._column, None]


class OwnMoments(OfOne, SampledStatistic):
    def declare(self) -> None:
        self.variables = {
            f"{self.name}_{moment}": Variable("time", f"{moment} of {self.name}", definition(self.own_keys))
            for moment in ("mean", "variance")
        }

    def memory(self) -> Memory:
        faces = self.plan.gauges.tallied_count if self.own_keys.through and not self.keys.currents else 0
        return Memory(accumulators=4, estimates=4, per_trajectory=2 + faces)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import MOMENTS, accumulate

        return {f"own_{self.name}": accumulate(self.values(records), MOMENTS)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        return mean_and_variance(self.name, total.arrays[f"own_{self.name}"], total.count)


def _add(a: np.ndarray, b: np.ndarray, count_a: int, count_b: int) -> np.ndarray:
    return np.asarray(a + b)


class OwnHistogram(OfOne, SampledStatistic):
    def declare(self) -> None:
        name = self.name
        self._variable, self._accumulator = f"{name}_histogram", f"histogram_{name}"
        self.variables = {
            self._variable: Variable(
                f"time {name}_bin",
                f"trajectories whose {name} lies in the bin",
                "a bin holds its lower edge, and not its upper one",
            )
        }
        self.axes = {f"{name}_bin": f"{name} at the centre of the bin"}
        self.without_error, self.merges = (self._variable,), {self._accumulator: _add}

    def lacks(self, variable: str) -> str | None:
        return None if self.own_keys.histogram else f"observables.{self.name}.histogram"

    def coordinates(self) -> Arrays:
        assert self.own_keys.histogram
        return dict.fromkeys(self.axes, self.own_keys.histogram.centres)

    def memory(self) -> Memory:
        assert self.own_keys.histogram
        return Memory(self.own_keys.histogram.bins, self.own_keys.histogram.bins, per_trajectory=2)

    def summarise(self, records: Arrays) -> Arrays:
        bins = self.own_keys.histogram
        assert bins
        values = self.values(records)[..., 0]
        places = (values - bins.low) * (bins.bins / (bins.high - bins.low)) + (1 + _ROUNDING)
        samples, slots = values.shape[1], bins.bins + 2  # with those below and above the range
        places = places.clip(0, slots - 1).astype(np.intp) + slots * np.arange(samples)
        counts = np.bincount(places.ravel(), minlength=samples * slots).reshape(1, samples, slots)
        return {self._accumulator: counts[..., 1:-1].astype(float)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        return {self._variable: total.arrays[self._accumulator][0]}
