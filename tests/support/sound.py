"""Truths for a fluid with inertia, which share no code with the solver."""

import functools

import numpy as np
from scipy import integrate, linalg


def squared_wavenumbers(shape, spacing):
    """Of the grid's Laplacian, laid out as the results have them."""
    cycles = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    return sum(
        (2 * np.sin(np.pi * one) / dx) ** 2
        for one, dx in zip(np.meshgrid(*cycles, indexing="ij"), spacing, strict=True)
    )


def gaussian_transform(shape, spacing, height, width):
    """Of height × exp(−r²/width²) at the centres of the cells, with its periodic images."""
    rows = [
        np.exp(-(((np.arange(n)[:, None] + n * np.arange(-4, 5)) * dx / width) ** 2)).sum(axis=1) * dx
        for n, dx in zip(shape, spacing, strict=True)
    ]
    return height * np.fft.rfftn(functools.reduce(np.multiply.outer, rows)).real


def scattering(lags, square, structure, densities, masses, frictions, temperature):
    """F[lag][a][b] of one wave, where F'' + γF' + (Tρk²/M)S⁻¹F = 0, F(0) = S and F'(0) = 0."""
    structure = np.atleast_2d(structure)
    count = len(structure)
    pull = np.diag(np.atleast_1d(temperature * square * np.divide(densities, masses))) @ linalg.inv(structure)
    matrix = np.block([[0 * pull, np.eye(count)], [-pull, -np.diag(np.atleast_1d(frictions))]])
    return np.array([linalg.expm(matrix * lag)[:count, :count] @ structure for lag in lags])


class Spectral:
    """Smooth periodic flow without noise, in the velocity: ∂u/∂t + u·∇u = (F − ∇μ)/M − γu."""

    def __init__(self, cells, length):
        cells, length = np.atleast_1d(cells), np.broadcast_to(length, np.shape(np.atleast_1d(cells)))
        both = list(zip(cells, length, strict=True))
        self.x = np.meshgrid(*((np.arange(n) + 0.5) * size / n for n, size in both), indexing="ij")
        self.k = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, size / n) for n, size in both), indexing="ij")
        self.squares = sum(k**2 for k in self.k)

    def filtered(self, field, gain):
        axes = range(-len(self.x), 0)
        return np.fft.ifftn(gain * np.fft.fftn(field, axes=axes), axes=axes).real

    def on_cells(self, field, cells):
        """Its Fourier series, at the centres of so many cells along each axis."""
        for axis in range(-len(self.x), 0):
            count = field.shape[axis]
            places = (np.arange(cells) + 0.5) / cells - 0.5 / count
            waves = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(count, 1 / count), places)) / count
            field = np.moveaxis(np.moveaxis(np.fft.fft(field, axis=axis), axis, -1) @ waves, -1, axis).real
        return field

    def solve(self, start, times, potential, mass, friction, force=None, convects=True):
        """Gives ρ[time][species] and u[time][species][axis], from rest. `potential(ρ, t)` is all of μ."""
        start, axes = np.reshape(start, (-1, *self.x[0].shape)), len(self.x)
        mass = np.reshape(mass, (-1, *[1] * axes))

        def change(t, state):
            rho, *u = state.reshape(1 + axes, *start.shape)
            slopes = [self.filtered(np.array([potential(rho, t) / mass, *u]), 1j * k) for k in self.k]
            found = [-sum(self.filtered(rho * own, 1j * k) for own, k in zip(u, self.k, strict=True))]
            for axis in range(axes):
                carried = sum(u[other] * slopes[other][1 + axis] for other in range(axes)) * convects
                pushed = force(t)[axis] / mass if force else 0.0
                found.append(pushed - slopes[axis][0] - friction * u[axis] - carried)
            return np.ravel(found)

        state = np.concatenate([start.ravel(), np.zeros(axes * start.size)])
        solved = integrate.solve_ivp(change, (0, times[-1]), state, "DOP853", times, rtol=1e-8, atol=1e-10)
        states = solved.y.T.reshape(len(times), 1 + axes, *start.shape)
        return states[:, 0], states[:, 1:].swapaxes(1, 2)


def kinetic_scattering(lags, speed, friction, stiffness, moments=40):
    """F/S of particles in a mean field, by Kramers' equation in Hermite functions of the velocity.

    `speed` is k√(T/M), and `stiffness` is ρ/S. Two moments give the damped wave; the others add the stress and the
    heat that particles carry.
    """
    matrix = np.diag(speed * np.sqrt(np.arange(1, moments)), -1)
    matrix = matrix - matrix.T - friction * np.diag(np.arange(moments))
    matrix[1, 0] *= stiffness
    return np.array([linalg.expm(matrix * lag)[0, 0] for lag in lags])
