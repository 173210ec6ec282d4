"""The values of `time.equilibrate` and `time.end` to offer."""

import math

import numpy as np

from fddft_mpi.measures.equilibration.drift import Drift
from fddft_mpi.measures.equilibration.forecast import Forecast
from fddft_mpi.measures.equilibration.relaxation import crossing_time, diffusion_time
from fddft_mpi.measures.equilibration.window import ROUNDING, LongModes, Stored, Window, profile_change
from fddft_mpi.planning.plan import Plan

_LEFT_OVER = 0.002  # of the transient, at the time that is offered


def _fitted_time(times: np.ndarray, drift: Drift) -> float:
    """Of the exponential that fits best. A straight line only shows that the run is too short."""
    candidates = np.geomspace((times[1] - times[0]) / 2, 2 * times[-1], 64)
    if len(times) < 4:
        return float(times[-1])
    curves = np.exp((times[0] - times) / candidates[:, None])
    curves -= curves.mean(axis=1, keepdims=True)
    fits = np.abs(curves @ (drift.series - drift.series.mean())) / np.linalg.norm(curves, axis=1)
    return float(drift.speed * candidates[fits.argmax()])


def _relaxations_needed(
    plan: Plan, window: Window, distance: np.ndarray, structure: np.ndarray, volume: float
) -> float:
    """How many relaxation times it takes until modes that start `distance` from their goal do no harm."""
    height = profile_change(distance, window.density or plan.model.densest_start).max()
    # A variance starts wrong by about its own size, and then holds the square of what is left of the distance.
    scatter = structure > 1e-6 * window.density
    variance = (
        (volume * np.abs(distance) ** 2 / structure)[scatter].max(initial=0.0) if plan.is_noisy else 0.0
    )
    return math.log(np.nanmax([height / _LEFT_OVER, math.sqrt((1 + variance) / _LEFT_OVER)]))


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit * (1 - ROUNDING)) * unit


def waits(
    plan: Plan,
    stored: Stored,
    modes: LongModes,
    window: Window,
    forecast: Forecast | None,
    drifts: list[Drift],
) -> tuple[float, float]:
    """Until one species has settled, and its relaxation time."""
    time, start = plan.settings.time, float(window.times[0])
    fitted = max((_fitted_time(window.times, drift) for drift in drifts), default=0.0)
    if forecast and forecast.exact:
        relaxation = forecast.relaxation_time
    else:
        model = plan.model.at(start)
        relaxation = max(diffusion_time(model, window.density), crossing_time(model, start), fitted)
    initial = modes.amplitudes(stored["density_mean"][:1])[0]
    if forecast and forecast.mean.shape[1] == len(initial):
        distance, structure = initial - forecast.mean[-1], forecast.structure[-1]
    else:
        distance = (initial - window.mean[-1]) / -math.expm1(-time.end / relaxation)
        structure = np.nan_to_num(window.structure.mean(axis=0), nan=window.density)
    wait = relaxation * _relaxations_needed(plan, window, distance, structure, modes.volume)
    if plan.model.is_driven:  # it may have changed its ways just before the window
        wait += start
    if drifts and wait < 1.5 * start:  # the theory has missed something slow
        wait = max(2 * start, start + 3 * fitted)
    return wait, relaxation


def advice(plan: Plan, start: float, wait: float, relaxation: float) -> str:
    time = plan.settings.time
    offer, length = _rounded_up(wait), time.end - start
    if time.end - offer >= max(length / 2, relaxation):
        return f"Set time.equilibrate = {offer:g}."
    end = _rounded_up(offer + max(length, 2 * relaxation))
    return f"Set time.equilibrate = {offer:g}, and raise time.end to {end:g}."
