"""Euler and Heun with the default flux and noise where φ changes: the same steps in fewer passes."""

import numpy as np

from fddft_mpi.domain.geometry import Batch, step_lengths
from fddft_mpi.domain.ghosts import close_faces, move
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, fma
from fddft_mpi.transport.face_rates import rates_at
from fddft_mpi.transport.noises import quick_root

CHUNK = 64 * WIDTH  # faces whose rates stay in the first-level cache


@inline
def fill_rates(b: Batch, axis: int, start: int, stop: int) -> None:
    """B(d) and B(−d), a chunk apart."""
    rates = shifted(b.rates, -start)
    for i in range(start, stop, WIDTH):
        forward, backward = rates_at(b, axis, i)
        store(rates, i, forward)
        store(rates, CHUNK + i, backward)


@inline
def _hops(b: Batch, density: Pointer, up: int, start: int, i: int) -> tuple[Vector, Vector]:
    return load(b.rates, i - start) * load(density, i), load(b.rates, CHUNK + i - start) * load(
        density, i + up
    )


def euler(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """For Heun, also leaves the kicks and half the drift in `kicks`."""
    b.update_potential(b, density, b.potential, h, t)
    lengths, roots = step_lengths(b, h)
    for axis in range(b.axes):
        up, faces, half_volume = b.stride[axis], axis * b.size, 0.5 * b.cell_volume
        drift_scale, kick_scale = (
            lengths * (b.temperature * b.inverse_square[axis]),
            roots * b.noise_scale[axis],
        )
        for start in range(b.first_face[axis], b.stop, CHUNK):
            stop, particles = min(start + CHUNK, b.stop), shifted(b.roots, -start)
            fill_rates(b, axis, start, stop)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(b, density, up, start, i)
                store(particles, i, cast((rising + falling) * half_volume, np.float32))
                store(out, faces + i, (rising - falling) * drift_scale)
            for i in range(start, stop, WIDTH):
                kick, drift = quick_root(load(particles, i)) * load(b.draws, faces + i), load(out, faces + i)
                whole = fma(cast(kick, np.float64), kick_scale, drift)
                store(out, faces + i, whole)
                if b.is_heun:
                    store(b.kicks, faces + i, fma(drift, -0.5, whole))
    close_faces(b, out)
    return 0


def heun(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    b.predict(b, density, out, h, t)
    move(b, density, out, b.stage)
    b.update_potential(b, b.stage, b.potential, h, t + h)
    for axis in range(b.axes):
        up, faces = b.stride[axis], axis * b.size
        scale = step_lengths(b, h)[0] * (0.5 * b.temperature * b.inverse_square[axis])
        for start in range(b.first_face[axis], b.stop, CHUNK):
            stop = min(start + CHUNK, b.stop)
            fill_rates(b, axis, start, stop)
            for i in range(start, stop, WIDTH):
                rising, falling = _hops(b, b.stage, up, start, i)
                store(out, faces + i, fma(rising - falling, scale, load(b.kicks, faces + i)))
    close_faces(b, out)
    return 0
