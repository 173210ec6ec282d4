"""Scales down what leaves the cells that would go negative. They are few, so they are taken one by one."""

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, is_inside, is_row
from fddft_mpi.domain.ghosts import copy_links, move_and_check
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import Vector, bit_set, first_lane, splat, where

_HOPEFUL_ROUNDS = 4
_SHORT_OF_EMPTY = 1.0 - 1e-14  # so that rounding cannot take an emptied cell below zero


@inline
def _list_negative(b: Batch, moved: Pointer, lanes: int) -> int:
    """Into `negative`: pairs of the start of a vector and the lanes of it. Gives how many."""
    count, masked = 0, not is_row(b)
    for i in cell_range(b):
        found = bit_set(load(moved, i) < 0.0) & lanes
        if found and masked:
            found &= bit_set(is_inside(b, i))
        if found:
            b.negative[2 * count], b.negative[2 * count + 1], count = i, found, count + 1
    return count


@inline
def _share_kept(b: Batch, density: Pointer, i: int, hopeful: bool) -> float:
    leaving = lost = 0.0
    for axis in range(b.axes):
        above, below = b.transfers[axis * b.size + i], b.transfers[axis * b.size + i - b.stride[axis]]
        leaving, lost = leaving + max(above, 0.0) + max(-below, 0.0), lost + (above - below)
    available = leaving + (density[i] - lost) if hopeful else density[i]
    return _SHORT_OF_EMPTY * available / leaving if available > 1e-290 else 0.0


@inline
def _join_periodic_faces(b: Batch) -> None:
    """Only one of the two copies of such a face has been scaled."""
    k, transfers = 0, b.transfers
    while b.face_links[k] >= 0:
        image, source, k = b.face_links[k], b.face_links[k + 1], k + 2
        if b.lanes > 1:
            ours, theirs = load(transfers, source), load(transfers, image)
            store(transfers, source, where(abs(theirs) < abs(ours), theirs, ours))
        elif abs(transfers[image]) < abs(transfers[source]):
            transfers[source] = transfers[image]
    copy_links(b, transfers, b.face_links)


@routine
def limit_transfers(b: Batch, density: Pointer, moved: Pointer, lanes: int) -> Vector:
    """Mend `moved` in these lanes, and give the new verdict. Limiting starves the neighbours, so it repeats.

    The first rounds count on what flows in; the later ones do not, which settles a cell for good.
    """
    kept, transfers, reached = b.other_scratch, b.transfers, splat(np.nan)
    copy_links(b, transfers, b.face_links)
    for turn in range(_HOPEFUL_ROUNDS + b.cells):
        count = _list_negative(b, moved, lanes)
        if not count:
            break
        for scaling in range(2):  # every share is found before any is used
            for entry in range(count):
                found = b.negative[2 * entry + 1]
                while found:
                    i, found = b.negative[2 * entry] + first_lane(found), found & (found - 1)
                    if not scaling:
                        kept[i] = _share_kept(b, density, i, turn < _HOPEFUL_ROUNDS)
                    for axis in range(b.axes * scaling):
                        above, below = axis * b.size + i, axis * b.size + i - b.stride[axis]
                        transfers[above] *= kept[i] if transfers[above] > 0.0 else 1.0
                        transfers[below] *= kept[i] if transfers[below] < 0.0 else 1.0
        _join_periodic_faces(b)
        reached = move_and_check(b, density, transfers, moved)
        if not lanes & ~bit_set(reached >= 0.0):
            break
    return reached
