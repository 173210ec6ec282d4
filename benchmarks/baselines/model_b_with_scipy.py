"""Model B by NumPy and SciPy's real FFT, on periodic cells of unit size, with f = (ρ² − 1)²/4 and κ = D/T = 1.

The state stays in Fourier space, where the conserved noise costs one normal number a cell and no transform. With k²
from the grid's Laplacian, ∂ρ/∂t = −k²(a + k²)ρ − k²N, where N = ρ³ − (1 + a)ρ is explicit and a is free to choose.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from benchmarks.baselines import Advance


class Factors(NamedTuple):
    """A mode becomes kept × itself + pushed × N + noise, and then gains corrected × the change of N."""

    kept: np.ndarray
    pushed: np.ndarray
    variance: np.ndarray  # of the noise, over T
    corrected: np.ndarray | None = None


def _explicit(squares: np.ndarray, z: np.ndarray, step: float) -> Factors:
    return Factors(1 - z, -step * squares, 2 * step * squares)


def _implicit(squares: np.ndarray, z: np.ndarray, step: float) -> Factors:
    return Factors(1 / (1 + z), -step * squares / (1 + z), 2 * step * squares / (1 + z) ** 2)


def _exponential(squares: np.ndarray, z: np.ndarray, step: float) -> Factors:
    """Cox and Matthews's, with the exact noise of the linear part."""
    z, scale = np.maximum(z, 1e-100), step * squares
    lost = np.expm1(-z)
    return Factors(1 + lost, scale * lost / z, -scale * np.expm1(-2 * z) / z, -scale * (lost + z) / z**2)


@dataclass(frozen=True)
class Scheme:
    factors: Callable[[np.ndarray, np.ndarray, float], Factors]  # of k², of hk²(a + k²) and of h
    order: int
    stages: int = 1  # with one, the change of N is that since the step before
    curvature: float = 0.0  # a

    def at(self, shape: tuple[int, ...], step: float) -> tuple[np.ndarray, Factors]:
        """k² and the factors, for all modes."""
        squares = sum(np.ix_(*(4 * np.sin(np.pi * np.arange(cells) / cells) ** 2 for cells in shape)))
        return squares, self.factors(squares, step * squares * (self.curvature + squares), step)

    def variance_bias(self, shape: tuple[int, ...], step: float) -> float:
        """Of a cell in a phase at rest, where f″ = 2, by linear theory. Infinite if the step is unstable there."""
        squares, factors = self.at(shape, step)
        squares = squares.ravel()[1:]
        kept, pushed, variance, corrected = (0.0 if one is None else one.ravel()[1:] for one in factors)
        gain, late = kept + pushed * (2 - self.curvature), corrected * (2 - self.curvature)
        if self.stages == 2:
            gain, variance, late = gain + late * (gain - 1), variance * (1 + late) ** 2, 0.0
        gain = gain + late  # of ρ′ = gain ρ − late ρ_before + noise
        if not np.all((np.abs(late) < 1) & (np.abs(gain) < 1 + late)):
            return np.inf
        found = variance * (1 + late) / ((1 - late) * ((1 + late) ** 2 - gain**2))
        return float(found.sum() / (1 / (2 + squares)).sum() - 1)


EULER = Scheme(_explicit, 1)
SEMI_IMPLICIT = Scheme(_implicit, 1)
ETD_MULTISTEP = Scheme(_exponential, 2)
ETD_RUNGE_KUTTA = Scheme(_exponential, 2, stages=2)


def _parts(modes: np.ndarray) -> np.ndarray:
    """Real factors are quicker on the real and imaginary parts than on complex numbers."""
    return modes.view(np.float64)


def prepare(
    scheme: Scheme, shape: tuple[int, int], step: float, temperature: float, random: np.random.Generator
) -> Advance:
    """For an even number of columns."""
    kept, pushed, variance, corrected = (
        None if one is None else one[:, : shape[1] // 2 + 1].repeat(2, axis=1)
        for one in scheme.at(shape, step)[1]
    )
    variance[:, [0, 1, -2, -1]] *= 2  # the inverse transform keeps only the Hermitian half of these columns
    loudness = np.sqrt(variance * temperature * np.prod(shape) / 2).astype(np.float32)
    draws, work, cube = np.empty_like(loudness), np.empty_like(kept), np.empty(shape)

    def field_of(modes: np.ndarray) -> np.ndarray:
        """Axis by axis, since `irfft2` makes a copy."""
        return fft.irfft(fft.ifft(modes.view(complex), axis=0), overwrite_x=True)

    def explicit_part(modes: np.ndarray) -> np.ndarray:
        field = field_of(modes)
        np.subtract(np.square(field, out=cube), 1 + scheme.curvature, out=cube)
        field *= cube
        return _parts(fft.rfft2(field, overwrite_x=True))

    def take_steps(modes: np.ndarray, steps: int) -> None:
        before = None
        for _ in range(steps):
            now = explicit_part(modes)
            modes *= kept
            modes += np.multiply(now, pushed, out=work)
            if temperature:
                modes += np.multiply(random.standard_normal(dtype=np.float32, out=draws), loudness, out=draws)
            if scheme.order == 1:
                continue
            # The multistep scheme starts with a step of two stages.
            later, earlier = (explicit_part(modes), now) if before is None else (now, before)
            modes += np.multiply(np.subtract(later, earlier, out=work), corrected, out=work)
            before = now if scheme.stages == 1 else None

    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        for row, field in enumerate(rho):
            take_steps(modes := _parts(fft.rfft2(field)), steps)
            rho[row] = field_of(modes)
        return rho

    return advance
