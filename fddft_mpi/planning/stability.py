"""The linear theory of a step: its stability limit, and its bias in a uniform fluid."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fddft_mpi.case.schema import SchemeSection
from fddft_mpi.domain.box import lower, upper, with_ghosts
from fddft_mpi.domain.grid import Waves
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.heights import height_of, stirring
from fddft_mpi.planning.reservoir_modes import reservoir_rate
from fddft_mpi.planning.settling import densities_met
from fddft_mpi.transport import faces

if TYPE_CHECKING:
    from fddft_mpi.planning.engine import Engine

EARLY_NOISE = 0.23  # the share of the noise that split-noise Heun adds before its first drift
_MIXING_ERROR = 0.009  # of the variance, over z, where half of the cells are thin: measured in 3D
_MODES = {1: 512, 2: 48, 3: 16}  # along an axis, at most: more change no average
# In T. With noise, fewer than one particle in 1e7 climbs so high; without, nothing hides a smaller share.
_OUT_OF_REACH, _OUT_OF_SIGHT = 16.0, 70.0


def step_gain(scheme: SchemeSection, z: np.ndarray) -> np.ndarray:
    """What is left after one step of a mode with rate × step = z."""
    if scheme.integrator in ("split-heun", "heun"):
        return 1 - z + z**2 / 2
    if scheme.integrator == "rk2":
        return 1 - z + z**2 / 2 - z**3 / 4
    return 1 - z / (1 + scheme.theta * z)


def step_factor(scheme: SchemeSection, z: np.ndarray) -> np.ndarray:
    """By how much the integrator multiplies the stationary S(k) of that mode."""
    if scheme.integrator in ("euler", "milstein"):
        return 1 / (1 - (1 - 2 * scheme.theta) * z / 2)
    gain = 1 - z / 2 + z * z / 4 if scheme.integrator == "rk2" else 1 - z / 2
    kick = gain + EARLY_NOISE * z * z / 2 if scheme.integrator == "split-heun" else gain
    return 2 * kick * (kick / gain) / (2 - z * gain)


def hop_factor(z: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The same for whole particles. `free` is the mode's z in an ideal gas, whose S(k) they keep exact."""
    return (1 - free / 2) / (1 - z / 2)


def thin_share(particles: Any) -> Any:
    """Roughly, how much of the time a cell with this mean count is thin."""
    return 0.5 - 0.5 * np.tanh((particles - 18.5) / 2.2)


