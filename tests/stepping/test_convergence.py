"""Orders of convergence of the product's own integrators, and their local sums against dense ones."""

import itertools

import numpy as np
import pytest

from fddft_mpi.engines.fields.stepper import Stepper
from fddft_mpi.paper.geometric_motion import strong_errors, weak_errors
from tests.support.cases import make_case
from tests.support.checks import order_of


def copies(count, cells, **keys):
    """Independent 1D systems side by side: nothing moves along y."""
    stepper = Stepper(
        make_case(cells=[cells, count], length=[cells, count * 1e9], cross_section=1e-9, **keys)
    )
    stepper.parts.noise_scale[1] = 0
    return stepper


SCHEMES = [("euler", 0), ("euler", 1), ("milstein", 0), ("milstein", 1), ("rk2", 0)]


@pytest.mark.long
@pytest.mark.parametrize(("integrator", "theta"), [*SCHEMES, ("euler", 0.5), ("milstein", 0.5)])
def test_strong_order(integrator, theta):
    counts = np.array([64, 128, 256, 512])
    errors = strong_errors(integrator, theta, counts)
    assert order_of(1 / counts, errors) == pytest.approx(0.5 if integrator == "euler" else 1, abs=0.1)


@pytest.mark.parametrize(("integrator", "theta"), SCHEMES)
@pytest.mark.parametrize("power", [1, 2])
def test_weak_order(integrator, theta, power):
    counts = np.array([8, 16, 32])
    errors = weak_errors(integrator, theta, counts, power)
    assert order_of(1 / counts, errors) == pytest.approx(2 if integrator == "rk2" else 1, abs=0.1)


def levy_draws(increments, terms):
    """ξ, ν, ζ₁, η₁, ... from the Fourier series of the Brownian bridge along axis 0, over a step of 1."""
    count, path = len(increments), np.cumsum(increments, axis=0) - increments
    xi = increments.sum(axis=0)
    series = (
        2 * np.fft.rfft(path - np.multiply.outer(np.arange(count) / count, xi), axis=0)[: terms + 1] / count
    )
    r = np.arange(1, terms + 1)
    nu = (series[0].real + 2 * series[1:].real.sum(axis=0)) / (
        2 * np.sqrt(1 / 12 - (r**-2.0).sum() / (2 * np.pi**2))
    )
    scaled = -np.sqrt(2) * np.pi * r[:, None, None] * series[1:]
    return np.stack([xi, nu, *itertools.chain(*zip(scaled.real, -scaled.imag, strict=True))])


def test_milstein_has_strong_order_one_where_the_noise_does_not_commute():
    paths, fine, end, terms, counts = 60, 2**13, 0.4, 100, np.array([4, 8, 16, 32])
    keys = {"density": 12.0, "integrator": "milstein", "temperature": 1.0}
    increments = np.random.default_rng(1).normal(size=(fine, 3, paths))

    def solve(count, terms, with_areas):
        stepper, rho = copies(paths, 3, levy_terms=terms, **keys), np.full((3, paths), 12.0)
        # Without drift, whose first-order error would hide the areas.
        stepper.layout.geometry.inverse_square[0] = 0
        for part in increments.reshape(count, -1, 3, paths) * np.sqrt(count / fine):
            draws = levy_draws(part, terms) if with_areas else part.sum(axis=0)[None]
            rho = stepper.step(rho, stepper.pad_draws(np.stack([draws, draws], axis=1)), end / count)
        return rho

    truth = solve(fine, 0, False)
    with_areas, without = (
        [np.abs(solve(n, *how) - truth).mean() for n in counts] for how in [(terms, True), (0, False)]
    )
    assert order_of(1 / counts, with_areas) == pytest.approx(1, abs=0.15)
    assert order_of(1 / counts, without) == pytest.approx(0.5, abs=0.15)


