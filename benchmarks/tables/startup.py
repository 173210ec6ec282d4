"""How long a user waits at the command line."""

import contextlib
import functools
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.markdown import Table, median, spread
from benchmarks.timing import Figures, Options, in_turn, one_core
from benchmarks.versions import TODAY, Version

FDDFT = [sys.executable, "-m", "fddft_mpi"]
_TINY = [*FDDFT, "--set", "ensemble.trajectories=16"]


def command_to_exit(version: Version, command: list[str], cold: bool = False) -> Figures:
    """In an empty folder, where the command finds no results and no other version."""
    with tempfile.TemporaryDirectory() as folder:
        environment = version.environment() | (
            {"FDDFT_CACHE_DIR": str(Path(folder, "cache"))} if cold else {}
        )
        began = time.perf_counter()
        done = subprocess.run(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        seconds = time.perf_counter() - began
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed under {version.name}:\n{done.stderr}")
    return {"seconds": seconds}


def startup(options: Options) -> Table:
    sides = [options.baseline, TODAY]
    for side in sides:
        side.compile_bytecode()
        command_to_exit(side, _TINY)

    def row(label: str, command: list[str], count: int, cold: bool = False, pinned: bool = True) -> list[str]:
        with one_core() if pinned else contextlib.nullcontext():
            contenders = {side: functools.partial(command_to_exit, side, command, cold) for side in sides}
            old, new = (figures["seconds"] for figures in in_turn(contenders, options.rounds(count)).values())
        return [label, median(old), median(new), spread(old / new)]

    table: Table = [
        ["Command", f"Seconds: {options.baseline.name}", "today", "Gain"],
        row("`--help`", [*FDDFT, "--help"], 5),
        row("warm start: the default case with 16 trajectories", _TINY, 5),
        row("cold compile: the same with an empty cache", _TINY, 1, cold=True),
    ]
    if shutil.which("mpirun"):
        table.append(row("the default case on two ranks", ["mpirun", "-n", "2", *FDDFT], 2, pinned=False))
    return table
