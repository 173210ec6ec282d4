"""How the time and the memory to read a table grow with its rows."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.markdown import Table, figure
from benchmarks.timing import Options, one_core
from benchmarks.versions import TODAY

# The peak is from /proc, since that of getrusage starts at the parent's.
_LOAD = """
import json, re, sys, time
from fddft_mpi import load_case
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, began = peak(), time.process_time()
load_case(json.loads(sys.argv[1]))
print(time.process_time() - began, peak() - before)
"""


def _load(path: Path, shape: tuple[int, int]) -> list[float]:
    x, y = np.indices(shape).reshape(2, -1) + 0.5
    values = np.random.default_rng(0).uniform(1, 2, len(x))
    np.savetxt(path, np.c_[x, y, values], "%.16e", ",", header="x,y,rho", comments="")
    case = {
        "grid": {"cells": shape, "length": shape},
        "initial": {"density": {"file": str(path)}},
        "time": {"end": 1},
    }
    command = [sys.executable, "-c", _LOAD, json.dumps(case)]
    return list(map(float, subprocess.check_output(command, env=TODAY.environment(), text=True).split()))


@one_core()
def tables(options: Options) -> Table:
    table: Table = [["Rows", "File, MiB", "CPU seconds", "µs a row", "Memory, MiB", "Bytes a row"]]
    with tempfile.TemporaryDirectory() as folder:
        path, width = Path(folder, "field.csv"), options.sized(1000, 10)
        for length in (125, 250, 500, 1000):
            (seconds, memory), rows = _load(path, (length, width)), length * width
            figures = [
                path.stat().st_size / 2**20,
                seconds,
                1e6 * seconds / rows,
                memory,
                memory * 2**20 / rows,
            ]
            table.append([f"{rows:,}", *map(figure, figures)])
    return table
