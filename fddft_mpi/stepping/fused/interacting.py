"""Euler and Heun with the default flux and noise where φ changes: the same steps in fewer passes."""

import numpy as np

from fddft_mpi.domain.ghosts import close_faces
from fddft_mpi.domain.moves import move
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma
from fddft_mpi.stepping.fused.parts import Fused, step_lengths
from fddft_mpi.transport.face_rates import rates_at
from fddft_mpi.transport.noises import quick_root

CHUNK = 64 * WIDTH  # faces whose rates stay in the first-level cache


@inline
def fill_rates(s: Fused, axis: int, start: int, stop: int) -> None:
    """B(d) and B(−d), a chunk apart."""
    rates, up = shifted(s.faces.rates, -start), s.grid.stride[axis]
    for i in range(start, stop, WIDTH):
        forward, backward = rates_at(s.faces, axis, up, i)
        store(rates, i, forward)
        store(rates, CHUNK + i, backward)


@inline
def _hops(s: Fused, density: Pointer, up: int, start: int, i: int) -> tuple[Vector, Vector]:
    return load(s.faces.rates, i - start) * load(density, i), load(s.faces.rates, CHUNK + i - start) * load(
        density, i + up
    )


def euler(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """For Heun, also leaves the kicks and half the drift in `kicks`."""
    grid = s.grid
    run(s.faces.update_potential, density, s.faces.potential, h, t)
    lengths, roots = step_lengths(s.lanes, h)
    for axis in range(grid.axes):
        up, faces, half_volume = grid.stride[axis], axis * grid.size, 0.5 * grid.cell_volume
        drift_scale, kick_scale = (
            lengths * (s.faces.diffusion * grid.inverse_square[axis]),
            roots * s.noise_scale[axis],
        )
        for start in range(grid.first_face[axis], grid.stop, CHUNK):
            stop, particles = min(start + CHUNK, grid.stop), shifted(s.singles, -start)
            fill_rates(s, axis, start, stop)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(s, density, up, start, i)
                store(particles, i, cast((rising + falling) * half_volume, np.float32))
                store(out, faces + i, (rising - falling) * drift_scale)
            for i in range(start, stop, WIDTH):
                kick, drift = quick_root(load(particles, i)) * load(s.draws, faces + i), load(out, faces + i)
                whole = fma(cast(kick, np.float64), kick_scale, drift)
                store(out, faces + i, whole)
                if s.is_heun:
                    store(s.kicks, faces + i, fma(drift, -0.5, whole))
    close_faces(grid, out)
    return 0


def heun(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    grid = s.grid
    run(s.predict, density, out, h, t)
    move(grid, density, out, s.stage)
    run(s.faces.update_potential, s.stage, s.faces.potential, h, t + h)
    for axis in range(grid.axes):
        up, faces = grid.stride[axis], axis * grid.size
        scale = step_lengths(s.lanes, h)[0] * (0.5 * s.faces.diffusion * grid.inverse_square[axis])
        for start in range(grid.first_face[axis], grid.stop, CHUNK):
            stop = min(start + CHUNK, grid.stop)
            fill_rates(s, axis, start, stop)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(s, s.stage, up, start, i)
                store(out, faces + i, fma(rising - falling, scale, load(s.kicks, faces + i)))
    close_faces(grid, out)
    return 0
