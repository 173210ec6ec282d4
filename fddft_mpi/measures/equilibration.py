"""Whether `time.equilibrate` was too early, and what it should be. docs/results.md gives the method."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.model import Model, Potential
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.row_store import blocks
from fddft_mpi.theory.variances import PROPAGATOR_CELLS, hopping_rates, uniform_structure_factor

TOPIC = "Early averaging:"
FALSE_ALARM = 5e-4  # for all the comparisons of a file together
TOLERATED_BIAS, GLARING_BIAS = 0.01, 0.1
_LEFT_OVER = 0.002  # of the transient, at the time that is offered
_LONGEST_MODES, _MOST_SAMPLES, _LONGEST_CYCLE = 16, 512, 128
_MANY_TRAJECTORIES = 32  # enough to trust the error of a variance
_ROUNDING = 1e-9

# A results file, or anything else that gives arrays by the names of its variables.
Stored = Mapping[str, Any]


class _LongModes:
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

    def amplitudes(self, fields: np.ndarray) -> np.ndarray:
        """Of `fields` [row][space]. Each axis is pruned before the next is transformed."""
        places: list[Any] = []
        for axis in range(self._grid.axes, 0, -1):
            needed, place = np.unique(self.indices[axis - 1], return_inverse=True)
            fields = (np.fft.fft if places else np.fft.rfft)(fields, axis=axis).take(needed, axis)
            places.insert(0, place)
        return fields[(slice(None), *places)] / self._grid.cells


@dataclass(frozen=True)
class _Window:
    """What was measured from `time.equilibrate` on, as [sample] or [sample][mode]."""

    trajectories: int
    times: np.ndarray
    mean: np.ndarray
    structure: np.ndarray
    structure_error: np.ndarray
    energy: np.ndarray
    energy_variance: np.ndarray
    pooled_error: np.ndarray  # of the stationary S(k)

    @property
    def density(self) -> float:
        return float(self.mean[:, 0].real.mean())


@dataclass(frozen=True)
class _Drift:
    bias: float
    subject: str
    series: np.ndarray
    speed: int = 1  # what is quadratic in a mode relaxes twice as fast


@dataclass(frozen=True)
class _Forecast:
    """What linear theory expects of the long modes, as [sample][mode]. The last row is the settled state."""

    relaxation_time: float
    mean: np.ndarray
    structure: np.ndarray
    exact: bool = True


def _counts_particles(plan: Plan) -> bool:
    return plan.engine.whole_counts


def _samples_per_cycle(plan: Plan, times: np.ndarray) -> int | None:
    """After how many of these even `times` the potential repeats itself; None if it does not do so twice."""
    potential = plan.model.potential
    if not potential.moves:
        return 1
    if potential.expression is None or len(times) < 2:  # a merge does not have the user's function
        return None
    # Irrational shares of the window cannot keep in step with the driving.
    shares = np.arange(1, 17) * (math.sqrt(5) - 1) / 2 % 1

    def repeats(period: float) -> bool:
        probes = times[0] + np.r_[0, shares, 1] * (times[-1] - times[0] - period)
        pairs = ((potential.at(t), potential.at(t + period)) for t in probes)
        return all(np.abs(now - later).max() <= 1e-6 * plan.model.temperature for now, later in pairs)

    cycles = range(1, min(len(times) // 2, _LONGEST_CYCLE) + 1)
    return next((cycle for cycle in cycles if repeats(times[cycle] - times[0])), None)


def _read_window(plan: Plan, stored: Stored, modes: _LongModes) -> _Window | None:
    """Under periodic driving, each row is the average over a whole cycle."""
    schedule, moves = plan.schedule, plan.model.potential.moves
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

    return _Window(
        trajectories=int(stored["sample_count"][-1]),  # early samples of a checkpoint can hold more
        times=read(schedule.times),
        mean=read(stored["density_mean"], modes.amplitudes),
        structure=read(stored["structure_factor"], modes.pick),
        structure_error=read(stored["structure_factor_error"], modes.pick),
        energy=read(stored["free_energy_mean"]),
        energy_variance=read(stored["free_energy_variance"]),
        pooled_error=modes.pick(stored["stationary_structure_factor_error"][()]),
    )


def _tail(ratio: np.ndarray, freedom_above: Any, freedom_below: Any) -> np.ndarray:
    """The chance that a ratio of variances is this large."""
    from scipy.special import fdtrc

    return fdtrc(freedom_above, freedom_below, ratio)


class _Comparisons:
    """Holds a leading stretch of the window against its second half. The errors are upper bounds."""

    def __init__(self, plan: Plan, window: _Window, volume: float) -> None:
        self._plan, self._window, self._volume = plan, window, volume
        self._count, self._samples = window.trajectories, len(window.times)
        self._half = self._samples // 2
        self._stretches = [self._half >> halvings for halvings in range(self._half.bit_length())]
        self._level = FALSE_ALARM / (len(self._stretches) * (3 * window.mean.shape[1] + 1))
        # Trajectories can agree exactly by a conservation law, or by chance where particles are whole.
        floor = volume * (_ROUNDING * window.density) ** 2 + _counts_particles(plan) / (volume * self._count)
        self._structure = np.nan_to_num(window.structure) + floor

    def _means_differ(self, change: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """`variance` is that of one trajectory at one time, which no average over time can exceed."""
        plan = self._plan
        if self._count == 1:
            return np.full(change.shape, not plan.is_noisy and plan.settings.initial.sample == "none")
        # A current or inertia carries waves along, so the stretches can be anticorrelated.
        carried = any(plan.model.force) or plan.model.potential.moves or not plan.engine.simulates
        # Samples either renew the estimate of the variance, or are so alike that the change is small too.
        freedom = (self._count - 1) * min(self._half, 4)
        return _tail(change**2 * self._count / ((4 if carried else 2) * variance), 1, freedom) < self._level

    def _structure_freedom(self, samples: int) -> np.ndarray:
        """The fewest degrees of freedom that S(k) can have when averaged over so many samples."""
        window, count = self._window, self._count
        measured = 2 * (self._structure**2).mean(axis=0) / (window.structure_error**2).mean(axis=0)
        # Of a Gaussian mode, count − 1 are certain. Heavy tails take some away.
        single = np.fmin(measured, count - 1)
        if count < _MANY_TRAJECTORIES:
            return single
        doubt = 1 + 8 / math.sqrt(count)  # errors are estimates too
        single = np.fmax(single, np.fmin(measured / doubt, 2 * (count - 1)))
        pooled = 2 * (self._structure.mean(axis=0) / window.pooled_error) ** 2 / doubt
        return np.fmax(single, samples / (1 / single + self._samples / pooled))

    def _early_and_late(self, series: np.ndarray, stretch: int) -> tuple[np.ndarray, np.ndarray]:
        return series[:stretch].mean(axis=0), series[-self._half :].mean(axis=0)

    def _of_density(self, stretch: int) -> Iterator[_Drift]:
        window, share = self._window, stretch / self._samples
        change = np.abs(np.subtract(*self._early_and_late(window.mean, stretch)))
        variance = self._structure.mean(axis=0) / self._volume
        bias = share * _profile_change(change, window.density)
        if self._plan.is_noisy:  # a mean that moves is pooled as if it were a fluctuation
            bias = np.maximum(bias, share * (1 - share) * change**2 / variance)
        if (matters := bias > TOLERATED_BIAS).any():
            for mode in np.flatnonzero(matters & self._means_differ(change, variance)):
                subject = "the mean density profile" if mode else "the number of particles"
                yield _Drift(bias[mode], subject, window.mean[:, mode])

    def _of_structure(self, stretch: int) -> Iterator[_Drift]:
        early, late = self._early_and_late(self._structure, stretch)
        bias = stretch / self._samples * np.abs(early / late - 1)
        if (matters := bias > TOLERATED_BIAS).any():
            chance = _tail(
                early / late, self._structure_freedom(stretch), self._structure_freedom(self._half)
            )
            for mode in np.flatnonzero(matters & (np.minimum(chance, 1 - chance) < self._level)):
                yield _Drift(bias[mode], "S(k) of a long wave", self._structure[:, mode], speed=2)

    def _of_energy(self, stretch: int) -> Iterator[_Drift]:
        window, model, share = self._window, self._plan.model, stretch / self._samples
        change = np.abs(np.subtract(*self._early_and_late(window.energy, stretch)))
        variance = window.energy_variance.mean() + model.temperature**2 / self._count
        # Each cell's fluctuations hold T/2. A reservoir adds μN, so the change must also show beside the scatter.
        bias = share * np.minimum(change / (model.grid.cells * model.temperature / 2), change**2 / variance)
        if bias > TOLERATED_BIAS and self._means_differ(change, variance):
            yield _Drift(bias, "the free energy", window.energy, speed=2)

    def drifts(self) -> list[_Drift]:
        """The free energy comes in only if no mode drifts, since it tells less of the relaxation time."""
        found = [drift for stretch in self._stretches for drift in self._of_density(stretch)]
        if not self._plan.is_noisy or self._count == 1:
            return found
        found += [drift for stretch in self._stretches for drift in self._of_structure(stretch)]
        return found or [drift for stretch in self._stretches for drift in self._of_energy(stretch)]


def _profile_change(amplitudes: np.ndarray, density: float) -> np.ndarray:
    """The height of each wave over the mean density. All but k = 0 have a twin at −k."""
    return np.abs(amplitudes) * np.where(np.arange(len(amplitudes)), 2, 1) / density


def _diffusion_time(model: Model, density: float) -> float:
    """Of the longest wave that the sides allow, in a uniform fluid."""
    grid, lowest, waves = model.grid, 0.0, []
    for axis, (cells, dx) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
        if open_ends := sum((axis, end) in model.reservoirs for end in (0, 1)):
            lowest += (2 / dx * math.sin(math.pi * open_ends / (4 * cells + 2 * open_ends))) ** 2
        elif cells > 1:
            waves.append((2 / dx * math.sin(math.pi * (1 + grid.periodic[axis]) / (2 * cells))) ** 2)
    diffusivity = float(model.bulk.diffusivity(max(density, model.floor)))
    return 1 / (
        (diffusivity if diffusivity > 0 else model.temperature) * (lowest or min(waves, default=math.inf))
    )


def _slowest_time(model: Model, rates: np.ndarray) -> float | None:
    """Of one particle that hops at `rates`. None if it is lost in rounding."""
    decays = np.sort(-np.linalg.eigvals(rates).real)[0 if model.reservoirs else 1 :]
    return 1 / decays[0] if len(decays) and decays[0] > _ROUNDING * decays[-1] else None


def _crossing_time(model: Model, t: float) -> float:
    """The slowest relaxation of one particle along an axis, in the potential of mean force. It sees barriers."""
    grid, times = model.grid, []
    potential = np.where(model.solid, np.inf, model.potential.at(t) / model.temperature)
    for axis, cells in enumerate(grid.shape):
        reservoirs = {(0, end): rho for (along, end), rho in model.reservoirs.items() if along == axis}
        if cells > 2 * PROPAGATOR_CELLS or (model.reservoirs and not reservoirs):
            continue
        slabs, own = np.moveaxis(potential, axis, 0).reshape(cells, -1), slice(axis, axis + 1)
        lowest = slabs.min(axis=1)
        profile = model.temperature * (lowest - np.log(np.exp(lowest[:, None] - slabs).mean(axis=1)))
        shut = np.isinf(lowest)
        line = Grid((cells,), grid.spacing[own], grid.centres[own], grid.periodic[own], grid.cell_volume)
        reduced = replace(
            model,
            grid=line,
            potential=Potential(line, shut, fixed=np.where(shut, 0.0, profile)),
            force=model.force[own],
            reservoirs=reservoirs,
        )
        rates = hopping_rates(reduced, t)[0][np.ix_(~shut, ~shut)]
        times.append(_slowest_time(reduced, rates) or 0.0)
    # An open box fills by the quickest way in.
    return min(times, default=0.0) if model.reservoirs else max(times, default=0.0)


def _uniform_forecast(plan: Plan, modes: _LongModes, times: np.ndarray) -> _Forecast | None:
    model, density = plan.model, float(plan.model.initial.mean())
    start = density * (plan.settings.initial.sample != "none")
    if _counts_particles(plan) and not start:
        start = float(_rounding_variance(model).mean()) / model.grid.cell_volume
    later = np.append(times, np.inf)[:, None]
    if (structure := uniform_structure_factor(model)) is not None and model.grid.cells > 1:
        settled = modes.pick(structure)[1:]
        rates = model.temperature * density * modes.pick(model.grid.laplacian())[1:] / settled
        decay = np.exp(-rates * later)
        mean = modes.amplitudes(model.initial[None]) * np.insert(decay, 0, 1, axis=1)
        return _Forecast(
            1 / rates.min(), mean, np.insert(settled + (start - settled) * decay**2, 0, 0, axis=1)
        )
    flat = not (np.ptp(model.potential.at(0)) or any(model.force) or np.ptp(model.initial))
    balanced = all(math.isclose(rho, density) for rho in model.reservoirs.values())
    if all(model.grid.periodic) or not (
        flat and balanced and density and model.bulk.diffusivity(density) > 0
    ):
        return None
    time, settled = (
        _diffusion_time(model, density),
        model.temperature * density / model.bulk.diffusivity(density),
    )
    # The slowest standing wave makes up at least a third of some Fourier mode.
    structure = settled + (start - settled) * np.exp(-2 * later / time) / 3
    return _Forecast(time, np.full(later.shape, density), structure, exact=not model.interacts)


def _rounding_variance(model: Model) -> np.ndarray:
    fraction = model.initial.ravel() * model.grid.cell_volume % 1
    return fraction * (1 - fraction)


def _independent_forecast(plan: Plan, modes: _LongModes, times: np.ndarray) -> _Forecast | None:
    """The exact moments of an ideal gas, in any fixed potential and between any sides."""
    from scipy.linalg import expm

    model, grid, sample = plan.model, plan.model.grid, plan.settings.initial.sample
    rates, inflow = hopping_rates(model, 0.0)
    if (slowest := _slowest_time(model, rates)) is None:
        return None
    # The inflow is one more cell, which never empties.
    generator = np.block([[rates, inflow[:, None]], [np.zeros((1, grid.cells + 1))]])
    particles = model.initial.ravel() * grid.cell_volume
    known = particles - _counts_particles(plan) * _rounding_variance(model)
    waves = modes.amplitudes(np.eye(grid.cells).reshape(-1, *grid.shape)).T * grid.cells
    propagator = functools.cache(lambda interval: expm(generator * interval))
    carried, means, variances = np.pad(waves, ((0, 0), (0, 1))), [], []
    for interval in [*np.diff(times, prepend=0.0), 20 * slowest]:
        carried = carried @ propagator(float(f"{interval:.8g}"))
        own = carried[:, :-1] @ particles
        means.append(own + carried[:, -1])
        # What is known of the start lowers the variance from Poisson's.
        if sample == "none":
            variances.append(means[-1][0].real - np.abs(carried[:, :-1]) ** 2 @ known)
        else:
            variances.append(
                means[-1][0].real - (sample == "multinomial") * np.abs(own) ** 2 / (particles.sum() or 1)
            )
    structure = np.array(variances) / modes.volume
    structure[:, 0] *= bool(model.reservoirs)
    return _Forecast(slowest, np.array(means) / modes.volume, structure)


def _forecast(plan: Plan, modes: _LongModes, times: np.ndarray) -> _Forecast | None:
    model = plan.model
    if (
        not plan.engine.simulates or model.potential.moves
    ):  # a case does not say how its dumps started or moved
        return None
    uniform = _uniform_forecast(plan, modes, times)
    small_gas = model.bulk.ideal_weight and not model.interacts and model.grid.cells <= PROPAGATOR_CELLS
    if small_gas and not (uniform and all(model.grid.periodic)):
        return _independent_forecast(plan, modes, times)
    return uniform


def _forecast_bias(plan: Plan, forecast: _Forecast, window: _Window, volume: float) -> float:
    """The largest bias that is worth a warning, or 0. One that drowns in the error is not, unless glaring."""
    mean, density = forecast.mean[:-1], max(forecast.mean[-1, 0].real, window.density)
    biases = _profile_change(mean.mean(axis=0) - forecast.mean[-1], density)
    variance = window.structure.mean(axis=0)[: len(biases)] / (volume * window.trajectories)
    errors = _profile_change(np.sqrt(variance), density)
    if plan.is_noisy:
        settled = np.where(forecast.structure[-1] > 1e-6 * density, forecast.structure[-1], np.nan)
        pooled = forecast.structure[:-1].mean(axis=0) + volume * mean.var(axis=0)
        # A forecast of the slowest wave alone does not say which mode holds it.
        error = (
            window.pooled_error if len(biases) == len(window.pooled_error) else window.pooled_error[:2].max()
        )
        biases, errors = np.r_[biases, np.abs(pooled / settled - 1)], np.r_[errors, error / settled]
    elif window.trajectories == 1:
        errors = np.zeros_like(errors)
    return float(biases[biases > np.fmax(TOLERATED_BIAS, np.fmin(errors / 2, GLARING_BIAS))].max(initial=0.0))


def _fitted_time(times: np.ndarray, drift: _Drift) -> float:
    """Of the exponential that fits best. A straight line only shows that the run is too short."""
    candidates = np.geomspace((times[1] - times[0]) / 2, 2 * times[-1], 64)
    if len(times) < 4:
        return float(times[-1])
    curves = np.exp((times[0] - times) / candidates[:, None])
    curves -= curves.mean(axis=1, keepdims=True)
    fits = np.abs(curves @ (drift.series - drift.series.mean())) / np.linalg.norm(curves, axis=1)
    return float(drift.speed * candidates[fits.argmax()])


def _relaxations_needed(
    plan: Plan, window: _Window, distance: np.ndarray, structure: np.ndarray, volume: float
) -> float:
    """How many relaxation times it takes until modes that start `distance` from their goal do no harm."""
    height = _profile_change(distance, window.density or plan.model.densest_start).max()
    # A variance starts wrong by about its own size, and then holds the square of what is left of the distance.
    scatter = structure > 1e-6 * window.density
    variance = (
        (volume * np.abs(distance) ** 2 / structure)[scatter].max(initial=0.0) if plan.is_noisy else 0.0
    )
    return math.log(np.nanmax([height / _LEFT_OVER, math.sqrt((1 + variance) / _LEFT_OVER)]))


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit * (1 - _ROUNDING)) * unit


def _remedy(
    plan: Plan,
    stored: Stored,
    modes: _LongModes,
    window: _Window,
    forecast: _Forecast | None,
    drifts: list[_Drift],
) -> str:
    time, start = plan.settings.time, float(window.times[0])
    fitted = max((_fitted_time(window.times, drift) for drift in drifts), default=0.0)
    if forecast and forecast.exact:
        relaxation = forecast.relaxation_time
    else:
        relaxation = max(
            _diffusion_time(plan.model, window.density), _crossing_time(plan.model, start), fitted
        )
    initial = modes.amplitudes(stored["density_mean"][:1])[0]
    if forecast and forecast.mean.shape[1] == len(initial):
        distance, structure = initial - forecast.mean[-1], forecast.structure[-1]
    else:
        distance = (initial - window.mean[-1]) / -math.expm1(-time.end / relaxation)
        structure = np.nan_to_num(window.structure.mean(axis=0), nan=window.density)
    wait = relaxation * _relaxations_needed(plan, window, distance, structure, modes.volume)
    if plan.model.potential.moves:  # it may have changed its ways just before the window
        wait += start
    if drifts and wait < 1.5 * start:  # the theory has missed something slow
        wait = max(2 * start, start + 3 * fitted)
    offer, length = _rounded_up(wait), time.end - start
    if time.end - offer >= max(length / 2, relaxation):
        return f"Set time.equilibrate = {offer:g}."
    end = _rounded_up(offer + max(length, 2 * relaxation))
    return f"Set time.equilibrate = {offer:g}, and raise time.end to {end:g}."


@np.errstate(all="ignore")
def equilibration_warnings(plan: Plan, stored: Stored) -> list[str]:
    """At most one, from the estimates that are `stored`. A file without stationary statistics has none."""
    if "stationary_mean" not in stored:
        return []
    modes = _LongModes(plan.model.grid)
    window = _read_window(plan, stored, modes)
    if window is None:
        return []
    found = _Comparisons(plan, window, modes.volume).drifts() if len(window.times) > 1 else []
    drifts = sorted(found, key=lambda drift: -drift.bias)
    forecast = _forecast(plan, modes, window.times)
    if forecast and (bias := _forecast_bias(plan, forecast, window, modes.volume)):
        size = f"about {bias:.0%}" if bias < 1 else "more than 100%"
        evidence = (
            f"the slowest mode, which relaxes in t = {forecast.relaxation_time:.3g}, has not settled. Linear "
            f"theory puts the worst bias of the stationary statistics at {size}"
        )
    elif drifts:
        evidence = f"{drifts[0].subject} is still drifting, which biases the stationary statistics"
    else:
        return []
    remedy = _remedy(plan, stored, modes, window, forecast, drifts)
    return [f"{TOPIC} at time.equilibrate = {plan.settings.time.equilibrate:g}, {evidence}. {remedy}"]
