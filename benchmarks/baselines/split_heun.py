"""The product's default step, split-noise Heun, by NumPy. One trajectory at a time stays in the cache."""

from collections.abc import Callable

import numpy as np

import fddft_mpi as fd
from benchmarks.baselines import Advance
from fddft_mpi.case.case import grid_of
from fddft_mpi.planning.stability import EARLY_NOISE

# (densities as [species][grid], a ufunc) -> B(d)ρ below each face combined with B(−d)ρ above, as [axis][species][grid]
Hops = Callable[[np.ndarray, np.ufunc], np.ndarray]


def _moved(rho: np.ndarray, transfers: np.ndarray) -> np.ndarray:
    moved = rho - transfers.sum(axis=0)
    for axis, faces in enumerate(transfers, 1):
        moved += np.roll(faces, 1, axis)
    return moved


def find_rates(potential: np.ndarray, axis: int, out: np.ndarray) -> None:
    """B(d) and B(−d)."""
    rise = np.roll(potential, -1, axis)
    rise -= potential
    rise += 1e-300  # so that B(0) is 1
    np.divide(rise, np.expm1(rise), out=out[0])
    np.add(out[0], rise, out=out[1])


def split_heun(hops: Hops, case: fd.Case, random: np.random.Generator) -> Advance:
    """For periodic cubic cells, and D = T = 1. Densities are [trajectory][species][grid]."""
    grid = grid_of(case.settings)
    drift = case.time.step / grid.spacing[0] ** 2
    variance = drift / grid.cell_volume * (case.scheme.noise != "none")

    def quiet_step(rho: np.ndarray) -> np.ndarray:
        first = hops(rho, np.subtract)
        first *= drift
        second = hops(_moved(rho, first), np.subtract)
        second *= drift
        second += first
        second *= 0.5
        return _moved(rho, second)

    def step(rho: np.ndarray, draws: np.ndarray) -> np.ndarray:
        kicks = hops(rho, np.add)
        kicks *= variance
        np.sqrt(np.maximum(kicks, 0.0, out=kicks), out=kicks)
        kicks *= random.standard_normal(dtype=np.float32, out=draws)
        first = hops(_moved(rho, EARLY_NOISE * kicks), np.subtract)
        first *= drift
        second = hops(_moved(rho, first + (1 - EARLY_NOISE) * kicks), np.subtract)
        second *= drift
        second += first
        second *= 0.5
        second += kicks
        return _moved(rho, second)

    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        draws = np.empty((grid.axes, *rho.shape[1:]), np.float32)
        for row, own in enumerate(rho):
            for _ in range(steps):
                own = step(own, draws) if variance else quiet_step(own)
            rho[row] = own
        return rho

    return advance
