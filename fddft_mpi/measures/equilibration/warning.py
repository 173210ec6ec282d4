"""Weighs the measured drift and the forecast, and words the warning."""

import numpy as np

from fddft_mpi.measures.equilibration.advice import advice, waits
from fddft_mpi.measures.equilibration.drift import Comparisons, Drift
from fddft_mpi.measures.equilibration.forecast import Forecast, forecast_bias, make_forecast
from fddft_mpi.measures.equilibration.species import OfSpecies, species_forecasts
from fddft_mpi.measures.equilibration.window import LongModes, Stored, read_window
from fddft_mpi.planning.plan import Plan

TOPIC = "Early averaging:"


def _evidence(forecast: Forecast | None, bias: float, drifts: list[Drift]) -> str | None:
    if forecast and bias:
        size = f"about {bias:.0%}" if bias < 1 else "more than 100%"
        return (
            f"the slowest mode, which relaxes in t = {forecast.relaxation_time:.3g}, has not settled. Linear "
            f"theory puts the worst bias of the stationary statistics at {size}"
        )
    return (
        f"{drifts[0].subject} is still drifting, which biases the stationary statistics" if drifts else None
    )


@np.errstate(all="ignore")
def equilibration_warnings(plan: Plan, stored: Stored) -> list[str]:
    """At most one, from the estimates that are `stored`: of a mixture, for the species that takes longest.

    A file without stationary statistics has none.
    """
    if "stationary_mean" not in stored:
        return []
    modes, found = LongModes(plan.grid), []
    shares = [OfSpecies(stored, index) for index in range(len(plan.parts))] if plan.parts else [stored]
    windows = [window for own in shares if (window := read_window(plan, own, modes))]
    if not windows:
        return []
    times, names = windows[0].times, [f" for species {name}" for name in plan.species] or [""]
    forecasts = species_forecasts(plan, modes, times) if plan.parts else [make_forecast(plan, modes, times)]
    for part, name, own, window, forecast in zip(
        plan.parts or [plan], names, shares, windows, forecasts, strict=True
    ):
        if name and not window.density > 0:
            continue
        drifts = Comparisons(plan, window, modes.volume).drifts() if len(times) > 1 else []
        drifts.sort(key=lambda drift: -drift.bias)
        bias = forecast_bias(plan, forecast, window, modes.volume) if forecast else 0.0
        if evidence := _evidence(forecast, bias, drifts):
            found.append((waits(part, own, modes, window, forecast, drifts), name, evidence))
    if not found:
        return []
    longest, name, evidence = max(found)
    remedy = advice(plan, float(times[0]), *longest)
    return [f"{TOPIC} at time.equilibrate = {plan.settings.time.equilibrate:g}{name}, {evidence}. {remedy}"]
