"""Ghost cells and boundary faces, filled from the lists that `domain.layout` makes."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, is_inside, is_row, outflow
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import lane_minimum
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, maximum, minimum, pinned, splat, view, where


@inline
def copy_links(b: Batch, values: Pointer, links: Pointer) -> None:
    k = 0
    while links[k] >= 0:  # a counted loop would be unrolled, which slows these short ones
        target, source, k = links[k], links[k + 1], k + 2
        if b.lanes == 1:
            values[target] = values[source]
        else:
            store(values, target, load(values, source))


@inline
def set_slots(b: Batch, field: Pointer, slots: Pointer, values: Pointer, value: float) -> None:
    """To `value`, or if that is NaN to one of `values` each."""
    k = 0
    while slots[k] >= 0:
        one = values[k] if math.isnan(value) else value
        if b.lanes == 1:
            field[slots[k]] = one
        else:
            store(field, slots[k], splat(one))
        k += 1


@inline
def fill_ghosts(b: Batch, field: Pointer, held: Pointer) -> None:
    """Periodic images, mirror images at walls, and the values `held` in reservoirs."""
    copy_links(b, field, b.ghost_links)
    set_slots(b, field, b.held_slots, held, np.nan)


@inline
def close_faces(b: Batch, faces: Pointer) -> None:
    """Nothing crosses a wall, and the two ends of a periodic axis are one face."""
    set_slots(b, faces, b.wall_faces, faces, 0.0)
    copy_links(b, faces, b.face_links)


@routine
def move(b: Batch, density: Pointer, transfers: Pointer, moved: Pointer) -> None:
    """`moved` is `density` after the transfers."""
    if is_row(b):
        for i in cell_range(b):
            store(moved, i, load(density, i) - (load(transfers, i) - load(transfers, i - WIDTH)))
    else:
        for i in cell_range(b):
            store(moved, i, where(is_inside(b, i), load(density, i) - outflow(b, transfers, i), 0.0))
    fill_ghosts(b, moved, b.held_density)


@inline
def largest_bits(largest: Vector, values: Vector) -> Vector:
    """A running maximum of |value|. As integers, NaN and infinity come out on top."""
    return maximum(largest, view(values, np.int64) & pinned(2**63 - 1, largest))


@inline
def verdict(b: Batch, lowest: Vector, largest: Vector) -> Vector:
    """For each trajectory its lowest density, or NaN if a cell is overpacked or not finite."""
    broken = ~(view(largest, np.float64) < b.ceiling)
    if b.lanes == 1:
        return splat(np.nan) if bit_set(broken) else lane_minimum(lowest)
    return where(broken, np.nan, lowest)


@inline
def move_and_check(b: Batch, density: Pointer, transfers: Pointer, moved: Pointer) -> Vector:
    """Like `move`, and gives the `verdict`."""
    lowest, largest = splat(np.inf), splat(0)
    # In one dimension only the last vector can hold anything but cells.
    unmasked = b.stop - (b.stop - b.first) % WIDTH if b.axes == 1 else b.first
    for i in range(b.first, unmasked, WIDTH):
        new = load(density, i) - (load(transfers, i) - load(transfers, i - b.lanes))
        store(moved, i, new)
        lowest, largest = minimum(lowest, new), largest_bits(largest, new)
    for i in range(unmasked, b.stop, WIDTH):
        inside = is_inside(b, i)
        new = where(inside, load(density, i) - outflow(b, transfers, i), 0.0)
        store(moved, i, new)
        lowest, largest = where(inside, minimum(lowest, new), lowest), largest_bits(largest, new)
    fill_ghosts(b, moved, b.held_density)
    return verdict(b, lowest, largest)
