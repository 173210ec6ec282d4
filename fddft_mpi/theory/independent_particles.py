"""Exact moments of particles that do not interact, and hop between cells at the exponential flux's rates."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError
from fddft_mpi.theory.prediction import STATIONARY, Prediction
from fddft_mpi.theory.variances import PROPAGATOR_CELLS, hopping_rates

_MOVING_CELLS = 128
_MOVING_PIECES = (101, 257)  # what moves is held still in so many pieces of the run, and then in more
_MOVING_TOLERANCE = 0.005

Motion = dict[float, tuple[np.ndarray, np.ndarray, float]]  # by time: counts, their variances, the total's


class IndependentParticles(Prediction):
    """The stationary state, and on a small grid the way there, at the given rising `times`."""

    label = "independent particles"

    def __init__(self, model: Model, settings: Settings, times: Sequence[float]) -> None:
        self._model, self._grid, self._times = model, model.grid, times
        self._sample, self._start = settings.initial.sample, model.initial.ravel() * model.grid.cell_volume
        self._small = model.grid.cells <= PROPAGATOR_CELLS
        fixed_total = not model.reservoirs and self._sample != "poisson" and self._start.any()
        self._exclusion = 1 / self._start.sum() if fixed_total else 0.0  # covariance is δ n − this × n n

    def _generator(self, t: float) -> np.ndarray:
        """Rates [to][from]. One more state, which always holds 1, feeds in what the reservoirs send."""
        rates, inflow = hopping_rates(self._model, t)
        return np.block([[rates, inflow[:, None]], [np.zeros((1, len(rates) + 1))]])

    def _moments(self, propagator: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        chances, arrived = propagator[:-1, :-1], propagator[:-1, -1]

        def variance(chances: np.ndarray, arrived: np.ndarray) -> np.ndarray:
            """Arrivals are Poisson, and what is known of the start takes variance away."""
            stayed = chances @ self._start
            known = {
                "none": chances**2 @ self._start,
                "poisson": 0.0,
                "multinomial": stayed**2 / (self._start.sum() or 1.0),
            }
            return np.maximum(arrived + stayed - known[self._sample], 0.0)

        of_total = float(variance(chances.sum(axis=0), arrived.sum()))
        return chances @ self._start + arrived, variance(chances, arrived), of_total

    def _follow(self, pieces: int) -> Motion:
        propagator, now, motion = np.eye(self._grid.cells + 1), 0.0, {}
        advance = functools.lru_cache(4)(lambda t, span: expm(self._generator(t) * span))
        for t in self._times:
            count = math.ceil(pieces * (t - now) / self._times[-1]) if t > now else 0
            for piece in range(count):
                span = float(f"{(t - now) / count:.12g}")  # so that equal spans share one exponential
                middle = now + (piece + 0.5) * span if self._model.is_driven else 0.0
                propagator = advance(middle, span) @ propagator
            motion[t], now = self._moments(propagator), t
        return motion

    @functools.cached_property
    def _motion(self) -> Motion:
        potential = self._model.potential
        if not self._model.is_driven:
            return self._follow(1) if self._small else {}
        if (potential.moves and potential.expression is None) or self._grid.cells > _MOVING_CELLS:
            return {}
        try:
            coarse, fine = map(self._follow, _MOVING_PIECES)
        except InputError:  # the potential is not finite at some moment between the run's steps
            return {}
        agree = (
            np.abs(np.subtract(coarse[t][:2], fine[t][:2])).max() <= _MOVING_TOLERANCE * fine[t][0].max()
            for t in fine
        )
        return fine if all(agree) else {}

    def _boltzmann(self) -> np.ndarray | None:
        """The counts in equilibrium. None if a current flows for ever."""
        model, grid = self._model, self._grid
        energy, densities = model.potential.at(0.0), set(model.reservoirs.values())
        if (uniform := model.force.uniform) is None:
            return None
        if densities:
            if len(densities) > 1 or any(uniform):
                return None
            return densities.pop() * grid.cell_volume * np.exp(-energy / model.temperature)
        if any(force and wraps for force, wraps in zip(uniform, grid.periodic, strict=True)):
            return None
        for force, x in zip(uniform, np.meshgrid(*grid.centres, indexing="ij", sparse=True), strict=True):
            energy = energy - force * x
        weights = np.exp((energy.min() - energy) / model.temperature)
        return self._start.sum() * weights / weights.sum()

    @functools.cached_property
    def _settled(self) -> np.ndarray | None:
        if self._model.is_driven or self._model.solid.any():  # solids may shut particles in
            return None
        counts = self._boltzmann()
        if counts is not None or not self._small:
            return counts
        rates, inflow = hopping_rates(self._model, 0.0)
        if not self._model.reservoirs:  # one balance follows from the others; the total takes its place
            rates[0], inflow[0] = 1.0, -self._start.sum()
        try:
            return np.linalg.solve(rates, -inflow).reshape(self._grid.shape)
        except np.linalg.LinAlgError:
            return None

    def _at(self, t: float, power: int) -> np.ndarray | None:
        """The mean (1) or the variance (2) of the density."""
        if t == STATIONARY and (counts := self._settled) is not None:
            values = counts if power == 1 else counts - self._exclusion * counts**2
        elif t != STATIONARY and t in self._motion:
            values = np.reshape(self._motion[t][power - 1], self._grid.shape)
        else:
            return None
        return values / self._grid.cell_volume**power

    def mean(self, t: float) -> np.ndarray | None:
        return self._at(t, 1)

    def variance(self, t: float) -> np.ndarray | None:
        return self._at(t, 2)

    def particles_variance(self, t: float) -> float | None:
        return self._motion[t][2] if t in self._motion else None

    def structure_factor(self, t: float) -> np.ndarray | None:
        if t != STATIONARY or (counts := self._settled) is None:
            return None
        power = counts.sum() - self._exclusion * np.abs(np.fft.rfftn(counts)) ** 2
        return power / (self._grid.cells * self._grid.cell_volume)

    def spatial_correlation(self) -> np.ndarray | None:
        if (counts := self._settled) is None:
            return None
        grid, axes = self._grid, range(self._grid.axes)
        padded = [cells * (2 - wraps) for cells, wraps in zip(grid.shape, grid.periodic, strict=True)]

        def over_pairs(values: np.ndarray) -> np.ndarray:
            sums = np.fft.irfftn(np.abs(np.fft.rfftn(values, padded, axes)) ** 2, padded, axes)
            return sums[tuple(map(slice, grid.shape))]

        covariance = -self._exclusion * over_pairs(counts) / over_pairs(np.ones(grid.shape))
        covariance[(0,) * grid.axes] += counts.mean()
        return covariance / grid.cell_volume**2

    def time_correlation(self, lags: np.ndarray) -> np.ndarray | None:
        if not self._small or len(lags) < 2 or self._settled is None:
            return None
        counts, advance = self._settled.ravel(), expm(hopping_rates(self._model, 0.0)[0] * lags[1])
        chances, lagged = np.eye(len(counts)), []
        for _ in lags:
            lagged.append(counts @ (chances.diagonal() - self._exclusion * counts))
            chances = advance @ chances
        return np.array(lagged) / lagged[0] if lagged[0] > 1e-12 * counts.sum() else None