@np.errstate(all="ignore")
def uniform_step(
    model: Model, scheme: SchemeSection, engine: "Engine", step: float, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the modes of a uniform periodic fluid: the factor on S(k), and what is left after a step."""
    z, thin = rates * step, engine.thin_share(scheme, model.initial.mean() * model.grid.cell_volume)
    factor, gain = step_factor(scheme, z), step_gain(scheme, z)
    if not thin:
        return factor, gain
    hopped = hop_factor(
        z, step * model.diffusion * model.pace_at(model.initial.mean()) * model.grid.laplacian()
    )
    return (1 - thin) * factor + thin * hopped, (1 - thin) * gain + thin * (1 - z)


def _phases(model: Model, axis: int) -> np.ndarray:
    """kΔx of the modes that the sides allow."""
    cells = min(model.grid.shape[axis], _MODES[model.grid.axes])
    if model.grid.periodic[axis]:
        return 2 * np.pi * np.arange(cells) / cells
    reservoirs = sum((axis, end) in model.reservoirs for end in (0, 1))
    span = cells if model.reservoirs_at_sides else cells + reservoirs / 2
    return np.pi * (np.arange(cells) + reservoirs / 2) / span


class Stiffness:
    """The rates of the linearised equation."""

    def __init__(
        self, model: Model, scheme: SchemeSection, end: float, engine: "Engine", lift: float = 0.0
    ) -> None:
        """Other species may push this one up its potential by the energy `lift`."""
        self.engine, self._lift = engine, lift
        self._model, self._scheme, grid = model, scheme, model.grid
        self.slows = scheme.steep_cells == "slowed" and scheme.flux == "exponential" and not scheme.theta
        self.slows &= engine.slows_cells
        phases = [_phases(model, axis) for axis in range(grid.axes)]
        self._waves = Waves(phases)
        self._laplacian = self._waves.squares(grid.spacing)
        self._free_rate = sum(
            2 / dx**2 for dx, modes in zip(grid.spacing, phases, strict=True) if modes.any()
        )
        # A closed or odd axis has modes up to the shortest wave, which its own may fall short of.
        self._stretch = 2 * self._free_rate / max(self._laplacian.max(), 1e-300)
        self._reservoir_rate = reservoir_rate(model.terms, [model])
        bare = [faces.bare_faces(model, axis) for axis in range(grid.axes)]
        flat = [
            (one.upward / dx**2, one.downward / dx**2) for one, dx in zip(bare, grid.spacing, strict=True)
        ]
        self._flat_exit = float(faces.exit_rates(flat).max())  # over D
        pairs = model.nonlocal_potential(model.initial)
        self.reachable = np.zeros(grid.shape, bool)  # at any time
        rates = [self._drift_rates(model.at(t), model.potential.at(t), pairs) for t in model.moments(end)]
        self.pace = 1.0  # the most by which a mobility hurries a hop
        if model.mobility and engine.slows_cells:
            self.densities_met = densities_met(model, end, engine.is_noisy(scheme))
            self.pace = float(np.nanmax(model.mobility.weight_at(self.densities_met))) or 1.0
        paces = [self.pace, self.pace, self.pace**2, self.pace]
        self._fastest_drift, self._typical_drift, self._speed_squared, leaving = np.max(rates, axis=0) * paces
        # No particle leaves a cell within reach at a higher rate.
        self.leaving_rate = float(leaving) or 1 / end
        self.busiest_rate = max(float(leaving), self.fastest_rate(model.densest_start) / 2)

    def _within_reach(self, model: Model, potential: np.ndarray) -> np.ndarray:
        if not self.slows:
            return ~model.solid
        height = height_of(model, potential)
        level = max(height.min(), 0.0) if any(model.reservoirs.values()) else height.min()
        if self.engine.all_thin and model.initial.any():  # no pilot looks after those that run down
            level = max(level, height[model.initial > 0].max())
        pressure = max(float(model.bulk.potential(max(model.densest_start, model.floor))), 0.0)
        reach = _OUT_OF_SIGHT if self._scheme.noise == "none" else _OUT_OF_REACH
        reach = max(reach, math.log(1e4 * max(model.densest_start * model.grid.cell_volume, 1.0)))
        return height <= level + pressure + self._lift + stirring(model) + reach * model.temperature

    def _drift_rates(self, model: Model, potential: np.ndarray, pairs: np.ndarray) -> tuple[float, ...]:
        """What drift adds to exchange, at worst; to escape, where the particles are; max u²; the fastest escape."""
        reached, flat_exit = self._within_reach(model, potential), model.diffusion * self._flat_exit
        thermal = model.bulk.ideal_weight  # T, or 0 without the ideal term
        self.reachable |= reached
        exchange, escape, speed_squared = (np.zeros(model.grid.shape) for _ in range(3))
        all_faces = faces.faces_of(model, potential)
        for axis, dx in enumerate(model.grid.spacing):
            weights = faces.bare_faces(model, axis).upward
            climb = faces.rises(model, all_faces[axis], potential, axis, (0.0, 0.0)) * model.temperature
            padded = with_ghosts(model.grid, pairs, axis, (np.nan, np.nan))
            climb = (climb + np.nan_to_num(upper(padded, axis) - lower(padded, axis))) * (weights > 0)
            padded = with_ghosts(model.grid, reached, axis, (True, True))
            both_reached = upper(padded, axis) & lower(padded, axis)
            for side, outward in ((lower, -1), (upper, 1)):
                rise, weight, mutual = (
                    outward * side(climb, axis),
                    side(weights, axis),
                    side(both_reached, axis),
                )
                leaving = thermal * (faces.bernoulli(rise / thermal) - 1) if thermal else np.maximum(-rise, 0)
                exchange += weight * np.where(mutual, 2 * leaving + rise, np.maximum(leaving, 0)) / dx**2
                escape += weight * leaving / dx**2
                speed_squared += 0.5 * (rise / dx) ** 2
        exchange, escape, speed_squared = (
            exchange / model.friction,
            escape / model.friction,
            speed_squared / model.friction**2,
        )
        height = height_of(model, potential)
        boltzmann = np.exp((height.min() - height) / model.temperature)
        felt = np.where(reached, escape, np.minimum(escape, 4 * flat_exit))
        typical = max(
            np.average(felt, weights=weights) for weights in (boltzmann, model.initial + model.floor)
        )
        return (
            exchange[reached].max(),
            max(typical, 0.0),
            speed_squared[reached].max(),
            flat_exit + max(escape[reached].max(), 0.0),
        )

    @property
    def fastest_speed(self) -> float:
        """At which V, the force and the terms drag a particle."""
        return math.sqrt(self._speed_squared)

    def exit_limit(self, steps_in_unit_time: float) -> float:
        """A cell that a particle would leave at a higher rate is slowed to this one."""
        return max(steps_in_unit_time, self.leaving_rate) / self.pace * (1 + 1e-9) if self.slows else math.inf

    def _diffusivities(self, model: Model, density: float) -> np.ndarray:
        values = model.diffusivity(max(density, model.floor), self._waves)
        return np.broadcast_to(np.nan_to_num(values), self._laplacian.shape)

    def fastest_rate(self, density: float) -> float:
        return max(self._fastest_rate(now, density) for now in self._model.extremes)

    def _fastest_rate(self, model: Model, density: float) -> float:
        diffusivities = self._diffusivities(model, density)
        rate = max((self._laplacian * diffusivities).max() * self._stretch, self._reservoir_rate)
        rate += self._fastest_drift
        if self._scheme.flux == "central" and self._scheme.integrator in ("euler", "milstein"):
            # Euler's step takes diffusion u²h/2 away from the central flux.
            rate = max(rate, self._speed_squared / max(diffusivities.max(), model.diffusion))
        return float(rate)

    def limit(self, density: float, theta: float | None = None) -> float:
        """The longest stable step for a fluid this dense."""
        if self.engine.exact_step:
            return math.inf
        rate = self.fastest_rate(density) * (1 - 2 * (self._scheme.theta if theta is None else theta))
        return 2 / rate if rate > 0 else math.inf

    def _modes(self, model: Model, density: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of those that decay: −∇², the diffusivity, and the share of a cell's variance."""
        diffusivities = self._diffusivities(model, density)
        stable = (diffusivities > 0) & (self._laplacian > 0)
        weights = 1 / diffusivities[stable]
        return self._laplacian[stable], diffusivities[stable], weights / weights.sum()

    def variance_error(self, step: float, density: float, thin: float) -> float:
        """Of a cell's variance, with no credit for modes that cancel. `thin` is the share of the time for hops."""
        return max(self._variance_error(now, step, density, thin) for now in self._model.extremes)

    @np.errstate(all="ignore")
    def _variance_error(self, model: Model, step: float, density: float, thin: float) -> float:
        laplacian, diffusivities, weights = self._modes(model, density)
        if not len(weights):
            return 0.05 * step * self.fastest_rate(density)
        drifting = diffusivities + 2 * self._typical_drift / self._free_rate
        # Thick cells among thin ones are no better off for being few.
        errors = min(1.0, 50 * (1 - thin)) * np.abs(
            step_factor(self._scheme, step * laplacian * drifting) - 1
        )
        if thin:
            free = step * laplacian * model.diffusion * model.pace_at(density)
            errors += thin * np.abs(hop_factor(step * laplacian * diffusivities, free) - 1)
        mixed = _MIXING_ERROR * (4 * thin * (1 - thin)) ** 0.3 * step * (laplacian * diffusivities).max()
        return float(np.nan_to_num(max((weights * errors).sum(), mixed), nan=1.0))

    def memory_error(self, step: float, steps: int, density: float, thin: float) -> float:
        """Of a cell's correlation with itself so many steps later."""
        return max(self._memory_error(now, step, steps, density, thin) for now in self._model.extremes)

    @np.errstate(all="ignore")
    def _memory_error(self, model: Model, step: float, steps: int, density: float, thin: float) -> float:
        laplacian, diffusivities, weights = self._modes(model, density)
        # Where D is lower, more modes outlive the interval.
        slowest = model.slowest_share * min(now.diffusion for now in self._model.extremes) / model.diffusion
        shares = np.unique(np.geomspace(slowest, 1, 8))[:, None]
        z = shares * step * laplacian * diffusivities
        exact = np.exp(-z * steps)
        errors = (1 - thin) * np.abs(step_gain(self._scheme, z) ** steps - exact)
        if thin:
            errors += thin * np.abs((1 - z) ** steps - exact)
        return float(np.nan_to_num((weights * errors).sum(axis=1).max(), nan=1.0))

    def sustained(self, densest: float) -> float:
        """The mean density whose fluctuations would explain a pair of cells this dense, among very many."""
        ladder = densest * np.linspace(0, 1, 201)[1:]
        with np.errstate(all="ignore"):
            each = [now.bulk.diffusivity(ladder) / now.temperature for now in self._model.extremes]
            stiffness = np.maximum(np.min(each, axis=0), 0.25)
            spread = np.sqrt(ladder / stiffness / self._model.grid.cell_volume)
        return float(ladder[np.argmax(~(ladder + 4.5 * spread < densest))])
