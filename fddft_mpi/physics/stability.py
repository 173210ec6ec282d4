"""How long a step can be: the linear stability limit, and the default step."""

import math

import numpy as np

from fddft_mpi.case.schema import SchemeSection
from fddft_mpi.physics.grid import multiplicity
from fddft_mpi.physics.model import Model

VARIANCE_BIAS = 0.005  # of the default step; half the promised 1%, since the estimate is for a uniform fluid


def bernoulli(d: np.ndarray) -> np.ndarray:
    """d/(eᵈ − 1)."""
    safe = np.where(d == 0, 1.0, d)
    return np.where(d == 0, 1.0, safe / np.expm1(np.minimum(safe, 600.0)))


def step_factor(scheme: SchemeSection, z: np.ndarray) -> np.ndarray:
    """By how much the integrator multiplies the stationary S(k) of a mode with rate × step = z."""
    if scheme.integrator == "heun":
        gain = 1 - z / 2
    elif scheme.integrator == "rk2":
        gain = 1 - z / 2 + z * z / 4
    else:
        return 1 / (1 - (1 - 2 * scheme.theta) * z / 2)
    return 2 * gain / (2 - z * gain)


class Stiffness:
    """The rates of the linearised equation."""

    def __init__(self, model: Model, scheme: SchemeSection, end: float) -> None:
        self._model, self._scheme = model, scheme
        grid = model.grid
        shape = model.kernel.transform_shape if model.kernel else grid.shape
        self._laplacian, self._counts = grid.laplacian(shape), multiplicity(shape)
        self._spectrum = model.kernel.spectrum if model.kernel else 0.0
        self._free_rate = sum(2 / dx**2 for dx in grid.spacing)
        # A closed or odd axis has modes up to the shortest wave, which its transform may lack.
        self._stretch = 2 * self._free_rate / max(self._laplacian.max(), 1e-300)
        pairs = model.pair_potential(model.initial)
        rates = [self._drift_rates(potential, pairs) for potential in model.potential.snapshots(end)]
        self._fastest_drift, self._typical_drift, self._speed_squared, escape = np.max(rates, axis=0)
        # No particle leaves its cell at a higher rate.
        self.leaving_rate = float(model.temperature * self._free_rate + escape)

    def _drift_rates(self, potential: np.ndarray, pairs: np.ndarray) -> tuple[float, ...]:
        """What drift adds to exchange, at worst; to escape, where the particles are; max u²; to escape, at worst."""
        model, heat = self._model, self._model.bulk.ideal_weight
        exchange, escape, speed_squared = (np.zeros(model.grid.shape) for _ in range(3))
        for axis, (dx, periodic) in enumerate(zip(model.grid.spacing, model.grid.periodic, strict=True)):
            for end, outward in enumerate((-1, 1)):
                rise = np.roll(potential + pairs, -outward, axis) - potential - pairs
                edge = (slice(None),) * axis + (-end,)
                if not periodic:
                    rise[edge] = -potential[edge] if (axis, end) in model.reservoirs else 0.0
                rise -= outward * model.force[axis] * dx
                leaving = heat * (bernoulli(rise / heat) - 1) if heat else np.maximum(-rise, 0)
                exchange += (2 * leaving + rise) / dx**2
                escape += leaving / dx**2
                speed_squared += 0.5 * (rise / dx) ** 2
        boltzmann = np.exp((potential.min() - potential) / model.temperature)
        typical = max(
            np.average(escape, weights=weights) for weights in (boltzmann, model.initial + model.floor)
        )
        return exchange.max(), max(typical, 0.0), speed_squared.max(), escape.max()

    def _diffusivities(self, density: float) -> np.ndarray:
        values = self._model.bulk.diffusivity(max(density, self._model.floor), self._spectrum)
        return np.broadcast_to(np.nan_to_num(values), self._laplacian.shape)

    def fastest_rate(self, density: float) -> float:
        diffusivities = self._diffusivities(density)
        rate = max((self._laplacian * diffusivities).max() * self._stretch, 0.0) + self._fastest_drift
        if self._scheme.flux == "central" and self._scheme.integrator in ("euler", "milstein"):
            # Euler's step takes diffusion u²h/2 away from the central flux.
            rate = max(rate, self._speed_squared / max(diffusivities.max(), self._model.temperature))
        return float(rate)

    def limit(self, density: float, theta: float | None = None) -> float:
        """The longest stable step for a fluid this dense."""
        if self._scheme.noise == "hopping":
            return math.inf
        rate = self.fastest_rate(density) * (1 - 2 * (self._scheme.theta if theta is None else theta))
        return 2 / rate if rate > 0 else math.inf

    def _accurate_step(self, density: float) -> float:
        diffusivities = self._diffusivities(density)
        stable = (diffusivities > 0) & (self._laplacian > 0)
        longest = 1 / max(self.fastest_rate(density), 1e-300)
        if not stable.any():
            return 0.1 * longest
        diffusivities, weights = diffusivities[stable], self._counts[stable] / diffusivities[stable]
        rates = self._laplacian[stable] * (diffusivities + 2 * self._typical_drift / self._free_rate)

        def bias(step: float) -> float:
            return float(np.average(np.abs(step_factor(self._scheme, rates * step) - 1), weights=weights))

        step = min(longest, 1 / rates.max())
        while bias(step) > VARIANCE_BIAS:
            step *= max(0.5, min(0.97, math.sqrt(VARIANCE_BIAS / bias(step))))
        return step

    def default_step(self) -> float:
        """At most half the explicit limit, for every density that the run is expected to reach."""
        model = self._model
        densities = [float(model.initial.mean()), model.densest_start]
        phases = model.bulk.coexistence if model.interacts else None
        if phases and model.densest_start > phases[0]:
            densities.append(phases[1])
        return min(map(self._accurate_step, densities))
