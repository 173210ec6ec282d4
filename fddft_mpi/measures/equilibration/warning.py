"""Weighs the measured drift and the forecast, and words the warning."""

import numpy as np

from fddft_mpi.measures.equilibration.advice import advice
from fddft_mpi.measures.equilibration.drift import Comparisons
from fddft_mpi.measures.equilibration.forecast import forecast_bias, make_forecast
from fddft_mpi.measures.equilibration.window import LongModes, Stored, read_window
from fddft_mpi.planning.plan import Plan

TOPIC = "Early averaging:"


@np.errstate(all="ignore")
def equilibration_warnings(plan: Plan, stored: Stored) -> list[str]:
    """At most one, from the estimates that are `stored`. A file without stationary statistics has none."""
    if "stationary_mean" not in stored or plan.species:
        return []
    modes = LongModes(plan.grid)
    window = read_window(plan, stored, modes)
    if window is None:
        return []
    found = Comparisons(plan, window, modes.volume).drifts() if len(window.times) > 1 else []
    drifts = sorted(found, key=lambda drift: -drift.bias)
    forecast = make_forecast(plan, modes, window.times)
    if forecast and (bias := forecast_bias(plan, forecast, window, modes.volume)):
        size = f"about {bias:.0%}" if bias < 1 else "more than 100%"
        evidence = (
            f"the slowest mode, which relaxes in t = {forecast.relaxation_time:.3g}, has not settled. Linear "
            f"theory puts the worst bias of the stationary statistics at {size}"
        )
    elif drifts:
        evidence = f"{drifts[0].subject} is still drifting, which biases the stationary statistics"
    else:
        return []
    remedy = advice(plan, stored, modes, window, forecast, drifts)
    return [f"{TOPIC} at time.equilibrate = {plan.settings.time.equilibrate:g}, {evidence}. {remedy}"]
