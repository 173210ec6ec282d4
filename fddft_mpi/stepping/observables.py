"""Numbers that a first passage can watch, one for each lane. The free energy is in `fluids`."""

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, is_inside
from fddft_mpi.energy.free_energy import trajectory_sum
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.maths import lane_minimum
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import Vector, maximum, splat, where


def max_density(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    highest = splat(-np.inf)
    for i in cell_range(b):
        highest = maximum(highest, where(is_inside(b, i), load(density, i), -np.inf))
    store(out, 0, -lane_minimum(-highest) if b.lanes == 1 else highest)
    return 0


@inline
def total_density(b: Batch, density: Pointer) -> Vector:
    total = splat(0.0)
    for i in cell_range(b):
        total += where(is_inside(b, i), load(density, i), 0.0)
    return trajectory_sum(b, total)


def mean_density(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    store(out, 0, total_density(b, density) / b.fluid_cells)
    return 0
