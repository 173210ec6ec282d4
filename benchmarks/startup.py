"""How long a user waits at the command line."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.timing import judge, rounds, sized, spread

_FDDFT = [sys.executable, "-m", "fddft_mpi"]


def _seconds(command: list[str], **environment: str) -> float:
    began = time.perf_counter()
    done = subprocess.run(
        command, env=os.environ | environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return time.perf_counter() - began


def _default_case(launcher: list[str], cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as folder:
        cache = {"FDDFT_CACHE_DIR": str(Path(folder, "cache"))} if cold else {}
        return _seconds([*launcher, *_FDDFT, "-o", str(Path(folder, "out.h5"))], **cache)


def command_to_file() -> None:
    """the default case on two ranks, and --help; seconds from command to exit"""
    helping = rounds({"help": functools.partial(_seconds, [*_FDDFT, "--help"])}, sized(9, 2))["help"]
    judge("--help", helping, most=0.3)
    if not shutil.which("mpirun"):
        print("  the runs are skipped: there is no mpirun on the PATH")
        return
    run = functools.partial(_default_case, ["mpirun", "-n", "2"])
    warm = rounds({"warm": run}, sized(5, 1))["warm"]
    judge("warm cache", warm, most=3)
    cold = np.array([run(cold=True) for _ in range(sized(2, 1))])
    judge("empty cache, compiling and running", cold, most=30)
    print(f"    compiling alone: {spread(cold - np.median(warm))}")
