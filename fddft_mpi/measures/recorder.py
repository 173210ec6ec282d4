"""The statistics that a case asks for, gathered in one place."""

from collections.abc import Iterable
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from fddft_mpi.engines.health import Health
from fddft_mpi.errors import InputError
from fddft_mpi.measures.gauged import gauged_statistics
from fddft_mpi.measures.mixtures import OF_MIXTURES
from fddft_mpi.measures.observables import Observable, ObservableShapes
from fddft_mpi.measures.statistic import Memory, SampledStatistic, StationaryStatistic, Statistic
from fddft_mpi.measures.statistics import STATISTICS
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.kept_values import KeptValues
from fddft_mpi.reduction.ledger import Ledger, Totals
from fddft_mpi.reduction.row_store import RowStore
from fddft_mpi.reduction.state_rows import StateRows
from fddft_mpi.reduction.tree import Arrays, Node, node_of

Kind = TypeVar("Kind", bound=Statistic)


def _union(parts: Iterable[Arrays]) -> Arrays:
    return {name: array for part in parts for name, array in part.items()}


def all_statistics(plan: Plan, observables: ObservableShapes) -> list[Statistic]:
    """Those that are off too."""
    own = [Observable(plan, name, shape) for name, shape in observables.items()]
    return [
        *(statistic(plan) for statistic in (OF_MIXTURES if plan.species else STATISTICS)),
        *gauged_statistics(plan),
        *own,
    ]


def _require_distinct(statistics: list[Statistic]) -> None:
    """The users' observables come last."""
    names = [name for one in statistics for name in one.variables]
    if taken := next((name for place, name in enumerate(names) if name in names[:place]), None):
        raise InputError(
            f"An observable cannot be named {taken.rpartition('_')[0]!r}, as there is a variable {taken} already. "
            "Give it another name."
        )


class _Group(Generic[Kind]):
    """The statistics of one kind, which share a tree. It is a `reduction.tree.Reducer`."""

    def __init__(self, members: list[Kind]) -> None:
        self.members = members
        self._merges = {name: merge for one in members for name, merge in one.merges.items()}
        self.memory = Memory(*map(sum, zip(*(one.memory() for one in members), strict=True)))

    def summarise(self, records: Arrays) -> Arrays:
        return _union(one.summarise(records) for one in self.members)

    def merge(self, name: str, a: np.ndarray, b: np.ndarray, count_a: int, count_b: int) -> np.ndarray:
        from fddft_mpi.reduction import moments

        return self._merges.get(name, moments.merge)(a, b, count_a, count_b)

    def owner_of(self, variable: str) -> Kind | None:
        return next((one for one in self.members if variable in one.variables), None)


class SampledGroup(_Group[SampledStatistic]):
    def estimated(self) -> list[str]:
        """The names that `estimates` gives."""
        return [
            name + suffix
            for one in self.members
            for name in one.variables
            if not one.lacks(name)
            for suffix in (("",) if name in one.without_error else ("", "_error"))
        ]

    @np.errstate(all="ignore")
    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        return _union(one.estimates(total, times) for one in self.members)


class StationaryGroup(_Group[StationaryStatistic]):
    def state_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: shape for one in self.members for name, shape in one.state_shapes().items()}

    def start_state(self, trajectories: int) -> Arrays:
        return {name: np.zeros((trajectories, *shape)) for name, shape in self.state_shapes().items()}

    def fitted(self, state: Arrays) -> Arrays:
        """With sums of this run's sizes, where those of `state` are from a shorter run or are missing."""
        sums = {}
        for name, shape in self.state_shapes().items():
            if name not in state or state[name].shape[1:] != shape:
                sums[name] = np.zeros((len(state["arrival"]), *shape))
                if name in state:
                    sums[name][:, : state[name].shape[1]] = state[name]
        return state | sums

    def update(self, state: Arrays, records: Arrays, first_sample: int) -> None:
        for one in self.members:
            one.update(state, records, first_sample)

    def record(self, state: Arrays) -> Arrays:
        return _union(one.record(state) for one in self.members)

    @np.errstate(all="ignore")
    def estimates(self, total: Node) -> Arrays:
        return _union(one.estimates(total) for one in self.members)


class Recorder:
    def __init__(self, plan: Plan, observables: ObservableShapes) -> None:
        self.plan, self.observables = plan, observables
        _require_distinct(possible := all_statistics(plan, observables))
        self.statistics = [one for one in possible if not all(map(one.lacks, one.variables))]
        self.sampled = SampledGroup([one for one in self.statistics if isinstance(one, SampledStatistic)])
        stationary = [one for one in self.statistics if isinstance(one, StationaryStatistic)]
        self.stationary = StationaryGroup(stationary) if stationary else None

    def warm_up(self) -> None:
        """Compile, or load from the cache, the kernels that these statistics call."""
        from fddft_mpi.reduction import moments

        # Once glibc has freed a block this large, it reuses smaller ones instead of faulting new pages in.
        np.empty(2**25 - 2**13, np.uint8)
        small = moments.accumulate(np.zeros((2, 1, 2)), moments.MOMENTS)
        moments.merge(small, small, 2, 2)
        for statistic in self.statistics:
            statistic.warm_up()

    def take_in(self, position: int, records: Arrays, state: Arrays, first_sample: int) -> Node:
        """The node of some samples of some trajectories. Their `state` gains what is stationary."""
        from fddft_mpi.reduction.fourier import transform

        if self.stationary:
            if len(records["density"]) > 1:  # a leaf is stored as it is, and transformed later
                records = records | {"modes": transform(self.plan, records["density"])}
            self.stationary.update(state, records, first_sample)
        return node_of(position, records, self.sampled)

    def new_ledger(self, scratch_folder: Path) -> Ledger:
        plan, samples = self.plan, len(self.plan.schedule.times)
        ensemble, watches = plan.settings.ensemble, plan.settings.statistics.first_passage
        has_head = ensemble.first % 2 == 1
        origin = ensemble.first + has_head
        return Ledger(
            samples=Totals(samples, self.sampled, scratch_folder, has_head),
            stationary=Totals(1, self.stationary, scratch_folder, has_head) if self.stationary else None,
            kept=RowStore(plan.kept * samples, (plan.width,), scratch_folder),
            arrivals=RowStore(ensemble.trajectories, (), scratch_folder) if watches else None,
            values=KeptValues(list(plan.gauges.kept), ensemble.trajectories, samples, scratch_folder),
            earlier=[range(ensemble.first, origin)] if has_head else [],
            origin=origin,
            suspended=[],
            health=Health(),
            states={one: StateRows(ensemble.trajectories, scratch_folder) for one in plan.state_samples},
            resume_health=Health(),
        )
