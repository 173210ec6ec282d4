"""Strong and weak errors on geometric Brownian motion, and the cost of a step."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fddft_mpi.case.loading import load_case
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.paper.drawing import look, order_of
from fddft_mpi.paper.evidence import Evidence, Run, Verdict
from fddft_mpi.paper.uniform_gas import INTEGRATORS
from fddft_mpi.plots.style import panels

TITLE = "Convergence and cost"
_STRONG_STEPS, _WEAK_STEPS, _CELLS = (64, 128, 256, 512), (8, 16, 32, 64), (20, 100, 500, 2500, 12_500)
_ORDER_TOLERANCE = 0.1


def runs(quick: bool) -> dict[str, Run]:
    return {}


def _seconds_a_step(scheme: dict[str, Any], cells: int, cell_steps: float) -> float:
    """For one trajectory, with enough particles that no step fails. The least processor time of three tries."""

    trajectories = 16 if cells < 1000 else 1
    steps = max(4, round(cell_steps / (cells * trajectories)))
    times = {"step": 0.1, "end": 0.1 * steps, "sample_every": 0.1 * steps}
    case = load_case({"grid": {"cells": cells, "length": cells}, "initial": {"density": 1e3}, "time": times})
    solver, tries = make_plan(case.replace(scheme).settings).propagator(), []
    for _ in range(3):
        state, began = solver.start(range(trajectories)), time.process_time()
        solver.advance(0, state, np.full(trajectories, np.nan), 0, steps)
        tries.append(time.process_time() - began)
    return min(tries) / (steps * trajectories)


def _measure(scheme: dict[str, Any], quick: bool) -> dict[str, list[float]]:
    from fddft_mpi.paper.geometric_motion import strong_errors, weak_errors

    method = scheme["scheme.integrator"], scheme.get("scheme.theta", 0.0)
    cell_steps = (1e5 if method[1] else 1e6) / (4 if quick else 1)
    return {
        "strong": strong_errors(*method, _STRONG_STEPS),
        "mean": weak_errors(*method, _WEAK_STEPS, 1),
        "square": weak_errors(*method, _WEAK_STEPS, 2),
        "cost": [_seconds_a_step(scheme, cells, cell_steps) for cells in _CELLS],
    }


def _near(order: float, wanted: float) -> bool:
    return abs(order - wanted) < _ORDER_TOLERANCE


def _judge(label: str, orders: dict[str, float]) -> Verdict:
    integrator, theta = INTEGRATORS[label]["scheme.integrator"], INTEGRATORS[label].get("scheme.theta")
    is_heun = integrator in ("heun", "split-heun")
    strong, weak = 0.5 if is_heun or integrator == "euler" else 1.0, 2.0 if integrator == "rk2" else 1.0
    # The noise has no part in the mean, which therefore has the order of the method without noise.
    of_mean = 2.0 if is_heun or integrator == "rk2" or theta == 0.5 else 1.0
    theory = all(map(_near, (orders["strong"], orders["mean"], orders["square"]), (strong, of_mean, weak)))
    measured = "strong order {strong:.2f}; weak order {mean:.2f} in ⟨ρ⟩ and {square:.2f} in ⟨ρ²⟩".format(
        **orders
    )
    if is_heun:
        return Verdict(label, measured, theory)
    highest = 2.0 if theta == 0.5 else weak
    claim = f"strong order {strong:g}; weak order {'1 to 2' if theta == 0.5 else f'{weak:g}'} in ⟨ρ⟩"
    paper = _near(orders["strong"], strong) and _near(orders["mean"], np.clip(orders["mean"], weak, highest))
    return Verdict(label, measured, theory, claim, paper)


def examine(evidence: Evidence) -> Iterator[Verdict]:
    table = evidence.remember(
        "convergence",
        lambda: {label: _measure(scheme, evidence.quick) for label, scheme in INTEGRATORS.items()},
    )
    strong_steps, weak_steps = 1 / np.array(_STRONG_STEPS), 1 / np.array(_WEAK_STEPS)
    along = {"strong": strong_steps, "mean": weak_steps, "square": weak_steps, "cost": _CELLS}
    titles = (
        "strong error",
        "weak error in ⟨ρ⟩",
        "weak error in ⟨ρ²⟩",
        "seconds a step",
    )
    figure, axes = panels(2, 2)
    for panel, (name, x), title in zip(axes, along.items(), titles, strict=True):
        for place, (label, row) in enumerate(table.items()):
            panel.loglog(x, row[name], linewidth=0.8, **look(place, label))
        panel.set(xlabel="cells" if name == "cost" else "step", ylabel=title)
        panel.set_xticks(x, [f"{value}" if name == "cost" else f"1/{1 / value:.0f}" for value in x])
        panel.set_xticks([], minor=True)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    caption = (
        "The solver's own integrators on geometric Brownian motion, and their cost on the ideal gas. Weak errors "
        f"come from quadrature, so they hold no sampling noise. An order agrees if it is within {_ORDER_TOLERANCE}."
    )
    evidence.save(figure, "convergence", caption)

    orders = {
        label: {name: order_of(x, row[name]) for name, x in along.items()} for label, row in table.items()
    }
    yield from (_judge(label, orders[label]) for label in table)
    powers = {"Euler, θ = 0": 1, "Milstein, θ = 0": 2, "Runge–Kutta": 3}
    yield Verdict(
        "Cost against the number of cells n",
        "; ".join(f"{label.split(',')[0]} n^{orders[label]['cost']:.2f}" for label in powers),
        claim="Euler n, Milstein n², Runge–Kutta n³",
        paper=all(round(orders[label]["cost"]) == power for label, power in powers.items()),
    )
