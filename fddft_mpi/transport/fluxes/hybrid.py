"""The paper's flux: upwind where a face's jump exceeds `threshold` times the mean jump nearby, else central."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.keys import NonNegative, Section
from fddft_mpi.simd.structs import BoundPass, Doubles, Struct, lazy_module
from fddft_mpi.transport.flux import Drift, Flux, Ring
from fddft_mpi.transport.fluxes.central import Central
from fddft_mpi.transport.fluxes.upwind import Upwind

kit = lazy_module("fddft_mpi.domain.kit")
velocities = lazy_module("fddft_mpi.transport.velocities")


class Switch(Struct):
    grid: Geometry
    threshold: float
    half_window: int
    skips_reservoirs: int  # nothing jumps within one, so its faces would lower the mean


def choose_upwinded(s: Switch, density: Doubles, out: Doubles, h: float, t: float) -> int:
    grid = s.grid
    for axis in range(grid.axes):
        up = grid.stride[axis]
        for i in kit.face_range(grid, axis):
            total, share = kit.splat(0.0), kit.splat(s.threshold / (2 * s.half_window + 1))
            window = range(i - s.half_window * up, i + s.half_window * up + 1, up)
            for j in window:
                total += abs(kit.load(density, j + up) - kit.load(density, j))
            if s.skips_reservoirs:
                faces = kit.splat(0.0)
                for j in window:
                    mobile = kit.per_cell(grid, grid.mobile, j) | kit.per_cell(grid, grid.mobile, j + up)
                    faces += kit.where(mobile != 0, 1.0, 0.0)
                share = s.threshold / kit.maximum(faces, 1.0)
            jump = abs(kit.load(density, i + up) - kit.load(density, i))
            kit.store(out, axis * grid.size + i, jump - share * total)
    return 0


def hybrid(s: Drift, density: Doubles, out: Doubles, h: float, t: float) -> int:
    grid = s.grid
    velocities.update_chemical_potential(s, density, h, t)
    for axis in range(grid.axes):
        up, along = grid.stride[axis], axis * grid.size
        for i in kit.face_range(grid, axis):
            courant = velocities.courant_at_face(s, axis, i, h)
            east, west = velocities.sides_of_face(s.second_order, density, i, up)
            upstream, mean = kit.where(courant > 0.0, east, west), velocities.mean_at_face(density, i, up)
            kit.store(
                out, along + i, courant * kit.where(kit.load(s.upwinded, along + i) > 0.0, upstream, mean)
            )
    kit.close_faces(grid, out)
    return 0


class Hybrid(Flux):
    class Keys(Section, frozen=True):
        threshold: NonNegative = 3.0
        window: Annotated[int, Meta(ge=1, le=100)] = 5

    reconstructs = True

    @property
    def ghosts(self) -> int:
        return int(self.scheme.window) + 1

    def formula(self, ring: Ring) -> np.ndarray:
        jumps, window = np.abs(ring.above(ring.density) - ring.density), self.scheme.window
        nearby = np.mean([np.roll(jumps, shift) for shift in range(-window, window + 1)], axis=0)
        upwinded = jumps > self.scheme.threshold * nearby
        return np.where(upwinded, Upwind(self.scheme).formula(ring), Central(self.scheme).formula(ring))

    def drift_pass(self, drift: Drift) -> BoundPass:
        return BoundPass(hybrid, drift)

    def switch_pass(self, drift: Drift) -> BoundPass:
        switch = Switch(
            grid=drift.grid, threshold=min(self.scheme.threshold, 1e100), half_window=self.scheme.window
        )
        switch.skips_reservoirs = drift.faces.is_weighted
        return BoundPass(choose_upwinded, switch)
