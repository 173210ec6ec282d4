"""What a results file holds of the long modes, from `time.equilibrate` on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.row_store import blocks

TOLERATED_BIAS = 0.01
ROUNDING = 1e-9
_LONGEST_MODES, _MOST_SAMPLES, _LONGEST_CYCLE = 16, 512, 128

# A results file, or anything else that gives arrays by the names of its variables.
Stored = Mapping[str, Any]


class LongModes:
    """k = 0, the longest modes of the grid, and the two longest along each axis. Of k and −k, one is kept."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self.volume = grid, grid.cells * grid.cell_volume
        reaches = [min(cells // 2, _LONGEST_MODES) for cells in grid.shape]
        along = [
            range(-min(reach, (n - 1) // 2), reach + 1) for reach, n in zip(reaches, grid.shape, strict=True)
        ]
        waves = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, grid.axes)
        # Keeps the waves whose last non-zero index is positive, as `rfftn` holds them.
        waves = waves[waves @ (2 * _LONGEST_MODES + 1) ** np.arange(grid.axes) >= 0]
        sizes = ((waves / np.multiply(grid.shape, grid.spacing)) ** 2).sum(axis=1)
        waves = waves[np.argsort(sizes, kind="stable")]
        waves = waves[
            (np.arange(len(waves)) <= _LONGEST_MODES)
            | (waves.max(1) == abs(waves).sum(1)) & (waves.max(1) <= 2)
        ]
        self.indices = tuple((waves % grid.shape).T)

    def pick(self, spectra: np.ndarray) -> np.ndarray:
        return spectra[(..., *self.indices)]

    def waves(self) -> np.ndarray:
        """exp(−ik·x) as [mode][cell], for a small grid."""
        grid = self._grid
        return self.amplitudes(np.eye(grid.cells).reshape(-1, *grid.shape)).T * grid.cells

    def amplitudes(self, fields: np.ndarray) -> np.ndarray:
        """Of `fields` [row][space]. Each axis is pruned before the next is transformed."""
        places: list[Any] = []
        for axis in range(self._grid.axes, 0, -1):
            needed, place = np.unique(self.indices[axis - 1], return_inverse=True)
            fields = (np.fft.fft if places else np.fft.rfft)(fields, axis=axis).take(needed, axis)
            places.insert(0, place)
        return fields[(slice(None), *places)] / self._grid.cells


@dataclass(frozen=True)
class Window:
    """What was measured from `time.equilibrate` on, as [sample] or [sample][mode]."""

    trajectories: int
    times: np.ndarray
    mean: np.ndarray
    structure: np.ndarray
    structure_error: np.ndarray
    energy: np.ndarray
    energy_variance: np.ndarray
    pooled_error: np.ndarray  # of the stationary S(k)

    least_size: float = 0.0  # an order parameter may have the mean 0

    @property
    def density(self) -> float:
        """By which changes are judged."""
        return max(float(self.mean[:, 0].real.mean()), self.least_size)


def profile_change(amplitudes: np.ndarray, density: float) -> np.ndarray:
    """The height of each wave over the mean density. All but k = 0 have a twin at −k."""
    return np.abs(amplitudes) * np.where(np.arange(len(amplitudes)), 2, 1) / density


def models_of(plan: Plan) -> list[Model]:
    """One for each species."""
    return [part.model for part in plan.parts or [plan]]


def _driving(plan: Plan, t: float) -> np.ndarray:
    """All that may depend on time, as energies."""
    terms = plan.mixture.terms if plan.mixture else ()
    of_terms = [float(energy(t=t)) for term in terms for energy in term.drives.values()]
    return np.concatenate([of_terms, *(_own_driving(model, t) for model in models_of(plan))])


def _own_driving(model: Model, t: float) -> np.ndarray:
    now, grid = model.at(t), model.grid
    works = [now.force.on_faces(axis) * grid.shape[axis] * grid.spacing[axis] for axis in model.force.moving]
    return np.concatenate([np.ravel(one) for one in (model.potential.at(t), now.temperature, *works)])


def _samples_per_cycle(plan: Plan, times: np.ndarray) -> int | None:
    """After how many of these even `times` the driving repeats itself; None if it does not do so twice."""
    potential = models_of(plan)[0].potential
    if not plan.system.is_driven:
        return 1
    # A merge does not have the user's function.
    if (potential.moves and potential.expression is None) or len(times) < 2:
        return None
    # Irrational shares of the window cannot keep in step with the driving.
    shares = np.arange(1, 17) * (math.sqrt(5) - 1) / 2 % 1

    def repeats(period: float) -> bool:
        probes = times[0] + np.r_[0, shares, 1] * (times[-1] - times[0] - period)
        pairs = ((_driving(plan, t), _driving(plan, t + period)) for t in probes)
        return all(np.abs(now - later).max() <= 1e-6 * plan.system.temperature for now, later in pairs)

    cycles = range(1, min(len(times) // 2, _LONGEST_CYCLE) + 1)
    return next((cycle for cycle in cycles if repeats(times[cycle] - times[0])), None)


def _size_of_field(stored: Stored) -> float:
    squares = stored["density_mean"][-1] ** 2 + np.nan_to_num(stored["density_variance"][-1])
    return float(np.sqrt(squares.mean()))


def read_window(plan: Plan, stored: Stored, modes: LongModes) -> Window | None:
    """Under periodic driving, each row is the average over a whole cycle."""
    schedule, moves = plan.schedule, plan.system.is_driven
    samples = range(schedule.first_stationary or 0, schedule.even_samples if moves else len(schedule.times))
    samples = samples[:: max(1, math.ceil(len(samples) / _MOST_SAMPLES))]
    cycle = _samples_per_cycle(plan, schedule.times[samples])
    if cycle is None:
        return None
    samples = samples[: len(samples) - len(samples) % cycle]

    def read(variable: Any, reduce: Any = np.asarray) -> np.ndarray:
        pieces = blocks(samples, 8 * math.prod(variable.shape[1:]))
        rows = np.concatenate([reduce(variable[piece.start : piece.stop : piece.step]) for piece in pieces])
        return rows.reshape(-1, cycle, *rows.shape[1:]).mean(axis=1)

    no_energy = np.zeros(len(samples) // cycle)
    return Window(
        trajectories=int(stored["sample_count"][-1]),  # early samples of a checkpoint can hold more
        times=read(schedule.times),
        mean=read(stored["density_mean"], modes.amplitudes),
        structure=read(stored["structure_factor"], modes.pick),
        structure_error=read(stored["structure_factor_error"], modes.pick),
        energy=read(stored["free_energy_mean"]) if plan.system.has_energy else no_energy,
        energy_variance=read(stored["free_energy_variance"]) if plan.system.has_energy else no_energy,
        pooled_error=modes.pick(stored["stationary_structure_factor_error"][()]),
        least_size=_size_of_field(stored) if plan.system.box.is_signed else 0.0,
    )
