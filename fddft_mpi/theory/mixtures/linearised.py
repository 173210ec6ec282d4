"""Small waves δ on a uniform mixture: dδ/dt = −Aδ + a noise of covariance B. Matrices are [wave][a][b]."""

import functools
import math

import numpy as np

from fddft_mpi.domain.grid import Waves
from fddft_mpi.planning.mixtures.mixture import Mixture, paces_at

_ROUNDING = 1e-7  # of a rate, over the size of its matrix. A double eigenvalue has only half the digits.
_TAYLOR_TERMS, _SHORT = 9, 1 / 8
_FORGOTTEN = 45.0  # relaxation times


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


class Linearised:
    """Waves that are alike by symmetry are worked out once. `of_wave` gives the row of each."""

    def __init__(self, mixture: Mixture, densities: np.ndarray, waves: Waves, t: float = 0.0) -> None:
        along = zip(waves.phases, mixture.grid.spacing, strict=True)
        squares = functools.reduce(np.add.outer, [(2 / dx * np.sin(phase / 2)) ** 2 for phase, dx in along])
        species, now = len(densities), [model.at(t) for model in mixture.models]
        with np.errstate(all="ignore"):  # charges have no response to the wave that moves nothing
            response = np.where(squares[..., None, None] > 0, mixture.response(densities, waves), 0.0)
        response = np.where(densities[:, None] > 0, response, 0.0).reshape(-1, species, species)
        table = np.column_stack([squares.ravel(), response.reshape(len(response), -1)])
        digits = np.frexp(table)
        rounded = np.ldexp(digits[0].round(11), digits[1])
        _, first, of_wave = np.unique(rounded, return_index=True, return_inverse=True, axis=0)
        self.of_wave, self.squares = of_wave.reshape(squares.shape), squares.ravel()[first]
        free = self.squares[:, None, None] * np.diag(
            np.array([model.diffusion for model in now]) * paces_at(mixture, densities)
        )
        self.rates = free @ (np.eye(species) + densities[:, None] * response[first] / now[0].temperature)
        self.noise = 2 * free * densities
        if mixture.reactions:
            self.rates -= mixture.reactions.jacobian(densities)
            self.noise += mixture.reactions.noise(densities)
        self.is_finite = bool(np.isfinite(self.rates).all() and np.isfinite(self.noise).all())
        self._sizes = np.abs(self.rates).sum(axis=(1, 2))

    @functools.cached_property
    def eigenvalues(self) -> np.ndarray:
        """Of A, as [wave][species]. What is conserved has exactly zero."""
        values, least = np.linalg.eigvals(self.rates), _ROUNDING * self._sizes[:, None]
        real, imaginary = (np.where(np.abs(part) > least, part, 0.0) for part in (values.real, values.imag))
        return np.asarray(real + 1j * imaginary)

    @property
    def settles(self) -> bool:
        """Whether every wave dies away, but for totals that are conserved."""
        values = self.eigenvalues
        return bool(((values.real > 0) | ((values == 0) & (self.squares == 0)[:, None])).all())

    def _over(self, t: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """exp(−At), and the covariance that the noise builds up meanwhile.

        A short time is doubled again and again. Eigenvectors would not do: a pair that acts one way may have too few.
        """
        doublings = math.ceil(math.log2(max(float(np.max(self._sizes * t)) / _SHORT, 1.0)))
        short = np.reshape(t, (-1, 1, 1)) / 2.0**doublings
        step, built = -self.rates * short, self.noise * short
        left = power = np.broadcast_to(np.eye(step.shape[-1]), step.shape)
        term = built
        for order in range(1, _TAYLOR_TERMS):
            power, term = step @ power / order, step @ term / (order + 1)
            term = term + _transposed(term)
            left, built = left + power, built + term
        for _ in range(doublings):
            left, built = left @ left, built + left @ built @ _transposed(left)
        return left, built

    def left_after(self, lag: float) -> np.ndarray:
        return self._over(lag)[0]

    def covariance(self, start: np.ndarray, t: float) -> np.ndarray:
        """At an infinite time it solves AS + SAᵀ = B, and what is conserved keeps its variance of the `start`."""
        slowest = np.where(self.eigenvalues.real > 0, self.eigenvalues.real, np.inf).min(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):  # a wave may grow beyond any number
            left, built = self._over(t if math.isfinite(t) else _FORGOTTEN / slowest)
            return np.asarray(left @ start @ _transposed(left) + built)
