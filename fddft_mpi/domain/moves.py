"""Moves a density by the transfers through its faces, and checks what comes of it."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.stencils import cell_range, is_inside, is_row, outflow
from fddft_mpi.domain.sums import grid_any, grid_minimum
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, maximum, minimum, pinned, splat, view, where


@inline
def move_by(grid: Geometry, density: Pointer, share: float, transfers: Pointer, moved: Pointer) -> None:
    """`moved` is `density` after this share of the transfers."""
    if is_row(grid):
        for i in cell_range(grid):
            lost = load(transfers, i) - load(transfers, i - WIDTH)
            store(moved, i, fma(lost, -share, load(density, i)))
    else:
        for i in cell_range(grid):
            new = fma(outflow(grid, transfers, i), -share, load(density, i))
            store(moved, i, where(is_inside(grid, i), new, 0.0))
    fill_ghosts(grid, moved, grid.held_density)


@routine
def move(grid: Geometry, density: Pointer, transfers: Pointer, moved: Pointer) -> None:
    move_by(grid, density, 1.0, transfers, moved)


@inline
def largest_bits(largest: Vector, values: Vector) -> Vector:
    """A running maximum of |value|. As integers, NaN and infinity come out on top."""
    return maximum(largest, view(values, np.int64) & pinned(2**63 - 1, largest))


@inline
def verdict(grid: Geometry, lowest: Vector, largest: Vector) -> Vector:
    """For each trajectory its lowest density, or NaN if a cell is overpacked or not finite."""
    broken = ~(view(largest, np.float64) < grid.ceiling)
    return where(grid_any(grid, broken), np.nan, grid_minimum(grid, lowest))


@inline
def move_and_check(grid: Geometry, density: Pointer, transfers: Pointer, moved: Pointer) -> Vector:
    """Like `move`, and gives the `verdict`."""
    lowest, largest = splat(np.inf), splat(0)
    # In one dimension only the last vector can hold anything but cells.
    unmasked = grid.stop - (grid.stop - grid.first) % WIDTH if grid.axes == 1 else grid.first
    for i in range(grid.first, unmasked, WIDTH):
        new = load(density, i) - (load(transfers, i) - load(transfers, i - grid.lanes))
        store(moved, i, new)
        lowest, largest = minimum(lowest, new), largest_bits(largest, new)
    for i in range(unmasked, grid.stop, WIDTH):
        inside = is_inside(grid, i)
        new = where(inside, load(density, i) - outflow(grid, transfers, i), 0.0)
        store(moved, i, new)
        lowest, largest = where(inside, minimum(lowest, new), lowest), largest_bits(largest, new)
    fill_ghosts(grid, moved, grid.held_density)
    return verdict(grid, lowest, largest)
