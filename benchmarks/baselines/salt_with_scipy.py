"""A periodic 1:1 salt by NumPy and SciPy's real FFT, with the product's default step: split-noise Heun.

Both species share each transform and each exponential. One trajectory at a time stays in the cache.
"""

import numpy as np
from scipy import fft

import fddft_mpi as fd
from benchmarks.baselines import Advance
from fddft_mpi.case.case import grid_of
from fddft_mpi.planning.stability import EARLY_NOISE


def _moved(ions: np.ndarray, transfers: np.ndarray) -> np.ndarray:
    moved = ions - transfers.sum(axis=0)
    for axis, faces in enumerate(transfers, 1):
        moved += np.roll(faces, 1, axis)
    return moved


def _hops(ions: np.ndarray, spectrum: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """B(d)ρ below each face, combined with B(−d)ρ above it, as [axis][species][grid]."""
    modes = fft.rfftn(ions[0] - ions[1])
    modes *= spectrum
    potential, found = (
        fft.irfftn(modes, ions.shape[1:], overwrite_x=True),
        np.empty((ions.ndim - 1, *ions.shape)),
    )
    rates = np.empty_like(ions)
    for axis, faces in enumerate(found):
        rise = np.roll(potential, -1, axis)
        rise -= potential
        rise += 1e-300  # so that B(0) is 1
        np.divide(rise, np.expm1(rise), out=rates[0])
        np.add(rates[0], rise, out=rates[1])
        above = np.roll(ions, -1, axis + 1)
        above *= rates[::-1]
        combine(np.multiply(rates, ions, out=faces), above, out=faces)
    return found


def prepare(case: fd.Case, random: np.random.Generator) -> Advance:
    """For cubic cells, and D = T = 1. Densities are [trajectory][species][grid]."""
    grid = grid_of(case.settings)
    squares, drift = grid.laplacian(), case.time.step / grid.spacing[0] ** 2
    spectrum = 4 * np.pi * case.electrostatics.bjerrum_length / np.where(squares > 0, squares, np.inf)
    variance = drift / grid.cell_volume * (case.scheme.noise != "none")

    def step(ions: np.ndarray, draws: np.ndarray) -> np.ndarray:
        kicks = _hops(ions, spectrum, np.add)
        kicks *= variance
        np.sqrt(np.maximum(kicks, 0.0, out=kicks), out=kicks)
        kicks *= random.standard_normal(dtype=np.float32, out=draws)
        first = _hops(_moved(ions, EARLY_NOISE * kicks), spectrum, np.subtract)
        first *= drift
        second = _hops(_moved(ions, first + (1 - EARLY_NOISE) * kicks), spectrum, np.subtract)
        second *= drift
        second += first
        second *= 0.5
        second += kicks
        return _moved(ions, second)

    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        draws = np.empty((grid.axes, *rho.shape[1:]), np.float32)
        for row, ions in enumerate(rho):
            for _ in range(steps):
                ions = step(ions, draws)
            rho[row] = ions
        return rho

    return advance
