"""The discrete Ω = E − μN of an open model, with its slope and its curvature. No matrix is formed."""

import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.energy.model import Model

_DENSE_CELLS = 64  # up to here the Hessian is written out, since Lanczos needs room


@dataclass(frozen=True, eq=False)
class GrandPotential:
    model: Model
    mu: float

    def __call__(self, density: np.ndarray) -> float:
        return self.model.free_energy(density, 0.0) - self.mu * density.sum() * self.model.grid.cell_volume

    def slope(self, density: np.ndarray) -> np.ndarray:
        """Each cell's chemical potential, less the reservoirs'."""
        model = self.model
        local = model.bulk.ideal_weight * np.log(density) + model.potential.at(0.0) - self.mu
        for term in model.bulk.local.terms:
            local += term.bulk_potential(density)
        return local + model.nonlocal_potential(density)

    def local_stiffness(self, density: np.ndarray) -> np.ndarray:
        """ρ ∂μ/∂ρ without the kernel."""
        return self.model.bulk.local.diffusivity(density)

    def softest_modes(self, density: np.ndarray, count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The lowest eigenvalues of √ρ (∂μ/∂ρ) √ρ, which has the signs of the Hessian's, and their vectors."""
        from scipy.sparse.linalg import LinearOperator, eigsh

        model, pairs, cells = self.model, self.model.pairs, density.size
        assert pairs
        kernel, root, local = pairs.kernel, np.sqrt(density), self.local_stiffness(density)
        smoothed = kernel.convolve(density) + pairs.from_reservoirs(model.box)[0]
        first, second = pairs.coupling(1, smoothed), density * pairs.coupling(2, smoothed)
        # Lanczos judges errors relative to the eigenvalue, but only down to 1e-11. So it gets them near 1.
        shift, unit = model.temperature, 2.0 ** math.frexp(model.temperature)[1]

        def product(vector: np.ndarray) -> np.ndarray:
            vector = vector.reshape(density.shape)
            spread = kernel.convolve(root * vector)
            paired = first * spread + kernel.convolve(second * spread + first * root * vector)
            return ((local + shift) * vector + 0.5 * root * paired).ravel() / unit

        if cells <= _DENSE_CELLS:
            values, vectors = np.linalg.eigh([product(unit) for unit in np.eye(cells)])
        else:
            operator = LinearOperator((cells, cells), product, dtype=float)
            start = np.random.default_rng(seed).normal(size=cells)
            values, vectors = eigsh(operator, count, which="SA", v0=start, ncv=40, tol=1e-6)
        lowest = np.argsort(values)[:count]
        return values[lowest] * unit - shift, vectors.T[lowest].reshape(-1, *density.shape)
