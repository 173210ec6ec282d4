"""The linear theory of a uniform periodic mixture, in which only the species of one Fourier mode are coupled."""

import functools
from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain.grid import multiplicity
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.theory.mixtures.linearised import Linearised
from fddft_mpi.theory.mixtures.rate_equations import RateEquations
from fddft_mpi.theory.prediction import STATIONARY, Prediction

_SMALL = 0.1  # waves that grow are followed until they are this share of a density


def is_plain(mixture: Mixture) -> bool:
    """Whether it is periodic and at rest, and no place or time differs from another."""
    if not all(mixture.grid.periodic) or mixture.is_driven:
        return False
    for model in mixture.models:
        if model.force.acts or model.solid.any() or model.diffusion_shares is not None:
            return False
        if np.ptp(model.potential.at(0.0)):
            return False
    means = mixture.initial.mean(axis=tuple(range(1, mixture.initial.ndim)), keepdims=True)
    felt = mixture.excess_potential(np.broadcast_to(means, mixture.initial.shape).copy(), 0.0)
    felt = felt.reshape(len(felt), -1)  # a fixed charge may differ from place to place
    return bool(np.ptp(felt, axis=1).max() <= 1e-9 * (mixture.temperature + np.abs(felt).max()))


class UniformMixture:
    """Of a plain mixture. `sample` is how the start is drawn, or None if its scatter is not known."""

    def __init__(self, mixture: Mixture, sample: str | None, times: Sequence[float]) -> None:
        self.grid, initial = mixture.grid, mixture.initial.reshape(len(mixture.species), -1)
        self._start, self._sample = initial.mean(axis=1), sample
        self._starts_uniform, self._course = not np.ptp(initial, axis=1).any(), {}
        self._densities, reached = self._start, True
        if mixture.reactions:
            equations = RateEquations(mixture.reactions, self._start, 1 / self.grid.cell_volume)
            self._course = equations.at(times) if self._starts_uniform else {}
            self._densities, reached = equations.steady_state() or (self._start, False)
        self._waves = Linearised(mixture, self._densities, self.grid.modes())
        self._is_known = reached and self._waves.is_finite
        self._stays = (
            self._is_known and self._starts_uniform and np.allclose(self._start, self._densities, 1e-6, 0)
        )
        self._settles = self._is_known and self._waves.settles
        rows, counts = self._waves.of_wave.ravel(), multiplicity(self.grid.shape).ravel()
        self._shares = np.bincount(rows, counts) / (self.grid.cells * self.grid.cell_volume)
        self.structure, self.lagged = functools.cache(self._structure), functools.cache(self._lagged)

    def on_modes(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values[self._waves.of_wave])

    def in_cell(self, values: np.ndarray) -> np.ndarray:
        """The covariances within a cell, from those of the waves."""
        return np.tensordot(self._shares, values, 1)

    def _structure(self, t: float) -> np.ndarray | None:
        waves = self._waves
        if not (self._settles if t == STATIONARY else self._stays and self._sample):
            return None
        is_drawn = np.where(waves.squares > 0, self._sample != "none", self._sample == "poisson")
        found = waves.covariance(is_drawn[:, None, None] * np.diag(self._start), t)
        grows = (waves.eigenvalues.real < 0).any(axis=1)
        grown = np.tensordot(self._shares[grows], found[grows], 1).diagonal()
        return found if (grown <= (_SMALL * self._densities) ** 2).all() else None

    def _lagged(self, lag: float) -> np.ndarray | None:
        settled = self.structure(STATIONARY)
        return None if settled is None else self._waves.left_after(lag) @ settled

    def mean(self, t: float) -> np.ndarray | None:
        if t == STATIONARY:
            return self._densities if self._settles else None
        if self._course and not self._stays:
            return self._course.get(t)
        # Once a pattern has formed, only totals that no reaction changes are still known.
        is_known = self._stays and (self._settles or not self._course or self.structure(t) is not None)
        return self._densities if is_known else None


class OfPair(Prediction):
    """What that theory says of two species, or of one with itself. The first is taken a lag later."""

    def __init__(self, whole: UniformMixture, one: int, other: int, label: str) -> None:
        self._whole, self._grid, self._one, self._other, self.label = whole, whole.grid, one, other, label

    def _own(self, matrices: np.ndarray) -> np.ndarray:
        return matrices[..., self._one, self._other]

    def _size(self, matrices: np.ndarray) -> np.ndarray:
        product = matrices[..., self._one, self._one] * matrices[..., self._other, self._other]
        return np.sqrt(np.where(product > 0, product, np.nan))

    def mean(self, t: float) -> np.ndarray | None:
        means = self._whole.mean(t)
        return None if means is None else np.broadcast_to(means[self._one], self._grid.shape)

    def structure_factor(self, t: float) -> np.ndarray | None:
        found = self._whole.structure(t)
        return None if found is None else self._whole.on_modes(self._own(found))

    def variance(self, t: float) -> np.ndarray | None:
        found = self._whole.structure(t)
        return (
            None
            if found is None
            else np.broadcast_to(self._own(self._whole.in_cell(found)), self._grid.shape)
        )

    def particles_variance(self, t: float) -> float | None:
        found = self.structure_factor(t)
        return None if found is None else float(found.flat[0] * self._grid.cells * self._grid.cell_volume)

    def spatial_correlation(self) -> np.ndarray | None:
        grid, found = self._grid, self.structure_factor(STATIONARY)
        return (
            None if found is None else np.fft.irfftn(found, grid.shape, range(grid.axes)) / grid.cell_volume
        )

    def time_correlation(self, lags: np.ndarray) -> np.ndarray | None:
        whole = self._whole
        if (settled := whole.structure(STATIONARY)) is None:
            return None
        lagged = np.array([whole.in_cell(np.asarray(whole.lagged(lag))) for lag in lags])
        return np.asarray(self._own(lagged) / self._size(whole.in_cell(settled)))

    def mode_correlation(self, lag: float) -> np.ndarray | None:
        settled, lagged = self._whole.structure(STATIONARY), self._whole.lagged(lag)
        if settled is None or lagged is None:
            return None
        return self._whole.on_modes(self._own(lagged) / self._size(settled))
