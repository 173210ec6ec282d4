"""From what a loop over the cells has gathered in its vector, to one number for each trajectory.

Every sum, extreme and product over the grid ends here, so this is where ranks that share a grid would meet.
"""

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.maths import lane_minimum, lane_sum
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane, lanes_of, splat


@inline
def grid_sum(grid: Geometry, partial: Vector) -> Vector:
    return splat(lane_sum(partial)) if grid.lanes == 1 else partial


@inline
def grid_minimum(grid: Geometry, partial: Vector) -> Vector:
    return lane_minimum(partial) if grid.lanes == 1 else partial


@inline
def grid_maximum(grid: Geometry, partial: Vector) -> Vector:
    return -grid_minimum(grid, -partial)


@inline
def grid_any(grid: Geometry, mask: Vector) -> Vector:
    return lanes_of(-1 if bit_set(mask) else 0) if grid.lanes == 1 else mask


@inline
def grid_product(grid: Geometry, partial: Vector) -> Vector:
    product = 1.0
    for place in range(WIDTH):
        product *= lane(partial, place)
    return splat(product) if grid.lanes == 1 else partial


@inline
def table_maximum(partial: Vector) -> float:
    """Over a table, whose vectors always hold cells."""
    return -lane(lane_minimum(-partial), 0)