class Dense:
    """The drift A(ρ) and the full matrix σ(ρ) of the ideal gas, with the formulas summed over all pairs."""

    def __init__(self, stepper, noise, sides):
        self.grid, self.width, self.sides, self.noise = stepper.grid, stepper.layout.ghosts, sides, noise
        self.at_sides = stepper.plan.settings.scheme.reservoir_at == "side"
        self.potential = self.pad(stepper.plan.model.potential.at(0), 0.0)
        spans = [
            range(self.width, self.width + n) if side == "periodic" else range(n + 2 * self.width)
            for n, side in zip(self.grid.shape, sides, strict=True)
        ]
        self.sources = list(itertools.product(range(self.grid.axes), *spans))
        self.units = np.zeros((len(self.sources), self.grid.axes, *self.potential.shape))
        for unit, source in zip(self.units, self.sources, strict=True):
            unit[source] = 1
        for axis, (n, side) in enumerate(zip(self.grid.shape, sides, strict=True)):
            if side == "periodic":
                self.units = self.units.take(np.pad(self.width + np.arange(n), self.width, "wrap"), axis + 2)

    def pad(self, values, held):
        for axis, side in enumerate(self.sides):
            widths = [(self.width,) * 2 if other == axis else (0, 0) for other in range(values.ndim)]
            how = {"periodic": {"mode": "wrap"}, "no-flux": {"mode": "symmetric"}}.get(side)
            values = np.pad(values, widths, **how or {"constant_values": held})
        return values

    def gain(self, flux, axis):
        """From fluxes on the padded grid, last axes, to the flat rate of change of the cells."""
        along = axis - self.grid.axes
        if self.sides[axis] == "no-flux":
            np.moveaxis(flux, along, 0)[[self.width - 1, -self.width - 1]] = 0
        change = (np.roll(flux, 1, along) - flux) / self.grid.spacing[axis]
        cells = change[(..., *[slice(self.width, -self.width)] * self.grid.axes)]
        return cells.reshape(*flux.shape[: -self.grid.axes], -1)

    def conductance(self, axis):
        """A reservoir at the side is half a cell away."""
        weights = np.ones(self.potential.shape)
        if self.at_sides and self.sides[axis] == "reservoir":
            np.moveaxis(weights, axis, 0)[[self.width - 1, -self.width - 1]] = 2
        return weights

    def hops(self, rho, axis):
        rho, potential = self.pad(rho.reshape(self.grid.shape), 30.0), self.potential.copy()
        held = rho.copy()
        if self.at_sides and self.sides[axis] == "reservoir":
            for order in (1, -1):
                v, density = (
                    np.moveaxis(one, axis, 0)[::order][self.width - 1 :] for one in (potential, held)
                )
                near, far = v[1] - v[2], v[2] - v[3]
                v[0] = v[1] + np.where(near * far > 0, np.where(abs(near) < abs(far), near, far), 0) / 2
                density[0] *= np.exp(-v[0])
        d, weights = np.roll(potential, -1, axis) - potential + 1e-200, self.conductance(axis)
        return weights * d / np.expm1(d) * held, weights * -d / np.expm1(-d) * np.roll(held, -1, axis), rho

    def drift(self, rho):
        fluxes = [np.subtract(*self.hops(rho, axis)[:2]) / dx for axis, dx in enumerate(self.grid.spacing)]
        return sum(self.gain(flux, axis) for axis, flux in enumerate(fluxes))

    def sigma(self, rho):
        """[source][cell]."""
        outer, inner, total = (1 - 3**0.5) / 4, (1 + 3**0.5) / 4, 0
        stencil = {"linear": {0: 0.5, 1: 0.5}, "parabolic": {-1: outer, 0: inner, 1: inner, 2: outer}}.get(
            self.noise, {0: 1}
        )
        for axis in range(self.grid.axes):

            def mix(values, axis=axis):
                return sum(
                    weight * np.roll(values, -shift, axis - self.grid.axes)
                    for shift, weight in stencil.items()
                )

            a, b, padded = self.hops(rho, axis)
            mobility = (a + b) / 2 if self.noise == "face" else mix(padded) * self.conductance(axis)
            total += self.gain(
                np.sqrt(2 * mobility.clip(0) / self.grid.cell_volume) * mix(self.units[:, axis]), axis
            )
        return total

    def milstein(self, rho, draws, h):
        xi, nu, *series = draws
        r = np.arange(1, len(series) // 2 + 1)
        area = np.sqrt(1 / 12 - (r**-2.0).sum() / (2 * np.pi**2)) * np.outer(nu, xi)
        for order, zeta, eta in zip(r, series[::2], series[1::2], strict=True):
            area += np.outer(zeta, np.sqrt(2) * xi + eta) / (2 * np.pi * order)
        integrals = h * (np.outer(xi, xi) / 2 + area - area.T - np.eye(len(xi)) / 2)
        sigma = self.sigma(rho)
        extra = sum(
            row @ (self.sigma(rho + one * h**0.5) - sigma) for row, one in zip(integrals, sigma, strict=True)
        )
        return rho + h * self.drift(rho) + h**0.5 * xi @ sigma + extra / h**0.5

    def rk2(self, rho, draws, h):
        dw, keys = draws[0] * h**0.5, draws[1]
        v = -h * np.sign(np.subtract.outer(keys**2, keys**2)) * -np.sign(np.outer(keys, keys))
        sigma, drift, phi = self.sigma(rho), self.drift(rho), 0
        for r, one in enumerate(sigma):
            plus, minus = (self.sigma(rho + drift * h + sign * one * h**0.5)[r] for sign in (1, -1))
            phi += (plus + minus + 2 * one) * dw[r] / 4 + (plus - minus) * (dw[r] ** 2 - h) / (4 * h**0.5)
            plus, minus = (self.sigma(rho + sign * one * h**0.5) for sign in (1, -1))
            others = np.arange(len(dw)) != r
            phi += (others * dw) @ (plus + minus - 2 * sigma) / 4
            phi += (others * (dw * dw[r] + v[r])) @ (plus - minus) / (4 * h**0.5)
        predicted = rho + h / 2 * (self.drift(rho + drift * h + dw @ sigma) + drift) + phi
        return rho + h / 2 * (self.drift(predicted) + drift) + phi


@pytest.mark.parametrize("integrator", ["milstein", "rk2"])
@pytest.mark.parametrize("noise", ["face", "forward", "linear", "parabolic"])
@pytest.mark.parametrize(
    ("cells", "sides", "reservoir_at"),
    [
        ([9], ["periodic"], "side"),
        ([2], ["periodic"], "side"),
        ([5], ["no-flux"], "side"),
        ([5], ["reservoir"], "side"),
        ([5], ["reservoir"], "ghost-cell"),
        ([3, 4], ["periodic", "no-flux"], "side"),
        ([3, 2], ["reservoir", "periodic"], "side"),
        ([3, 2], ["reservoir", "periodic"], "ghost-cell"),
        ([2, 3, 2], ["periodic"] * 3, "side"),
    ],
)
def test_local_steps_equal_the_dense_formulas(integrator, noise, cells, sides, reservoir_at):
    random = np.random.default_rng(2)
    boundaries = {
        axis: {"density": 30.0} if side == "reservoir" else side
        for axis, side in zip("xyz", sides, strict=False)
    }
    grid = {"cells": cells, "length": [n * (1 + axis / 4) for axis, n in enumerate(cells)]}
    scheme = {"integrator": integrator, "noise": noise, "reservoir_at": reservoir_at}
    stepper = Stepper(make_case(potential=random.normal(size=cells), **scheme, **grid, **boundaries))
    dense, rho = Dense(stepper, noise, sides), random.uniform(20, 40, cells)
    draws = (
        random.normal(size=(1 + stepper.stream.auxiliary_draws, len(dense.sources)))
        .astype(np.float32)
        .astype(float)
    )
    local = stepper.step(rho, np.tensordot(draws, dense.units, 1), 0.05)
    np.testing.assert_allclose(
        local.ravel(), getattr(dense, integrator)(rho.ravel(), draws, 0.05), rtol=1e-13
    )
