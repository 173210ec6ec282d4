"""Compiles plain.c for this CPU, and calls it."""

import ctypes
import functools
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.baselines import Advance, Equation, Unavailable

# Without the last two, a square root or a comparison keeps the loop over faces scalar.
_FLAGS = ["-O3", "-march=native", "-fno-math-errno", "-fno-trapping-math"]


@functools.cache
def _library() -> ctypes.CDLL:
    compiler, source = shlex.split(os.environ.get("CC") or "cc"), Path(__file__).with_name("plain.c")
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "plain.so")
        try:
            subprocess.run([*compiler, *_FLAGS, "-shared", "-fPIC", source, "-o", target, "-lm"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise Unavailable(f"{compiler[0]} cannot compile {source.name}; set CC") from error
        library = ctypes.CDLL(str(target))
    doubles, words = (np.ctypeslib.ndpointer(kind, flags="C") for kind in (np.float64, np.uint64))
    library.advance.argtypes = [doubles, *[ctypes.c_long] * 3, *[ctypes.c_double] * 2, words]
    library.build_layers()
    return library


def prepare(equation: Equation, random: np.random.Generator) -> Advance:
    library, state = _library(), random.integers(2**64, size=4, dtype=np.uint64)

    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        library.advance(rho, *rho.shape, steps, equation.drift, equation.noise, state)
        return rho

    return advance
