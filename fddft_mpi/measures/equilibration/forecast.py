"""The bias that linear theory predicts from the start."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.measures.equilibration.relaxation import diffusion_time, slowest_time
from fddft_mpi.measures.equilibration.window import (
    TOLERATED_BIAS,
    LongModes,
    Window,
    profile_change,
)
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import start_variance
from fddft_mpi.theory.variances import PROPAGATOR_CELLS, hopping_rates, uniform_structure_factor

_GLARING_BIAS = 0.1


@dataclass(frozen=True)
class Forecast:
    """What linear theory expects of the long modes, as [sample][mode]. The last row is the settled state."""

    relaxation_time: float
    mean: np.ndarray
    structure: np.ndarray
    exact: bool = True


def _rounding_variance(plan: Plan, weights: np.ndarray) -> np.ndarray:
    """Of the complex sum `weights` @ counts, in a start that is not sampled."""
    if not plan.rounds_start:
        return np.zeros(weights.shape[:-1])
    expected = plan.model.initial.ravel() * plan.grid.cell_volume
    rounded = plan.engine.rounded_cells(plan.settings.scheme, expected)
    return start_variance(expected, rounded, np.stack([weights.real, weights.imag])).sum(axis=0)


def start_structure(plan: Plan, modes: LongModes) -> np.ndarray:
    """S(k) at t = 0. Rounding keeps running sums, so on a large grid it leaves the slowest waves almost still."""
    model, count = plan.model, len(modes.indices[0])
    if plan.settings.initial.sample != "none":
        return np.full(count, model.initial.mean())
    if model.grid.cells > PROPAGATOR_CELLS or not plan.rounds_start:
        return np.zeros(count)
    return _rounding_variance(plan, modes.waves()) / modes.volume


def _uniform_forecast(plan: Plan, modes: LongModes, times: np.ndarray) -> Forecast | None:
    model, density = plan.model, float(plan.model.initial.mean())
    start = start_structure(plan, modes)
    later = np.append(times, np.inf)[:, None]
    if (structure := uniform_structure_factor(model)) is not None and model.grid.cells > 1:
        settled = modes.pick(structure)[1:]
        rates = (
            model.diffusion * model.mobility_at(density) * modes.pick(model.grid.laplacian())[1:] / settled
        )
        decay = np.exp(-rates * later)
        mean = modes.amplitudes(model.initial[None]) * np.insert(decay, 0, 1, axis=1)
        return Forecast(
            1 / rates.min(), mean, np.insert(settled + (start[1:] - settled) * decay**2, 0, 0, axis=1)
        )
    flat = not (np.ptp(model.potential.at(0)) or model.force.acts or np.ptp(model.initial))
    flat &= model.diffusion_shares is None
    balanced = all(math.isclose(rho, density) for rho in model.reservoirs.values())
    if all(model.grid.periodic) or not (
        flat and balanced and density and model.bulk.diffusivity(density) > 0
    ):
        return None
    time, settled = (
        diffusion_time(model, density),
        model.temperature * density / model.bulk.diffusivity(density),
    )
    # The slowest standing wave makes up at least a third of some Fourier mode.
    structure = settled + (start[:2][-1] - settled) * np.exp(-2 * later / time) / 3
    return Forecast(time, np.full(later.shape, density), structure, exact=not model.interacts)


def _independent_forecast(plan: Plan, modes: LongModes, times: np.ndarray) -> Forecast | None:
    """The exact moments of an ideal gas, in any fixed potential and between any sides."""
    from scipy.linalg import expm

    model, grid, sample = plan.model, plan.grid, plan.settings.initial.sample
    rates, inflow = hopping_rates(model, 0.0)
    if (slowest := slowest_time(model, rates)) is None:
        return None
    # The inflow is one more cell, which never empties.
    generator = np.block([[rates, inflow[:, None]], [np.zeros((1, grid.cells + 1))]])
    particles = model.initial.ravel() * grid.cell_volume
    propagator = functools.cache(lambda interval: expm(generator * interval))
    carried = [np.pad(modes.waves(), ((0, 0), (0, 1)))]
    for interval in [*np.diff(times, prepend=0.0), 20 * slowest]:
        carried.append(carried[-1] @ propagator(float(f"{interval:.8g}")))
    # What a particle that starts in each cell adds to each mode, as [sample][mode][cell]; and the inflow's part.
    weights, entered = np.array(carried)[1:, :, :-1], np.array(carried)[1:, :, -1]
    own = weights @ particles
    means = own + entered
    # What is known of the start lowers the variance from Poisson's.
    variances = np.broadcast_to(means[:, :1].real, means.shape)
    if sample == "none":
        variances = variances - np.abs(weights) ** 2 @ particles + _rounding_variance(plan, weights)
    elif sample == "multinomial":
        variances = variances - np.abs(own) ** 2 / (particles.sum() or 1)
    structure = variances / modes.volume
    if not model.reservoirs:
        structure[:, 0] = 0.0
    return Forecast(slowest, means / modes.volume, structure)


def make_forecast(plan: Plan, modes: LongModes, times: np.ndarray) -> Forecast | None:
    model = plan.model
    # A case does not say how its dumps started or moved, nor how its states scatter.
    if not plan.engine.simulates or plan.settings.initial.states or model.is_driven:
        return None
    if model.mass or model.box.is_signed:  # the drift that the estimates show must do
        return None
    uniform = _uniform_forecast(plan, modes, times)
    small_gas = model.bulk.ideal_weight and not model.interacts and model.grid.cells <= PROPAGATOR_CELLS
    if small_gas and not (uniform and all(model.grid.periodic)):
        return _independent_forecast(plan, modes, times)
    return uniform


def forecast_bias(plan: Plan, forecast: Forecast, window: Window, volume: float) -> float:
    """The largest bias that is worth a warning, or 0. One that drowns in the error is not, unless glaring."""
    mean, density = forecast.mean[:-1], max(forecast.mean[-1, 0].real, window.density)
    biases = profile_change(mean.mean(axis=0) - forecast.mean[-1], density)
    variance = window.structure.mean(axis=0)[: len(biases)] / (volume * window.trajectories)
    errors = profile_change(np.sqrt(variance), density)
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
    return float(
        biases[biases > np.fmax(TOLERATED_BIAS, np.fmin(errors / 2, _GLARING_BIAS))].max(initial=0.0)
    )
