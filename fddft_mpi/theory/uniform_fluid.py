"""The linear theory of a uniform periodic fluid, in which each Fourier mode relaxes on its own."""

import functools
import math

import numpy as np

from fddft_mpi.case.schema import WHITE_NOISES, Settings
from fddft_mpi.domain.grid import Grid, multiplicity
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.stability import uniform_step
from fddft_mpi.planning.staged.inertia import damped_wave
from fddft_mpi.theory.prediction import STATIONARY, Prediction

_MOST_ALIASES = 256
_SMALL = 0.1  # of the density: a sound wave that linear theory can follow


class UniformFluid(Prediction):
    """`structure` is the equilibrium S(k). For an ideal gas these moments are exact."""

    def __init__(self, model: Model, settings: Settings, structure: np.ndarray) -> None:
        self._model, self._grid, self._density = model, model.grid, float(model.initial.mean())
        self._waves = structure > 0  # all modes but the conserved one
        mobility = model.diffusion * model.mobility_at(self._density)
        self._rates = mobility * self._grid.laplacian() / np.where(self._waves, structure, 1.0)
        sample = settings.initial.sample
        self._start = self._density * np.where(self._waves, sample != "none", sample == "poisson")
        self._settled = np.where(self._waves, structure, self._start)
        self._starts_uniform = not np.ptp(model.initial)
        self.label = "linear theory" if model.interacts else "theory"

    def mode_correlation(self, lag: float) -> np.ndarray:
        return np.exp(-self._rates * lag)

    def _over_modes(self, structure: np.ndarray) -> float:
        grid = self._grid
        return float((multiplicity(grid.shape) * structure).sum() / (grid.cells * grid.cell_volume))

    def structure_factor(self, t: float) -> np.ndarray | None:
        if t == STATIONARY:
            return self._settled
        if not self._starts_uniform:
            return None
        return self._settled + (self._start - self._settled) * self.mode_correlation(t) ** 2

    def mean(self, t: float) -> np.ndarray | None:
        known = self._starts_uniform or t == STATIONARY
        return np.broadcast_to(self._density, self._grid.shape) if known else None

    def variance(self, t: float) -> np.ndarray | None:
        structure = self.structure_factor(t)
        return None if structure is None else np.broadcast_to(self._over_modes(structure), self._grid.shape)

    def particles_variance(self, t: float) -> float:
        return float(self._start.flat[0] * self._grid.cells * self._grid.cell_volume)

    def spatial_correlation(self) -> np.ndarray:
        grid = self._grid
        return np.fft.irfftn(self._settled, grid.shape, range(grid.axes)) / grid.cell_volume

    def time_correlation(self, lags: np.ndarray) -> np.ndarray | None:
        total = self._over_modes(self._settled)
        lagged = [self._over_modes(self._settled * self.mode_correlation(lag)) for lag in lags]
        return np.array(lagged) / total if total else None


class InertialFluid(UniformFluid):
    """Each mode is a damped wave. A sharp start is at rest, and any other has thermal momenta."""

    def __init__(self, model: Model, settings: Settings, structure: np.ndarray) -> None:
        super().__init__(model, settings, structure)
        self._friction, self._starts_still = model.friction / model.mass, settings.initial.is_sharp
        self.label = "linear theory"

    def mode_correlation(self, lag: float) -> np.ndarray:
        return damped_wave(self._rates * self._friction, self._friction, lag)

    def structure_factor(self, t: float) -> np.ndarray | None:
        found = super().structure_factor(t)
        if found is None or t == STATIONARY or not self._starts_still:
            return found
        squares, nudge = self._rates * self._friction, 1e-5 * t or 1.0
        slope = (self.mode_correlation(t + nudge) - self.mode_correlation(abs(t - nudge))) / (2 * nudge)
        return found - self._settled * slope**2 / np.where(self._waves, squares, 1.0)

    def mean(self, t: float) -> np.ndarray | None:
        """Of a start that is nearly uniform, too."""
        waves = self._model.initial - self._density
        if t == STATIONARY or np.abs(waves).max() > _SMALL * self._density:
            return super().mean(t)
        moved = np.fft.rfftn(waves) * self.mode_correlation(t)
        return self._density + np.fft.irfftn(moved, self._grid.shape, range(self._grid.axes))


def noise_colour(noise: str, grid: Grid) -> np.ndarray:
    """By how much a noise that mixes the draws of neighbouring faces multiplies S(k)."""
    forcing, damping = np.zeros(grid.mode_shape), grid.laplacian()
    for k, dx in zip(np.meshgrid(*grid.wavenumbers(), indexing="ij", sparse=True), grid.spacing, strict=True):
        half = k * dx / 2
        gain = np.cos(half) if noise in ("linear", "upwind") else np.ones(())
        if noise == "parabolic":
            gain = ((1 + 3**0.5) * np.cos(half) + (1 - 3**0.5) * np.cos(3 * half)) / 2
        forcing += (2 / dx * np.sin(half) * gain) ** 2
    return np.divide(forcing, damping, out=np.ones(grid.mode_shape), where=damping > 0)


class SteppedFluid(UniformFluid):
    """The same as the field solver has it: with the bias of its step and the colour of its noise."""

    def __init__(self, model: Model, settings: Settings, engine: Engine, structure: np.ndarray) -> None:
        super().__init__(model, settings, structure)
        assert settings.time.step is not None
        scheme, self._step = settings.scheme, settings.time.step
        factor, self._gain = uniform_step(model, scheme, engine, self._step, self._rates)
        self.stable = bool((np.abs(self._gain[self._waves]) < 1).all())
        if self.stable:
            self._settled = self._settled * factor * noise_colour(scheme.noise, self._grid)
        self.label += " at this step" if scheme.noise in WHITE_NOISES else " at this step and noise"

    def mode_correlation(self, lag: float) -> np.ndarray:
        return self._gain ** round(lag / self._step)


class BinnedGas(UniformFluid):
    """Free Brownian particles counted in cells. They cross a cell's edge sooner than the grid's hops do."""

    def mode_correlation(self, lag: float) -> np.ndarray:
        if not lag:
            return np.ones(self._grid.mode_shape)
        spread, factors = self._model.diffusion * lag, list[np.ndarray]()
        for k, dx in zip(self._grid.wavenumbers(), self._grid.spacing, strict=True):
            reach = min(_MOST_ALIASES, math.ceil(dx / math.sqrt(spread)) + 1)
            factors.append(np.zeros(len(k)))
            for alias in range(-reach, reach + 1):
                q = k + 2 * np.pi * alias / dx
                factors[-1] += np.sinc(q * dx / (2 * np.pi)) ** 2 * np.exp(-spread * q**2)
        return functools.reduce(np.multiply.outer, factors)
