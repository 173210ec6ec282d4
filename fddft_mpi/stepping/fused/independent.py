"""Euler and Heun with the default flux and noise where φ never changes: the same steps in fewer passes."""

import numpy as np

from fddft_mpi.domain.ghosts import close_faces, fill_ghosts
from fddft_mpi.domain.stencils import cell_range, outflow, per_cell
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma
from fddft_mpi.stepping.fused.parts import Fused, step_lengths
from fddft_mpi.transport.noises import quick_root


@inline
def _hops(s: Fused, face: int, below: Vector, above: Vector) -> tuple[Vector, Vector]:
    """B(d)ρ_j/2 and B(−d)ρ_{j+1}/2."""
    grid = s.grid
    return per_cell(grid, s.faces.fixed_rates, face) * below, per_cell(
        grid, s.faces.fixed_rates, grid.axes * grid.size + face
    ) * above


@inline
def euler_faces(
    s: Fused, density: Pointer, draws: Pointer, out: Pointer, axis: int, start: int, stop: int, h: float
) -> None:
    """The transfers through the faces `start` to `stop` of one axis. Uses `singles` as work space."""
    grid = s.grid
    above, faces, kicks = shifted(density, grid.stride[axis]), axis * grid.size, shifted(s.singles, -start)
    lengths, roots = step_lengths(s.lanes, h)
    drift_scale, kick_scale = (
        lengths * s.faces.diffusion * grid.inverse_square[axis],
        roots * s.noise_scale[axis],
    )
    if s.faces.has_uniform_rates:
        for i in range(start, stop, WIDTH):
            particles = (load(density, i) + load(above, i)) * (0.5 * grid.cell_volume)
            store(kicks, i, quick_root(particles) * load(draws, i))
        for i in range(start, stop, WIDTH):
            drift = drift_scale * (load(density, i) - load(above, i))
            store(out, i, fma(cast(load(kicks, i), np.float64), kick_scale, drift))
        return
    for i in range(start, stop, WIDTH):
        rising, falling = _hops(s, faces + i, load(density, i), load(above, i))
        store(kicks, i, cast((rising + falling) * grid.cell_volume, np.float32))
        store(out, i, (rising - falling) * (2.0 * drift_scale))
    for i in range(start, stop, WIDTH):
        kick = quick_root(load(kicks, i)) * load(draws, i)
        store(out, i, fma(cast(kick, np.float64), kick_scale, load(out, i)))


@inline
def correction(s: Fused, face: int, below: Vector, above: Vector) -> Vector:
    """The drift is linear, so Heun's corrector is half that of the predicted changes: this times hD/Δx²."""
    if s.faces.has_uniform_rates:
        return 0.5 * (below - above)
    rising, falling = _hops(s, face, below, above)
    return rising - falling


def euler(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    grid = s.grid
    for axis in range(grid.axes):
        faces = axis * grid.size
        euler_faces(
            s,
            density,
            shifted(s.draws, faces),
            shifted(out, faces),
            axis,
            grid.first_face[axis],
            grid.stop,
            h,
        )
    close_faces(grid, out)
    return 0


def heun(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    grid = s.grid
    run(s.predict, density, out, h, t)
    lost = s.stage
    for i in cell_range(grid):
        store(lost, i, outflow(grid, out, i))
    fill_ghosts(grid, lost, grid.held_zeros)
    for axis in range(grid.axes):
        above, faces, own = shifted(lost, grid.stride[axis]), axis * grid.size, shifted(out, axis * grid.size)
        scale = step_lengths(s.lanes, h)[0] * -s.faces.diffusion * grid.inverse_square[axis]
        for i in range(grid.first_face[axis], grid.stop, WIDTH):
            store(own, i, fma(correction(s, faces + i, load(lost, i), load(above, i)), scale, load(own, i)))
    close_faces(grid, out)
    return 0
