"""What each scheme should give for the uniform gas, mode by mode, from the analysis of its linear step."""

import numpy as np

from fddft_mpi.case.schema import SchemeSection
from fddft_mpi.paper.uniform_gas import CELLS
from fddft_mpi.physics.stability import step_factor

PHASES = 2 * np.pi * np.arange(CELLS) / CELLS  # kΔx
RATES = 4 * np.sin(PHASES / 2) ** 2  # λΔx²
EXACT = 1.0 * (PHASES > 0)  # S/ρ


def _colour(noise: str) -> np.ndarray:
    if noise == "parabolic":
        return ((1 + 3**0.5) * np.cos(PHASES / 2) + (1 - 3**0.5) * np.cos(1.5 * PHASES)) ** 2 / 4
    return np.cos(PHASES / 2) ** 2 if noise in ("linear", "upwind") else np.ones(CELLS)


def structure(scheme: SchemeSection, step: float = 0.1) -> np.ndarray:
    """S/ρ, for a step in units of Δx²."""
    return EXACT * _colour(scheme.noise) * step_factor(scheme, RATES * step)


def decay(scheme: SchemeSection, step: float = 0.1) -> np.ndarray:
    """What one step leaves of each mode."""
    z = RATES * step
    if scheme.integrator in ("heun", "rk2"):
        return 1 - z + z**2 / 2 - (scheme.integrator == "rk2") * z**3 / 4
    return (1 - (1 - scheme.theta) * z) / (1 + scheme.theta * z)


def deviation(spectrum: np.ndarray) -> float:
    """The standard deviation of a cell over the exact one."""
    return float(np.sqrt(spectrum.sum() / EXACT.sum()))


def in_time(spectrum: np.ndarray, left: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return left ** steps[:, None] @ spectrum / spectrum.sum()


def in_space(spectrum: np.ndarray) -> np.ndarray:
    """The covariance at each separation, over the exact variance."""
    return np.fft.ifft(spectrum).real / EXACT.mean()


def between_cells(lags: np.ndarray) -> np.ndarray:
    """The time correlation of Brownian particles, which cross a cell's edge sooner than a lattice allows."""
    waves = 2 * np.pi * np.arange(1, 50 * CELLS) / CELLS
    weights = 2 * np.sinc(waves / (2 * np.pi)) ** 2 / (CELLS - 1)
    return np.exp(-np.multiply.outer(lags, waves**2)) @ weights
