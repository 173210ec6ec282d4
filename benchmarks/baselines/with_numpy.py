"""The 1D ideal gas, vectorised over trajectories, in contiguous slices, with no temporaries."""

import numpy as np

from benchmarks.baselines import Advance, Equation


def prepare(equation: Equation, random: np.random.Generator) -> Advance:
    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        field = np.ascontiguousarray(np.vstack([rho.T, rho.T[:1]]))
        here, above = field[:-1], field[1:]
        flux, work, draws = np.empty_like(field), np.empty_like(here), np.empty_like(here)
        for _ in range(steps):
            random.standard_normal(out=draws)
            np.sqrt(np.maximum(np.add(here, above, out=work), 0.0, out=work), out=work)
            draws *= work
            draws *= equation.noise
            np.multiply(np.subtract(here, above, out=work), equation.drift, out=work)
            np.add(work, draws, out=flux[1:])
            flux[0] = flux[-1]
            here -= np.subtract(flux[1:], flux[:-1], out=work)
            field[-1] = field[0]
        return here.T

    return advance
