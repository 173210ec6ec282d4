"""Periodic hard spheres by White Bear, with NumPy and SciPy's real FFT: twelve transforms for each potential."""

import numpy as np
from scipy import fft

import fddft_mpi as fd
from benchmarks.baselines import Advance
from benchmarks.baselines.split_heun import find_rates, split_heun
from fddft_mpi.case.case import grid_of
from fddft_mpi.energy.functionals.shapes import sphere_weights
from fddft_mpi.energy.functionals.weighted import spectrum_of


def _slopes(radius: float, surface: np.ndarray, eta: np.ndarray, *normal: np.ndarray) -> list[np.ndarray]:
    """Of Φ = −n₂ ln(1 − η)/4πR² + (n₂² − n²)/(4πR(1 − η)) + n₂(n₂² − 3n²)g(η), where n is the normal."""
    free = 1 - eta
    logarithm, inverse, per_eta = np.log(free), 1 / free, 1 / eta
    outer, squared = surface * surface, sum(one * one for one in normal)
    g = (eta * inverse * inverse + logarithm) * (per_eta * per_eta) * (1 / (36 * np.pi))
    g_slope = ((3 - eta) * inverse * inverse * inverse * (1 / (36 * np.pi)) - 2 * g) * per_eta
    second, first = inverse * (1 / (4 * np.pi * radius)), 1 / (4 * np.pi * radius**2)
    of_surface = 2 * surface * second + 3 * (outer - squared) * g - first * logarithm
    of_eta = (first * surface + (outer - squared) * second) * inverse + surface * (
        outer - 3 * squared
    ) * g_slope
    of_normal = -2 * second - 6 * surface * g
    return [of_surface, of_eta, *(np.multiply(one, of_normal, out=one) for one in normal)]


def prepare(case: fd.Case, random: np.random.Generator) -> Advance:
    grid, radius = grid_of(case.settings), case.fluid.sigma / 2
    spectra = [spectrum_of(one, grid.shape) for one in sphere_weights(0, radius, grid.spacing)]
    transposes = [one.conj() for one in spectra]

    def hops(rho: np.ndarray, combine: np.ufunc) -> np.ndarray:
        modes = fft.rfftn(rho[0])
        measures = [fft.irfftn(modes * one, grid.shape, overwrite_x=True) for one in spectra]
        modes[...] = 0
        for slope, transpose in zip(_slopes(radius, *measures), transposes, strict=True):
            own = fft.rfftn(slope, overwrite_x=True)
            modes += np.multiply(own, transpose, out=own)
        potential = fft.irfftn(modes, grid.shape, overwrite_x=True)
        found, rates = np.empty((grid.axes, *rho.shape)), np.empty((2, *grid.shape))
        for axis, faces in enumerate(found):
            find_rates(potential, axis, rates)
            above = np.roll(rho, -1, axis + 1)
            above *= rates[1]
            combine(np.multiply(rates[0], rho, out=faces), above, out=faces)
        return found

    return split_heun(hops, case, random)
