"""Ranges and neighbours, for loops over the fields of `domain.geometry`."""

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load
from fddft_mpi.simd.vectors import WIDTH, Vector, splat


@inline
def per_cell(grid: Geometry, table: Pointer, i: int) -> Vector:
    """The values of a table that go with elements i to i + 15 of a field."""
    return load(table, i) if grid.lanes == 1 else splat(table[i >> 4])


@inline
def is_row(grid: Geometry) -> bool:
    """Whether a vector is one cell of a 1D grid. Then loops need neither masks nor other axes."""
    return grid.lanes > 1 and grid.axes == 1


@inline
def is_all_fluid(grid: Geometry) -> bool:
    """Whether every vector holds only cells that are not solid."""
    return is_row(grid) and grid.fluid_cells == grid.cells


@inline
def is_inside(grid: Geometry, i: int) -> Vector:
    return per_cell(grid, grid.inside, i) != 0


@inline
def outflow(grid: Geometry, transfers: Pointer, i: int) -> Vector:
    """What a cell loses through all its faces."""
    total = load(transfers, i) - load(transfers, i - grid.first_stride)
    if grid.axes > 1:
        total += load(transfers, grid.size + i) - load(transfers, grid.size + i - grid.second_stride)
    if grid.axes > 2:
        total += load(transfers, 2 * grid.size + i) - load(transfers, 2 * grid.size + i - grid.lanes)
    return total


@inline
def cell_range(grid: Geometry) -> range:
    return range(grid.first, grid.stop, WIDTH)


@inline
def face_range(grid: Geometry, axis: int) -> range:
    return range(grid.first_face[axis], grid.stop, WIDTH)


@inline
def closed_face_range(grid: Geometry, axis: int) -> range:
    """Every face of every cell along one axis, as indices into a face field."""
    return range(axis * grid.size + grid.first - grid.stride[axis], axis * grid.size + grid.stop, WIDTH)
