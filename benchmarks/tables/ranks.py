"""What working together costs: two ranks against two processes with half the trajectories each."""

import functools
import shutil
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.markdown import Table, median, spread
from benchmarks.tables.startup import FDDFT, command_to_exit
from benchmarks.timing import Figures, Options, in_turn
from benchmarks.versions import TODAY

_EVEN = {"time.end": 2e7, "time.sample_every": 2e5}
# The waits are exponential, so the longest is some ten times the mean.
_UNEVEN = {
    **{"time.end": 4e7, "time.sample_every": 4e6, "time.equilibrate": ""},
    "statistics.first_passage": '{observable = "max_density", threshold = 1.0, stop = true}',
}


def _command(changes: dict[str, Any], count: int, first: int = 0) -> list[str]:
    changes = changes | {"ensemble.trajectories": count, "ensemble.first": first}
    return [*FDDFT, *(word for key, value in changes.items() for word in ("--set", f"{key}={value}"))]


def _apart(changes: dict[str, Any], count: int) -> Figures:
    halves = [_command(changes, count // 2, first) for first in (0, count // 2)]
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(functools.partial(command_to_exit, TODAY), halves))
    return {"seconds": 2 / sum(1 / run["seconds"] for run in runs)}  # their throughputs add; neither waits


def _together(changes: dict[str, Any], count: int) -> Figures:
    return command_to_exit(TODAY, ["mpirun", "-n", "2", *_command(changes, count)])


def two_ranks(options: Options) -> Table:
    if not shutil.which("mpirun"):
        raise SystemExit("There is no mpirun on the PATH.")
    table: Table = [["Trajectories", "Seconds", "Throughput"]]
    for label, changes in (("even", _EVEN), ("uneven: they stop at a first passage", _UNEVEN)):
        _together(changes, 2)  # compiles
        contenders = {
            how: functools.partial(how, changes, options.sized(8192, 32)) for how in (_apart, _together)
        }
        apart, together = (run["seconds"] for run in in_turn(contenders, options.rounds(3)).values())
        table.append([label, median(together), spread(apart / together)])
    return table
