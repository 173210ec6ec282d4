"""The weights that a mobility gives the faces. `energy.mobility` is the NumPy twin."""

import numpy as np

from fddft_mpi.domain.formulas import list_pass
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import per_cell
from fddft_mpi.energy.mobility import Mobility
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, where
from fddft_mpi.transport.flux import FaceRates


class Mobilities(Struct):
    grid: Geometry
    species: int
    own: int
    ways: int  # 2 if hops upwards and downwards have weights of their own
    quarter: float  # of a particle
    formula: Pass
    means: Doubles  # [species] fields
    weights: Doubles  # [way] face fields


def weigh_faces(s: Mobilities, densities: Pointer, _: Pointer, h: float, t: float) -> int:
    """From the densities of all species.

    A hop to or from a reservoir does change the mean of the face. Both ways, it is taken with the particle half way.
    """
    grid = s.grid
    for row in range(s.ways * grid.axes):
        up = grid.stride[row % grid.axes]
        for start in range(0, s.species * grid.size, grid.size):
            for i in range(start + grid.first - up, start + grid.stop, WIDTH):
                store(s.means, i, 0.5 * (load(densities, i) + load(densities, i + up)))
        own, shift = shifted(s.means, s.own * grid.size), s.quarter if row < grid.axes else -s.quarter
        for i in range(grid.first - up, grid.stop if s.ways > 1 else 0, WIDTH):
            entering = where(per_cell(grid, grid.mobile, i) == 0, shift, 0.0)
            store(
                own, i, load(own, i) + entering - where(per_cell(grid, grid.mobile, i + up) == 0, shift, 0.0)
            )
        run(s.formula, s.means, shifted(s.weights, row * grid.size), h, t)
    return 0


def mobility_pass(mobility: Mobility, faces: FaceRates, layout: Layout, is_noisy: bool) -> BoundPass:
    """Gives `faces` the weights that it writes."""
    s = Mobilities(grid=layout.geometry, species=len(mobility.typical), own=mobility.own)
    s.ways, s.quarter = 1 + bool(is_noisy and layout.box.reservoirs), 0.25 / layout.grid.cell_volume
    s.formula = list_pass(mobility.weight, layout, layout.size)
    s.means, s.weights = layout.field(s.species), layout.face_field(s.ways)
    faces.has_mobility, faces.upward_mobility = True, s.weights
    faces.downward_mobility = np.split(s.weights, s.ways)[-1]
    return BoundPass(weigh_faces, s)
