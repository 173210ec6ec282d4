"""A periodic 1:1 salt by NumPy and SciPy's real FFT. Both species share each transform and each exponential."""

import numpy as np
from scipy import fft

import fddft_mpi as fd
from benchmarks.baselines import Advance
from benchmarks.baselines.split_heun import find_rates, split_heun
from fddft_mpi.case.case import grid_of


def prepare(case: fd.Case, random: np.random.Generator) -> Advance:
    squares = grid_of(case.settings).laplacian()
    spectrum = 4 * np.pi * case.electrostatics.bjerrum_length / np.where(squares > 0, squares, np.inf)

    def hops(ions: np.ndarray, combine: np.ufunc) -> np.ndarray:
        modes = fft.rfftn(ions[0] - ions[1])
        modes *= spectrum
        potential = fft.irfftn(modes, ions.shape[1:], overwrite_x=True)
        found, rates = np.empty((ions.ndim - 1, *ions.shape)), np.empty_like(ions)
        for axis, faces in enumerate(found):
            find_rates(potential, axis, rates)
            above = np.roll(ions, -1, axis + 1)
            above *= rates[::-1]
            combine(np.multiply(rates, ions, out=faces), above, out=faces)
        return found

    return split_heun(hops, case, random)
