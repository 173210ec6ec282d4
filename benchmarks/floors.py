"""What no step can beat, in ns for each cell and step."""

import math
import timeit
from collections.abc import Callable

import numba
import numpy as np

import fddft_mpi as fd
from benchmarks.timing import sized
from fddft_mpi.domain.geometry import Batch
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.simd.memory import aligned_zeros, pointer

_DRAWS = 640  # a step of 16 trajectories of 40 cells


@numba.njit
def _draw(batch: Batch, out: np.ndarray, steps: int) -> None:
    for step in range(steps):
        batch.fill_normals(batch, pointer(out), _DRAWS, step, 0, 0, 0, 1)


def random_numbers(case: fd.Case) -> Callable[[], float]:
    """Our own generator, one normal for each face, into the first-level cache."""
    batch, out = make_plan(case.settings).propagator().batch, aligned_zeros(2 * _DRAWS, np.float32)
    steps = sized(400_000, 10_000)
    _draw(batch, out, 1)
    if not 0.8 < out[:_DRAWS].std() < 1.2:
        raise SystemExit("the floor's random numbers are not standard normal")
    scale = len(case.grid.cells) * 1e9 / (steps * _DRAWS)
    return lambda: timeit.timeit(lambda: _draw(batch, out, steps), number=1) * scale


def memory_pass(case: fd.Case) -> Callable[[], float]:
    """Reads and writes the densities of the whole ensemble."""
    rho = np.ones(math.prod(case.grid.cells) * case.ensemble.trajectories)
    passes = max(1, sized(10**8, 10**6) // rho.size)
    return lambda: timeit.timeit(lambda: np.add(rho, 1.0, out=rho), number=passes) * 1e9 / (passes * rho.size)
