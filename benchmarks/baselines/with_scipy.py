"""Lennard-Jones by NumPy and SciPy's real FFT. One trajectory at a time stays in the cache."""

import numpy as np
from scipy import fft

from benchmarks.baselines import Advance, Equation


def _spectrum(weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    wrapped = np.zeros(shape)
    wrapped[np.ix_(*(np.arange(count) - count // 2 for count in weights.shape))] = weights
    return fft.rfftn(wrapped).real.copy()


def prepare(equation: Equation, random: np.random.Generator) -> Advance:
    def step(field: np.ndarray, spectrum: np.ndarray, draws: np.ndarray) -> None:
        modes = fft.rfftn(field)
        modes *= spectrum
        phi, eta = fft.irfftn(modes, field.shape, overwrite_x=True), equation.sphere_volume * field
        free = 1 - eta
        phi += eta * (8 + eta * (3 * eta - 9)) / (free * free * free)
        for axis, flux in enumerate(random.standard_normal(out=draws)):
            rise = np.roll(phi, -1, axis)
            rise -= phi
            rise += 1e-300  # so that B(0) is 1
            a = rise / np.expm1(rise)
            b = np.add(a, rise, out=rise)
            a *= field
            b *= np.roll(field, -1, axis)
            amplitude = a + b
            flux *= np.sqrt(np.maximum(amplitude, 0.0, out=amplitude), out=amplitude)
            flux *= equation.noise
            a -= b
            a *= equation.drift
            flux += a
        for axis, flux in enumerate(draws):
            field -= flux
            field += np.roll(flux, 1, axis)

    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        shape = rho.shape[1:]
        spectrum, draws = _spectrum(equation.weights, shape), np.empty((len(shape), *shape))
        for field in rho:
            for _ in range(steps):
                step(field, spectrum, draws)
        return rho

    return advance
