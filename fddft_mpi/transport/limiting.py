"""Scales down what leaves the cells that would go negative. They are few, so they are taken one by one."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import copy_periodic_faces, join_periodic_faces
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.moves import move_and_check
from fddft_mpi.domain.stencils import cell_range, is_inside, is_row
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load
from fddft_mpi.simd.structs import Doubles, Integers, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, first_lane, splat

_HOPEFUL_ROUNDS = 4
_SHORT_OF_EMPTY = 1.0 - 1e-14  # so that rounding cannot take an emptied cell below zero


class Limiter(Struct):
    grid: Geometry
    transfers: Doubles  # of the step under way
    kept: Doubles  # field: the share of what leaves a cell
    negative: Integers


@inline
def _list_negative(s: Limiter, moved: Pointer, lanes: int) -> int:
    """Into `negative`: pairs of the start of a vector and the lanes of it. Gives how many."""
    grid = s.grid
    count, masked = 0, not is_row(grid)
    for i in cell_range(grid):
        found = bit_set(load(moved, i) < 0.0) & lanes
        if found and masked:
            found &= bit_set(is_inside(grid, i))
        if found:
            s.negative[2 * count], s.negative[2 * count + 1], count = i, found, count + 1
    return count


@inline
def _share_kept(s: Limiter, density: Pointer, i: int, hopeful: bool) -> float:
    grid = s.grid
    leaving = lost = 0.0
    for axis in range(grid.axes):
        above, below = (
            s.transfers[axis * grid.size + i],
            s.transfers[axis * grid.size + i - grid.stride[axis]],
        )
        leaving, lost = leaving + max(above, 0.0) + max(-below, 0.0), lost + (above - below)
    available = leaving + (density[i] - lost) if hopeful else density[i]
    return _SHORT_OF_EMPTY * available / leaving if available > 1e-290 else 0.0


@routine
def limit_transfers(s: Limiter, density: Pointer, moved: Pointer, lanes: int) -> Vector:
    """Mend `moved` in these lanes, and give the new verdict. Limiting starves the neighbours, so it repeats.

    The first rounds count on what flows in; the later ones do not, which settles a cell for good.
    """
    grid = s.grid
    kept, transfers, reached = s.kept, s.transfers, splat(np.nan)
    copy_periodic_faces(grid, transfers)
    for turn in range(_HOPEFUL_ROUNDS + grid.cells):
        count = _list_negative(s, moved, lanes)
        if not count:
            break
        for scaling in range(2):  # every share is found before any is used
            for entry in range(count):
                found = s.negative[2 * entry + 1]
                while found:
                    i, found = s.negative[2 * entry] + first_lane(found), found & (found - 1)
                    if not scaling:
                        kept[i] = _share_kept(s, density, i, turn < _HOPEFUL_ROUNDS)
                    for axis in range(grid.axes * scaling):
                        above, below = axis * grid.size + i, axis * grid.size + i - grid.stride[axis]
                        transfers[above] *= kept[i] if transfers[above] > 0.0 else 1.0
                        transfers[below] *= kept[i] if transfers[below] < 0.0 else 1.0
        join_periodic_faces(grid, transfers)
        reached = move_and_check(grid, density, transfers, moved)
        if not lanes & ~bit_set(reached >= 0.0):
            break
    return reached


def build_limiter(layout: Layout) -> Limiter:
    negative = np.zeros(2 + layout.size // WIDTH * 2, np.int64)
    return Limiter(
        grid=layout.geometry, transfers=layout.face_field(), kept=layout.field(), negative=negative
    )
