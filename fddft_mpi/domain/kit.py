"""What a pass is written with, in one place, for the files that take it from `lazy_module`."""

from fddft_mpi.domain.ghosts import close_faces, fill_ghosts
from fddft_mpi.domain.stencils import cell_range, closed_face_range, face_range, is_inside, per_cell
from fddft_mpi.domain.sums import grid_sum
from fddft_mpi.simd.maths import exp, log
from fddft_mpi.simd.memory import load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import fma, maximum, minimum, splat, sqrt, where

__all__ = [
    "cell_range", "close_faces", "closed_face_range", "exp", "face_range", "fill_ghosts", "fma", "grid_sum",
    "is_inside", "load", "log", "maximum", "minimum", "per_cell", "run", "shifted", "splat", "sqrt",
    "store", "where",
]  # fmt: skip
