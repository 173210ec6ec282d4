"""Plain loops. One trajectory at a time stays in the cache, and draws have a loop of their own so that the rest
can be vectorised."""

import numba
import numpy as np
from numpy.random import Generator

from benchmarks.baselines import Advance, Equation

_compiled = numba.njit(fastmath=True, error_model="numpy")
_inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")


@_inlined
def _draw(out: np.ndarray, random: Generator) -> None:
    for j in range(out.size):
        out[j] = random.standard_normal()


@_inlined
def _transfer(a: float, b: float, draw: float, drift: float, noise: float) -> float:
    return drift * (a - b) + noise * np.sqrt(max(a + b, 0.0)) * draw


@_compiled
def gas_1d(rho: np.ndarray, drift: float, noise: float, steps: int, random: Generator) -> None:
    n = rho.shape[1]
    flux = np.empty(n + 1)
    for row in rho:
        for _ in range(steps):
            _draw(flux[1:], random)
            for j in range(n - 1):
                flux[j + 1] = _transfer(row[j], row[j + 1], flux[j + 1], drift, noise)
            flux[0] = flux[n] = _transfer(row[n - 1], row[0], flux[n], drift, noise)
            for j in range(n):
                row[j] -= flux[j + 1] - flux[j]


@_inlined
def _across(below: np.ndarray, above: np.ndarray, flux: np.ndarray, drift: float, noise: float) -> None:
    for j in range(flux.size):
        flux[j] = _transfer(below[j], above[j], flux[j], drift, noise)


@_inlined
def _along(row: np.ndarray, flux: np.ndarray, drift: float, noise: float) -> None:
    n = row.size
    for j in range(n - 1):
        flux[j + 1] = _transfer(row[j], row[j + 1], flux[j + 1], drift, noise)
    flux[0] = flux[n] = _transfer(row[n - 1], row[0], flux[n], drift, noise)


@_compiled
def gas_2d(rho: np.ndarray, drift: float, noise: float, steps: int, random: Generator) -> None:
    nx, ny = rho.shape[1:]
    fx, fy = np.empty((nx, ny)), np.empty((nx, ny + 1))
    for field in rho:
        for _ in range(steps):
            for i in range(nx):
                _draw(fx[i], random)
                _draw(fy[i, 1:], random)
                _across(field[i], field[(i + 1) % nx], fx[i], drift, noise)
                _along(field[i], fy[i], drift, noise)
            for i in range(nx):
                for j in range(ny):
                    field[i, j] -= fx[i, j] - fx[i - 1, j] + fy[i, j + 1] - fy[i, j]


@_compiled
def gas_3d(rho: np.ndarray, drift: float, noise: float, steps: int, random: Generator) -> None:
    nx, ny, nz = rho.shape[1:]
    fx, fy, fz = np.empty((nx, ny, nz)), np.empty((nx, ny, nz)), np.empty((nx, ny, nz + 1))
    for field in rho:
        for _ in range(steps):
            for i in range(nx):
                for j in range(ny):
                    _draw(fx[i, j], random)
                    _draw(fy[i, j], random)
                    _draw(fz[i, j, 1:], random)
                    _across(field[i, j], field[(i + 1) % nx, j], fx[i, j], drift, noise)
                    _across(field[i, j], field[i, (j + 1) % ny], fy[i, j], drift, noise)
                    _along(field[i, j], fz[i, j], drift, noise)
            for i in range(nx):
                for j in range(ny):
                    for k in range(nz):
                        lost = fx[i, j, k] - fx[i - 1, j, k] + fy[i, j, k] - fy[i, j - 1, k]
                        field[i, j, k] -= lost + fz[i, j, k + 1] - fz[i, j, k]


@_compiled
def lennard_jones_1d(
    rho: np.ndarray,
    drift: float,
    noise: float,
    sphere_volume: float,
    weights: np.ndarray,
    steps: int,
    random: Generator,
) -> None:
    n, taps = rho.shape[1], weights.size
    sources = (np.arange(n + taps) - taps // 2) % n
    padded, phi, rate, flux = np.empty(n + taps), np.empty(n + 1), np.empty(n), np.empty(n + 1)
    for row in rho:
        for _ in range(steps):
            for j in range(n + taps):
                padded[j] = row[sources[j]]
            for j in range(n):
                eta = sphere_volume * row[j]
                phi[j] = eta * (8 + eta * (3 * eta - 9)) / (1 - eta) ** 3
            for j in range(n):
                total = 0.0
                for m in range(taps):
                    total += weights[m] * padded[j + m]
                phi[j] += total
            phi[n] = phi[0]
            for j in range(n):
                d = phi[j + 1] - phi[j]
                rate[j] = d / (np.exp(d) - 1) if abs(d) > 1e-4 else 1 - d / 2 + d * d / 12
            _draw(flux[1:], random)
            for j in range(n):
                back = rate[j] + phi[j + 1] - phi[j]
                a, b = rate[j] * row[j], back * padded[j + 1 + taps // 2]
                flux[j + 1] = _transfer(a, b, flux[j + 1], drift, noise)
            flux[0] = flux[n]
            for j in range(n):
                row[j] -= flux[j + 1] - flux[j]


def prepare(equation: Equation, random: Generator) -> Advance:
    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        scales = equation.drift, equation.noise
        if equation.weights is None:
            (gas_1d, gas_2d, gas_3d)[rho.ndim - 2](rho, *scales, steps, random)
        else:
            lennard_jones_1d(rho, *scales, equation.sphere_volume, equation.weights, steps, random)
        return rho

    return advance
