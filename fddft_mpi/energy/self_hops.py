"""The energies of hops from φ, less what a particle owes to itself."""

from typing import TYPE_CHECKING

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, closed_face_range, per_cell
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.structs import BoundPass, Doubles, Struct

if TYPE_CHECKING:
    from fddft_mpi.energy.mixtures.term import SelfEnergy


class SelfHops(Struct):
    grid: Geometry
    potential: Doubles
    own_energy: Doubles  # table
    shared_energy: Doubles  # [axis] tables


def add_hop_energies(s: SelfHops, density: Pointer, out: Pointer, h: float, t: float) -> int:
    grid = s.grid
    for i in cell_range(grid):
        felt, own = load(s.potential, i), per_cell(grid, s.own_energy, i)
        store(out, i, load(out, i) + (felt + own))
        store(out, grid.size + i, load(out, grid.size + i) + (felt - own))
    for axis in range(grid.axes):
        for face in closed_face_range(grid, axis):
            store(
                out,
                2 * grid.size + face,
                load(out, 2 * grid.size + face) + per_cell(grid, s.shared_energy, face),
            )
    return 0


def self_hop_pass(potential: np.ndarray, owed: "SelfEnergy", layout: Layout) -> BoundPass:
    s = SelfHops(grid=layout.geometry, potential=potential, own_energy=layout.table(owed.own))
    s.shared_energy = layout.face_tables(owed.shared)
    return BoundPass(add_hop_energies, s)
