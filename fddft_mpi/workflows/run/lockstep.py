"""The loop that all ranks run: a wave of trajectories at a time, a span of steps at a time."""

from pathlib import Path
from typing import Any

from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.parallel.team import Team, portable
from fddft_mpi.simd.compiling import only_from_cache
from fddft_mpi.workflows.run import sharing
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.observables import Observables
from fddft_mpi.workflows.run.worker import Report, Worker
from fddft_mpi.workflows.stopping import Signals


def make_worker(
    team: Team, leads_node: bool, recorder: Recorder, budget: Budget, observables: Observables
) -> Worker:
    """All load what is cached. Failing that, rank 0 compiles, then one rank on each node, whose CPU may differ."""
    made: list[Worker] = []

    def make(is_my_turn: bool) -> None:
        if is_my_turn and not made:
            worker = Worker(recorder, budget, observables)
            worker.warm_up()
            made.append(worker)

    def load() -> None:
        with only_from_cache():
            make(True)

    team.everywhere(load)
    for is_my_turn in (team.rank == 0, leads_node, True):
        team.everywhere(make, is_my_turn)
    return made[0]


def _span(team: Team, worker: Worker, director: Any, signals: Signals) -> bool:
    """Gives whether to save now."""
    if worker.plan.stops_at_passage and team.size > 1:
        sharing.rebalance(team, worker)
    stop = team.decide(lambda: director.next_stop())
    try:
        report = worker.advance(stop)
    except Exception as error:
        report = Report(failure=portable(error, team.rank))
    report.signal = signals.received
    report = team.reduce(report, worker.combine)
    return bool(team.decide(lambda: director.record(report)))


def run_waves(team: Team, worker: Worker, director: Any, signals: Signals, folder: Path) -> None:
    """`director` is rank 0's `Director`, and None on the others."""
    steps = worker.plan.schedule.steps
    while wave := team.decide(lambda: director.next_wave()):
        sharing.deal(team, worker, wave, director and director.resumed)
        while worker.step < steps:
            if _span(team, worker, director, signals):
                under_way = worker.step < steps
                team.decide(
                    director and director.save, sharing.collect(team, worker, folder) if under_way else None
                )
    team.decide(lambda: director.finish())
