"""Euler and Heun with the default flux and noise where φ never changes: the same steps in fewer passes."""

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, outflow, per_cell, step_lengths
from fddft_mpi.domain.ghosts import close_faces, fill_ghosts
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma
from fddft_mpi.transport.noises import quick_root


@inline
def _hops(b: Batch, face: int, below: Vector, above: Vector) -> tuple[Vector, Vector]:
    """B(d)ρ_j/2 and B(−d)ρ_{j+1}/2."""
    return per_cell(b, b.fixed_rates, face) * below, per_cell(
        b, b.fixed_rates, b.axes * b.size + face
    ) * above


@inline
def euler_faces(
    b: Batch, density: Pointer, draws: Pointer, out: Pointer, axis: int, start: int, stop: int, h: float
) -> None:
    """The transfers through the faces `start` to `stop` of one axis. Uses `roots` as work space."""
    above, faces, kicks = shifted(density, b.stride[axis]), axis * b.size, shifted(b.roots, -start)
    lengths, roots = step_lengths(b, h)
    drift_scale, kick_scale = lengths * b.temperature * b.inverse_square[axis], roots * b.noise_scale[axis]
    if b.has_uniform_rates:
        for i in range(start, stop, WIDTH):
            particles = (load(density, i) + load(above, i)) * (0.5 * b.cell_volume)
            store(kicks, i, quick_root(particles) * load(draws, i))
        for i in range(start, stop, WIDTH):
            drift = drift_scale * (load(density, i) - load(above, i))
            store(out, i, fma(cast(load(kicks, i), np.float64), kick_scale, drift))
        return
    for i in range(start, stop, WIDTH):
        rising, falling = _hops(b, faces + i, load(density, i), load(above, i))
        store(kicks, i, cast((rising + falling) * b.cell_volume, np.float32))
        store(out, i, (rising - falling) * (2.0 * drift_scale))
    for i in range(start, stop, WIDTH):
        kick = quick_root(load(kicks, i)) * load(draws, i)
        store(out, i, fma(cast(kick, np.float64), kick_scale, load(out, i)))


@inline
def correction(b: Batch, face: int, below: Vector, above: Vector) -> Vector:
    """The drift is linear, so Heun's corrector is half that of the predicted changes: this times hT/Δx²."""
    if b.has_uniform_rates:
        return 0.5 * (below - above)
    rising, falling = _hops(b, face, below, above)
    return rising - falling


def euler(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    for axis in range(b.axes):
        faces = axis * b.size
        euler_faces(
            b, density, shifted(b.draws, faces), shifted(out, faces), axis, b.first_face[axis], b.stop, h
        )
    close_faces(b, out)
    return 0


def heun(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    b.predict(b, density, out, h, t)
    lost = b.stage
    for i in cell_range(b):
        store(lost, i, outflow(b, out, i))
    fill_ghosts(b, lost, b.held_zeros)
    for axis in range(b.axes):
        above, faces, own = shifted(lost, b.stride[axis]), axis * b.size, shifted(out, axis * b.size)
        scale = step_lengths(b, h)[0] * -b.temperature * b.inverse_square[axis]
        for i in range(b.first_face[axis], b.stop, WIDTH):
            store(own, i, fma(correction(b, faces + i, load(lost, i), load(above, i)), scale, load(own, i)))
    close_faces(b, out)
    return 0
