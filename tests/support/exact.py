"""Right answers, written without the product's code."""

import numpy as np
from scipy import integrate, linalg, special

STEP_FACTORS = {
    "heun": lambda z, _: 2 * z * (1 - z / 2) ** 2 / (1 - (1 - z + z**2 / 2) ** 2),
    "split-heun": lambda z, _: 2 * z * (1 - z / 2 + 0.23 * z**2 / 2) ** 2 / (1 - (1 - z + z**2 / 2) ** 2),
    "rk2": lambda z, _: 2 * z * (1 - z / 2 + z**2 / 4) ** 2 / (1 - (1 - z + z**2 / 2 - z**3 / 4) ** 2),
    "euler": lambda z, theta: 1 / (1 - (1 - 2 * theta) * z / 2),
    "milstein": lambda z, theta: 1 / (1 - (1 - 2 * theta) * z / 2),
}


def step_factor(integrator, z, theta=0.0):
    """Zero for the conserved mode."""
    return np.where(z > 0, STEP_FACTORS[integrator](np.where(z > 0, z, 0.5), theta), 0.0)


def mode_rates(shape, spacing, temperature=1.0):
    """λ_k of the ideal gas on the full transform."""
    mesh = np.meshgrid(*(np.pi * np.fft.fftfreq(n) for n in shape), indexing="ij")
    return temperature * sum(4 / dx**2 * np.sin(half) ** 2 for half, dx in zip(mesh, spacing, strict=True))


def half_spectrum(values):
    return values[..., : values.shape[-1] // 2 + 1]


def generator(potential, dx, temperature=1.0, periodic=True):
    """The rates [to][from] of a particle that hops between cells in detailed balance."""
    cells = len(potential)
    rates = np.zeros((cells, cells))
    for low in range(cells - (not periodic)):
        high = (low + 1) % cells
        rise = (potential[high] - potential[low]) / temperature
        rates[high, low] += temperature / dx**2 / special.exprel(rise)
        rates[low, high] += temperature / dx**2 / special.exprel(-rise)
    return rates - np.diag(rates.sum(axis=0))


def brownian_particles(potential, low, high, cells, particles, t, refinement=15):
    """Mean and variance of the density of independent particles that start evenly, `particles` to a cell.

    The Fokker–Planck equation is solved on a much finer grid.
    """
    fine = cells * refinement
    dx = (high - low) / fine
    chances = linalg.expm(t * generator(potential(low + dx * (np.arange(fine) + 0.5)), dx))
    chances = chances.reshape(cells, refinement, cells, refinement).sum(axis=1).mean(axis=2)
    width = dx * refinement
    return particles * chances.sum(axis=1) / width, particles * (chances * (1 - chances)).sum(
        axis=1
    ) / width**2


def lennard_jones_slab(x):
    """The paper's W(x)."""
    return -1.2 * np.pi if abs(x) <= 1 else np.pi * (0.8 * x**-10 - 2 * x**-4)


def cell_integrals(function, dx, offsets):
    def over(low, high):
        kinks = [x for x in (-1, 1) if low < x < high]
        return integrate.quad(function, low, high, points=kinks or None, epsabs=1e-13)[0]

    return np.array([over((m - 0.5) * dx, (m + 0.5) * dx) for m in offsets])


def hard_sphere_energy(rho, temperature):
    eta = np.pi * rho / 6
    return temperature * rho * (4 * eta - 3 * eta**2) / (1 - eta) ** 2


def hard_sphere_stiffness(rho):
    """1 + ρ f_ex″/T, from the Carnahan–Starling compressibility."""
    eta = np.pi * rho / 6
    return (1 + 4 * eta + 4 * eta**2 - 4 * eta**3 + eta**4) / (1 - eta) ** 4
