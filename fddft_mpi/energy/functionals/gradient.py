"""½κ|∇ρ|² of each species. No gradient crosses a wall or a solid, and a reservoir holds its density at the side."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain.box import Box, along, lower, upper
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.functionals.functional import Bench, Functional
from fddft_mpi.energy.mixtures.term import SelfEnergy
from fddft_mpi.simd.structs import BoundPass


def face_weights(box: Box, axis: int) -> np.ndarray:
    """1 between cells, and 2 at a reservoir, which is half a cell away."""
    weights = box.open_faces(axis).astype(float)
    for end in (end for end in (0, 1) if (axis, end) in box.reservoirs):
        weights[along(axis, -end)] *= 2
    return weights


def _jumps(density: np.ndarray, box: Box, axis: int) -> np.ndarray:
    return np.diff(box.padded(density, axis), axis=axis)


class Gradients(Functional):
    key = "fluid.square_gradient"

    def __init__(self, coefficients: Sequence[float], grid: Grid) -> None:
        self.coefficients, self.grid = np.array(coefficients, float), grid

    def _springs(self, species: int, box: Box) -> list[np.ndarray]:
        spacing = enumerate(self.grid.spacing)
        return [self.coefficients[species] / dx**2 * face_weights(box, axis) for axis, dx in spacing]

    def energy(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        total = np.zeros(self.grid.shape)
        for species, (density, box) in enumerate(zip(densities, boxes, strict=True)):
            for axis, springs in enumerate(self._springs(species, box)):
                # Two cells share a face's energy, but a reservoir takes no share.
                shares = springs * face_weights(box, axis) * _jumps(density, box, axis) ** 2 / 4
                total += lower(shares, axis) + upper(shares, axis)
        return total

    def potential(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        found = np.zeros(densities.shape)
        for species, (density, box) in enumerate(zip(densities, boxes, strict=True)):
            for axis, springs in enumerate(self._springs(species, box)):
                pulls = springs * _jumps(density, box, axis)
                found[species] += lower(pulls, axis) - upper(pulls, axis)
        return found

    def bulk_energy(self, densities: np.ndarray) -> np.ndarray:
        return np.zeros(densities.shape[1:])

    def bulk_potential(self, densities: np.ndarray) -> np.ndarray:
        return np.zeros(densities.shape)

    def response(self, densities: np.ndarray, waves: Waves | None) -> np.ndarray:
        squares = waves.squares(self.grid.spacing) if waves else np.zeros(densities.shape[1:])
        return np.multiply.outer(squares, np.diag(self.coefficients))

    def self_energy(self, species: int, boxes: Sequence[Box], typical: np.ndarray) -> SelfEnergy:
        """Exact, since the energy is quadratic."""
        grid = self.grid
        springs = [one / grid.cell_volume for one in self._springs(species, boxes[species])]
        own = sum(lower(one, axis) + upper(one, axis) for axis, one in enumerate(springs)) / 2
        # On a ring of two, both faces join the same cells.
        links = [1 + (wraps and cells == 2) for wraps, cells in zip(grid.periodic, grid.shape, strict=True)]
        return SelfEnergy(own, [-count * one for count, one in zip(links, springs, strict=True)])

    def passes(self, bench: Bench) -> tuple[BoundPass, BoundPass]:
        from fddft_mpi.energy.functionals import gradient_passes

        s = gradient_passes.build_springs(self.coefficients, bench.boxes, bench.layout)
        return BoundPass(gradient_passes.potential, s), BoundPass(gradient_passes.energy, s)
