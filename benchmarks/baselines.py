"""Euler steps of the periodic 1D ideal gas at T = 1, as a skilled user would write them."""

import numba
import numpy as np


@numba.njit(fastmath=True, error_model="numpy")
def numba_loop(rho: np.ndarray, dx: float, h: float, steps: int, random: np.random.Generator) -> None:
    """`rho` is [trajectory][cell]. One trajectory at a time stays in the cache."""
    cells = rho.shape[1]
    flux, diffusion, noise = np.empty(cells + 1), h / dx**2, np.sqrt(h / dx**3)
    for row in rho:
        for _ in range(steps):
            for j in range(cells):
                here, above = row[j], row[j + 1 if j + 1 < cells else 0]
                kick = np.sqrt(max(here + above, 0.0)) * random.standard_normal()
                flux[j + 1] = diffusion * (here - above) + noise * kick
            flux[0] = flux[cells]
            for j in range(cells):
                row[j] -= flux[j + 1] - flux[j]


def vectorised_numpy(rho: np.ndarray, dx: float, h: float, steps: int, random: np.random.Generator) -> None:
    """Vectorised over trajectories, in contiguous slices, with no temporaries."""
    field = np.vstack([rho.T, rho.T[:1]])
    here, above = field[:-1], field[1:]
    flux, work, draws = np.empty_like(field), np.empty_like(here), np.empty_like(here)
    for _ in range(steps):
        random.standard_normal(out=draws)
        np.sqrt(np.maximum(np.add(here, above, out=work), 0.0, out=work), out=work)
        draws *= work
        draws *= np.sqrt(h / dx**3)
        np.multiply(np.subtract(here, above, out=work), h / dx**2, out=work)
        np.add(work, draws, out=flux[1:])
        flux[0] = flux[-1]
        here -= np.subtract(flux[1:], flux[:-1], out=work)
        field[-1] = field[0]
    rho[:] = here.T
