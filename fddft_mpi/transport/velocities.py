"""What the fluxes of the form uρ share: the velocity at a face, and the densities beside it."""

from fddft_mpi.domain.stencils import per_cell
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import positive_log
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, maximum, minimum
from fddft_mpi.transport.flux import Drift


@routine
def update_chemical_potential(s: Drift, density: Pointer, h: float, t: float) -> None:
    grid, faces = s.grid, s.faces
    if faces.update_potential:
        run(faces.update_potential, density, faces.potential, h, t)
    for i in range(grid.first - grid.stride[0], grid.stop + grid.stride[0], WIDTH):
        entropy = positive_log(maximum(load(density, i), s.floor))
        store(s.chemical_potential, i, fma(entropy, s.ideal_weight, load(faces.potential, i)))


@inline
def courant_at_face(s: Drift, axis: int, i: int, h: float) -> Vector:
    """u h/Δx."""
    grid, faces = s.grid, s.faces
    fall = load(s.chemical_potential, i) - load(s.chemical_potential, i + grid.stride[axis])
    scale = h * s.speed_per_force * grid.inverse_square[axis]
    if faces.is_weighted:
        face = axis * grid.size + i
        fall = (fall + per_cell(grid, faces.pushes, face)) * per_cell(grid, faces.weights, face)
        return fall * scale
    return (fall + faces.push[axis]) * scale


@inline
def mean_at_face(density: Pointer, i: int, up: int) -> Vector:
    return maximum(0.5 * (load(density, i) + load(density, i + up)), 0.0)


@inline
def limited_half_slope(below: Vector, above: Vector) -> Vector:
    """Half of minmod(2 below, (below + above)/2, 2 above), from the differences to the two neighbours."""
    centred = 0.25 * (below + above)
    rising, falling = minimum(minimum(below, above), centred), maximum(maximum(below, above), centred)
    return maximum(rising, 0.0) + minimum(falling, 0.0)


@inline
def sides_of_face(second_order: int, density: Pointer, i: int, up: int) -> tuple[Vector, Vector]:
    """ρ_j^E and ρ_{j+1}^W."""
    east, west = load(density, i), load(density, i + up)
    if second_order:
        jump = west - east
        east += limited_half_slope(east - load(density, i - up), jump)
        west -= limited_half_slope(jump, load(density, i + 2 * up) - west)
    return maximum(east, 0.0), maximum(west, 0.0)
