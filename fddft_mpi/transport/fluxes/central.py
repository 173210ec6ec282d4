"""The central flux: u(ρ_j + ρ_{j+1})/2."""

import numpy as np

from fddft_mpi.simd.structs import BoundPass, Doubles, lazy_module
from fddft_mpi.transport.flux import Drift, Flux, Ring

kit = lazy_module("fddft_mpi.domain.kit")
velocities = lazy_module("fddft_mpi.transport.velocities")


def central(s: Drift, density: Doubles, out: Doubles, h: float, t: float) -> int:
    grid = s.grid
    velocities.update_chemical_potential(s, density, h, t)
    for axis in range(grid.axes):
        for i in kit.face_range(grid, axis):
            carried = velocities.mean_at_face(density, i, grid.stride[axis])
            kit.store(out, axis * grid.size + i, velocities.courant_at_face(s, axis, i, h) * carried)
    kit.close_faces(grid, out)
    return 0


class Central(Flux):
    def formula(self, ring: Ring) -> np.ndarray:
        return np.asarray(ring.velocity * (ring.density + ring.above(ring.density)) / 2)

    def drift_pass(self, drift: Drift) -> BoundPass:
        return BoundPass(central, drift)
