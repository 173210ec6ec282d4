"""The efficiency of many ranks, projected from one span's measured work, message and merge."""

import math
import pickle
import time

import fddft_mpi as fd
from benchmarks.markdown import Table, figure
from benchmarks.timing import Options
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.workflows.memory import in_words
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.worker import Report, Wave, Worker

_SPAN_SECONDS = 2.0
# Assumed for the projection: an ordinary cluster network.
_LATENCY_SECONDS, _BYTES_A_SECOND = 1e-4, 1e9


def _span(worker: Worker, rank: int, count: int, steps: int) -> tuple[Report, float]:
    positions = range(rank * count, (rank + 1) * count)
    worker.take(Wave(positions, 0, 0, 0), positions)
    began = time.perf_counter()
    return worker.advance(steps), time.perf_counter() - began


def projection(options: Options) -> Table:
    table: Table = [["Case", "Work, in seconds", "Message", "Merge, in ms", "256 ranks", "4,096 ranks"]]
    cases = {
        "`ideal-gas`, full waves": fd.load_case("ideal-gas").replace({"ensemble.trajectories": 10**7}),
        "the same, 100 times longer": fd.load_case("ideal-gas").replace(
            {"ensemble.trajectories": 10**7, "time.end": 5e7, "time.sample_every": 5e5}
        ),
        "`spinodal-2d`, one a rank": fd.load_case("spinodal-2d").replace({"output.keep_trajectories": 0}),
    }
    for name, case in cases.items():
        plan = make_plan(case.settings)
        budget = Budget.of(plan, 1)
        worker, count = Worker(Recorder(plan, {}), budget, {}), 1 if "one" in name else budget.per_rank
        worker.warm_up()
        trial = plan.schedule.steps // options.sized(20, 100)
        longest = int(plan.schedule.sample_steps[budget.samples_at_once - 1])
        lasting = 0.1 if options.quick else _SPAN_SECONDS
        steps = min(longest, math.ceil(lasting * trial / _span(worker, 0, count, trial)[1]))
        (ours, work), (theirs, _) = (_span(worker, rank, count, steps) for rank in (0, 1))
        began = time.perf_counter()
        message = pickle.dumps(theirs, pickle.HIGHEST_PROTOCOL)
        worker.combine(ours, pickle.loads(message))
        merge = time.perf_counter() - began
        level = merge + len(message) / _BYTES_A_SECOND + 3 * _LATENCY_SECONDS
        # One more level stands for rank 0's entry in the ledger.
        shares = (f"{work / (work + (math.log2(ranks) + 1) * level):.0%}" for ranks in (256, 4096))
        table.append([name, figure(work), in_words(len(message)), figure(merge * 1e3), *shares])
    return table
