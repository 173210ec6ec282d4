"""The statistics that a case asks for, gathered in one place."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fddft_mpi.engines.health import Health
from fddft_mpi.measures.sampled import Sampled
from fddft_mpi.measures.stationary import Stationary
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction import histories
from fddft_mpi.reduction.ledger import Ledger, Totals
from fddft_mpi.reduction.moments import MOMENTS
from fddft_mpi.reduction.shelf import Shelf
from fddft_mpi.reduction.tree import COVARIANCE, Node, accumulate, accumulate_covariance, join

# The shape of each of the users' observables.
ObservableShapes = Mapping[str, tuple[int, ...]]


class Recorder:
    def __init__(self, plan: Plan, observables: ObservableShapes) -> None:
        self.plan, self.observables = plan, observables
        grid, statistics = plan.model.grid, plan.settings.statistics
        self.sampled, self.stationary = Sampled(grid, statistics.covariance), None
        if plan.schedule.first_stationary is not None:
            self.stationary = Stationary(grid, plan.schedule, statistics.lags)

    def warm_up(self) -> None:
        """Compile, or load from the cache, the kernels that these statistics call."""
        rows, grid = np.zeros((2, 1, 2)), self.plan.model.grid
        # Once glibc has freed a block this large, it reuses smaller ones instead of faulting new pages in.
        np.empty(2**25 - 2**13, np.uint8)
        Sampled(grid, with_covariance=False).summarise({"density": np.zeros((1, 1, grid.cells))})
        arrays = {"moments": accumulate(rows, MOMENTS)}
        if self.plan.settings.statistics.covariance:
            arrays[COVARIANCE] = accumulate_covariance(rows)
        join(Node(0, 2, 1, dict(arrays)), Node(2, 2, 1, arrays), self.sampled.summarise)
        if self.stationary:
            histories.add_to_averages(rows, 0, rows[:, 0].copy(), rows[:, 0].copy())
            histories.add_to_lags(rows, 0, rows.copy(), np.zeros((2, 1, 1)), np.zeros(64))

    def new_ledger(self, scratch_folder: Path) -> Ledger:
        plan, samples = self.plan, len(self.plan.schedule.times)
        ensemble, watches = plan.settings.ensemble, plan.settings.statistics.first_passage
        has_head = ensemble.first % 2 == 1
        origin = ensemble.first + has_head
        return Ledger(
            samples=Totals(samples, self.sampled.summarise, scratch_folder, has_head),
            stationary=Totals(1, self.stationary.summarise, scratch_folder, has_head)
            if self.stationary
            else None,
            kept=Shelf(plan.kept * samples, (plan.model.grid.cells,), scratch_folder),
            arrivals=Shelf(ensemble.trajectories, (), scratch_folder) if watches else None,
            earlier=[range(ensemble.first, origin)] * has_head,
            origin=origin,
            parked=[],
            health=Health(),
        )
