"""What a local term gains when a cell gets one particle more, and loses when it has one fewer."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Pass, Struct
from fddft_mpi.simd.vectors import maximum, minimum, where


class LocalHops(Struct):
    grid: Geometry
    energy: Pass
    own_energy: Doubles
    changed_density: Doubles
    changed_energy: Doubles


def add_hop_energies(s: LocalHops, density: Pointer, out: Pointer, h: float, t: float) -> int:
    grid, own, changed, energy = s.grid, s.own_energy, s.changed_density, s.changed_energy
    insertion, removal, one = out, shifted(out, grid.size), 1.0 / grid.cell_volume
    run(s.energy, density, own, h, t)
    for i in cell_range(grid):
        store(changed, i, load(density, i) + one)
    run(s.energy, changed, energy, h, t)
    for i in cell_range(grid):
        gain = (load(energy, i) - load(own, i)) * grid.cell_volume
        fits = (load(changed, i) < grid.ceiling) & (gain == gain)
        store(insertion, i, where(fits, load(insertion, i) + gain, np.inf))
        store(changed, i, maximum(load(density, i) - one, 0.0))
    run(s.energy, changed, energy, h, t)
    for i in cell_range(grid):
        taken = maximum(minimum(load(density, i), one), 1e-12 * one)  # a fraction of a particle may be all
        store(removal, i, load(removal, i) + (load(own, i) - load(energy, i)) / taken)
    return 0


def local_hop_pass(energy: BoundPass, layout: Layout) -> BoundPass:
    work = {name: layout.field() for name in ("own_energy", "changed_density", "changed_energy")}
    return BoundPass(add_hop_energies, LocalHops(grid=layout.geometry, energy=energy, **work))
