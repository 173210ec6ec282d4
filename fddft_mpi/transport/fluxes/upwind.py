"""The upwind flux: u⁺ρ_j^E + u⁻ρ_{j+1}^W, with constant cells or with slopes limited by minmod."""

import numpy as np

from fddft_mpi.simd.structs import BoundPass, Doubles, lazy_module
from fddft_mpi.transport.flux import Drift, Flux, Ring

kit = lazy_module("fddft_mpi.domain.kit")
velocities = lazy_module("fddft_mpi.transport.velocities")


def upwind(s: Drift, density: Doubles, out: Doubles, h: float, t: float) -> int:
    grid = s.grid
    velocities.update_chemical_potential(s, density, h, t)
    for axis in range(grid.axes):
        for i in kit.face_range(grid, axis):
            courant = velocities.courant_at_face(s, axis, i, h)
            east, west = velocities.sides_of_face(s.second_order, density, i, grid.stride[axis])
            kit.store(out, axis * grid.size + i, courant * kit.where(courant > 0.0, east, west))
    kit.close_faces(grid, out)
    return 0


class Upwind(Flux):
    reconstructs = True

    @property
    def ghosts(self) -> int:
        return 2

    def formula(self, ring: Ring) -> np.ndarray:
        rho, u = ring.density, ring.velocity
        below, above = rho - np.roll(rho, 1), ring.above(rho) - rho
        slopes = np.array([2 * below, (below + above) / 2, 2 * above])
        slope = (
            slopes.min(axis=0).clip(0) + slopes.max(axis=0).clip(max=0)
            if self.scheme.reconstruction == 2
            else 0
        )
        return np.asarray(u * np.where(u > 0, rho + slope / 2, ring.above(rho - slope / 2)))

    def drift_pass(self, drift: Drift) -> BoundPass:
        return BoundPass(upwind, drift)
