"""What working together costs."""

import functools
import math
import pickle
import time
from typing import Any

import numpy as np

import fddft_mpi as fd
from benchmarks.processes import report, start
from benchmarks.timing import rounds, spread
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.workflows.memory import in_words
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.worker import Report, Wave, Worker

_EVEN = {"time.end": 5e6, "time.sample_every": 5e4, "ensemble.trajectories": 2048}
# The waits are exponential, so the longest is some ten times the mean.
_UNEVEN = {
    **{"time.end": 4e7, "time.sample_every": 4e6, "time.equilibrate": None, "ensemble.trajectories": 8192},
    "statistics.first_passage": {"observable": "max_density", "threshold": 1.0, "stop": True},
}
# Assumed for the projection: an ordinary cluster network.
_LATENCY_SECONDS, _BYTES_A_SECOND = 1e-4, 1e9


def _apart(changes: dict[str, Any]) -> float:
    half = changes["ensemble.trajectories"] // 2
    jobs = [
        start(0, "ideal-gas", changes | {"ensemble.trajectories": half, "ensemble.first": n})
        for n in (0, half)
    ]
    return 2 / sum(1 / report(job)["seconds"] for job in jobs)  # their throughputs add; neither waits


def _together(changes: dict[str, Any]) -> float:
    return report(start(2, "ideal-gas", changes))["seconds"]


def against_independent_processes() -> None:
    """throughput of two ranks over that of two processes with half the trajectories each"""
    for name, changes in (("even", _EVEN), ("uneven", _UNEVEN)):
        seconds = rounds({how: functools.partial(how, changes) for how in (_apart, _together)}, 3, warm=False)
        print(
            f"  {name:<8}{spread(seconds[_apart] / seconds[_together])}, in {np.median(seconds[_together]):.1f} s"
        )


def checkpoints() -> None:
    """the ideal-gas preset made 50 times longer, on two ranks, with a checkpoint every 15 s"""
    longer = {
        "time.end": 2.5e7,
        "time.sample_every": 2.5e5,
        "output.checkpoint_every": 15,
        "ensemble.trajectories": 2048,
    }
    measured = report(start(2, "ideal-gas", longer))
    each = measured["saving"] / measured["checkpoints"]
    print(
        f"  {measured['checkpoints']} checkpoints of {each:.2f} s in {measured['seconds']:.0f} s: "
        f"{measured['saving'] / measured['seconds']:.2%}; {each / 300:.3%} at the default interval"
    )


def _span(worker: Worker, rank: int, count: int, steps: int) -> tuple[Report, float]:
    positions = range(rank * count, (rank + 1) * count)
    worker.take(Wave(positions, 0, 0, 0), positions)
    began = time.perf_counter()
    return worker.advance(steps), time.perf_counter() - began


def projection() -> None:
    """efficiency projected from one span's measured work, message and merge"""
    cases = {
        "ideal-gas, full waves": fd.load_case("ideal-gas").replace({"ensemble.trajectories": 10**7}),
        "ideal-gas, 100 times longer": fd.load_case("ideal-gas").replace(
            {"ensemble.trajectories": 10**7, "time.end": 5e7, "time.sample_every": 5e5}
        ),
        "spinodal-2d, one a rank": fd.load_case("spinodal-2d").replace({"output.keep_trajectories": 0}),
    }
    for name, case in cases.items():
        plan = make_plan(case.settings)
        budget = Budget.of(plan, 1)
        worker, count = Worker(Recorder(plan, {}), budget, {}), 1 if "one" in name else budget.per_rank
        worker.warm_up()
        trial = plan.schedule.steps // 20
        longest = int(plan.schedule.sample_steps[budget.samples_at_once - 1])
        steps = min(longest, int(2 * trial / _span(worker, 0, count, trial)[1]))  # a span lasts two seconds
        (ours, work), (theirs, _) = (_span(worker, rank, count, steps) for rank in (0, 1))
        began = time.perf_counter()
        message = pickle.dumps(theirs, pickle.HIGHEST_PROTOCOL)
        worker.combine(ours, pickle.loads(message))
        merge = time.perf_counter() - began
        level = merge + len(message) / _BYTES_A_SECOND + 3 * _LATENCY_SECONDS
        # One more level stands for rank 0's entry in the ledger.
        projected = {ranks: work / (work + (math.log2(ranks) + 1) * level) for ranks in (256, 4096)}
        print(
            f"  {name:<29}work {work:.2f} s, message {in_words(len(message))}, merge {merge * 1e3:.1f} ms: "
            + ", ".join(f"{share:.0%} at {ranks} ranks" for ranks, share in projected.items())
        )
