"""Deterministic fluxes. Each pass takes a density and writes the transfers h F_d/Δx."""

from fddft_mpi.domain.geometry import Batch, face_range, per_cell
from fddft_mpi.domain.ghosts import close_faces
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import positive_log
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, maximum, minimum, splat, where
from fddft_mpi.transport.face_rates import rates_at


def exponential(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Scharfetter–Gummel (doi:10.1109/T-ED.1969.16566): (T/Δx)(B(d)ρ_j − B(−d)ρ_{j+1}), d = Δφ/T."""
    if b.has_varying_potential:
        b.update_potential(b, density, b.potential, h, t)
    downward = b.axes * b.size
    for axis in range(b.axes):
        up, faces = b.stride[axis], axis * b.size
        scale = 2.0 * h * b.temperature * b.inverse_square[axis]
        if b.has_varying_potential:
            for i in face_range(b, axis):
                forward, backward = rates_at(b, axis, i)
                store(b.rates, faces + i, 0.5 * forward)
                store(b.rates, downward + faces + i, 0.5 * backward)
        for i in face_range(b, axis):
            rising = load(b.rates, faces + i) * load(density, i)
            falling = load(b.rates, downward + faces + i) * load(density, i + up)
            store(out, faces + i, scale * (rising - falling))
    close_faces(b, out)
    return 0


@routine
def _update_chemical_potential(b: Batch, density: Pointer, h: float, t: float) -> None:
    if b.has_varying_potential:
        b.update_potential(b, density, b.potential, h, t)
    for i in range(b.first - b.stride[0], b.stop + b.stride[0], WIDTH):
        entropy = positive_log(maximum(load(density, i), b.floor))
        store(b.chemical_potential, i, fma(entropy, b.ideal_weight, load(b.potential, i)))


@inline
def _courant_at_face(b: Batch, axis: int, i: int, h: float) -> Vector:
    """u h/Δx."""
    fall = load(b.chemical_potential, i) - load(b.chemical_potential, i + b.stride[axis])
    if b.faces.is_weighted:
        face = axis * b.size + i
        fall = (fall + per_cell(b, b.faces.push, face)) * per_cell(b, b.faces.weights, face)
        return fall * (h * b.inverse_square[axis])
    return (fall + b.push[axis]) * (h * b.inverse_square[axis])


@inline
def _mean_at_face(density: Pointer, i: int, up: int) -> Vector:
    return maximum(0.5 * (load(density, i) + load(density, i + up)), 0.0)


@inline
def limited_half_slope(below: Vector, above: Vector) -> Vector:
    """Half of minmod(2 below, (below + above)/2, 2 above), from the differences to the two neighbours."""
    centred = 0.25 * (below + above)
    rising, falling = minimum(minimum(below, above), centred), maximum(maximum(below, above), centred)
    return maximum(rising, 0.0) + minimum(falling, 0.0)


@inline
def sides_of_face(b: Batch, density: Pointer, i: int, up: int) -> tuple[Vector, Vector]:
    """ρ_j^E and ρ_{j+1}^W."""
    east, west = load(density, i), load(density, i + up)
    if b.second_order:
        jump = west - east
        east += limited_half_slope(east - load(density, i - up), jump)
        west -= limited_half_slope(jump, load(density, i + 2 * up) - west)
    return maximum(east, 0.0), maximum(west, 0.0)


def central(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """u (ρ_j + ρ_{j+1})/2."""
    _update_chemical_potential(b, density, h, t)
    for axis in range(b.axes):
        for i in face_range(b, axis):
            carried = _mean_at_face(density, i, b.stride[axis])
            store(out, axis * b.size + i, _courant_at_face(b, axis, i, h) * carried)
    close_faces(b, out)
    return 0


def upwind(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """u⁺ρ_j^E + u⁻ρ_{j+1}^W. As the hybrid flux, only on the faces that `choose_upwinded` marked."""
    _update_chemical_potential(b, density, h, t)
    for axis in range(b.axes):
        up, faces = b.stride[axis], axis * b.size
        for i in face_range(b, axis):
            courant = _courant_at_face(b, axis, i, h)
            east, west = sides_of_face(b, density, i, up)
            carried = where(courant > 0.0, east, west)
            if b.has_flux_choice:
                carried = where(load(b.upwinded, faces + i) > 0.0, carried, _mean_at_face(density, i, up))
            store(out, faces + i, courant * carried)
    close_faces(b, out)
    return 0


def choose_upwinded(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Positive where a face's jump exceeds `threshold` times the mean jump in its window."""
    for axis in range(b.axes):
        up = b.stride[axis]
        for i in face_range(b, axis):
            total, share = splat(0.0), splat(b.threshold / (2 * b.half_window + 1))
            window = range(i - b.half_window * up, i + b.half_window * up + 1, up)
            for j in window:
                total += abs(load(density, j + up) - load(density, j))
            if b.faces.is_weighted:  # nothing jumps within a reservoir, so those faces would lower the mean
                faces = splat(0.0)
                for j in window:
                    faces += where(per_cell(b, b.mobile, j) | per_cell(b, b.mobile, j + up) != 0, 1.0, 0.0)
                share = b.threshold / maximum(faces, 1.0)
            store(out, axis * b.size + i, abs(load(density, i + up) - load(density, i)) - share * total)
    return 0
