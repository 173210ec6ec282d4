"""Scharfetter and Gummel's flux (doi:10.1109/T-ED.1969.16566): (D/Δx)(B(d)ρ_j − B(−d)ρ_{j+1}), d = Δφ/T."""

import numpy as np

from fddft_mpi.simd.structs import BoundPass, Doubles, lazy_module
from fddft_mpi.transport.faces import bernoulli
from fddft_mpi.transport.flux import Drift, Flux, Ring

kit = lazy_module("fddft_mpi.domain.kit")
face_rates = lazy_module("fddft_mpi.transport.face_rates")


def exponential(s: Drift, density: Doubles, out: Doubles, h: float, t: float) -> int:
    """Leaves B(±d)/2 in `rates`, where the face noise finds its weights."""
    grid, faces = s.grid, s.faces
    if faces.update_potential:
        kit.run(faces.update_potential, density, faces.potential, h, t)
    for axis in range(grid.axes):
        up, along = grid.stride[axis], axis * grid.size
        upward, downward = (
            kit.shifted(faces.rates, along),
            kit.shifted(faces.rates, grid.axes * grid.size + along),
        )
        if faces.update_potential:
            for i in kit.face_range(grid, axis):
                forward, backward = face_rates.rates_at(faces, axis, up, i)
                kit.store(upward, i, 0.5 * forward)
                kit.store(downward, i, 0.5 * backward)
        scale = 2.0 * h * faces.diffusion * grid.inverse_square[axis]
        for i in kit.face_range(grid, axis):
            rising = kit.load(upward, i) * kit.load(density, i)
            kit.store(out, along + i, scale * (rising - kit.load(downward, i) * kit.load(density, i + up)))
    kit.close_faces(grid, out)
    return 0


class Exponential(Flux):
    needs_ideal_term = True

    def formula(self, ring: Ring) -> np.ndarray:
        d = (ring.above(ring.potential) - ring.potential) / ring.temperature
        net = bernoulli(d) * ring.density - bernoulli(-d) * ring.above(ring.density)
        return np.asarray(ring.temperature / ring.spacing * net)

    def drift_pass(self, drift: Drift) -> BoundPass:
        return BoundPass(exponential, drift)
