"""The paper's ideal gas in equilibrium: 40 cells at density ½, with steps of 0.1 Δx²."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fddft_mpi.case.case import Case
from fddft_mpi.case.loading import load_case
from fddft_mpi.engines.registry import FIELDS
from fddft_mpi.paper.evidence import PAPER_RULES, PAPER_SCHEME
from fddft_mpi.storage.results import Results
from fddft_mpi.theory.predictions import predictions

CELLS, DENSITY, PARTICLES_PER_CELL = 40, 0.5, 25
PHASES = 2 * np.pi * np.arange(1, CELLS // 2 + 1) / CELLS  # kΔx
OURS, HEUN, PAPERS = "our default", "Heun", "linear (the paper's choice)"


def _theta_family(integrator: str) -> dict[str, dict[str, Any]]:
    thetas = {"0": 0.0, "½": 0.5, "1": 1.0}
    return {
        f"{integrator.title()}, θ = {text}": {"scheme.integrator": integrator, "scheme.theta": theta}
        for text, theta in thetas.items()
    }


# With our flux and noise and no whole particles, which leaves the integrator's bias alone to be seen.
INTEGRATORS: dict[str, dict[str, Any]] = {
    label: scheme | PAPER_RULES
    for label, scheme in {
        "split-noise Heun": {"scheme.integrator": "split-heun"},
        HEUN: {"scheme.integrator": "heun"},
        "Runge–Kutta": {"scheme.integrator": "rk2"},
        **_theta_family("euler"),
        **_theta_family("milstein"),
    }.items()
}
# With the paper's flux and integrator.
NOISES: dict[str, dict[str, Any]] = {
    PAPERS if noise == "linear" else noise: PAPER_SCHEME | {"scheme.noise": noise}
    for noise in ("face", "linear", "forward", "parabolic", "upwind")
}


def run_name(scheme: Mapping[str, Any], *details: object) -> str:
    return "-".join(map(str, ["gas", *scheme.values(), *details]))


def gas(
    scheme: Mapping[str, Any],
    trajectories: int,
    steps: int,
    particles_per_cell: float = PARTICLES_PER_CELL,
    step: float = 0.1,
    samples: int = 100,
    lags: int = 0,
) -> Case:
    """`step` is in units of Δx². The start is drawn from the equilibrium of particles."""
    dx = particles_per_cell / DENSITY
    end = steps * step * dx**2
    sections = {
        "grid": {"cells": CELLS, "length": CELLS * dx},
        "initial": {"density": DENSITY, "sample": "multinomial"},
        "time": {"end": end, "step": step * dx**2, "sample_every": end / samples, "equilibrate": end / 4},
        "ensemble": {"trajectories": trajectories},
        "statistics": {"lags": lags},
    }
    return load_case(sections).replace(scheme)


def exact_variance(particles_per_cell: float = PARTICLES_PER_CELL) -> float:
    return DENSITY**2 / particles_per_cell * (1 - 1 / CELLS)


def deviation(results: Results) -> tuple[float, float]:
    """The stationary standard deviation of a cell over the exact one, and its error."""
    exact = exact_variance(results.attrs["particles_per_cell"])
    ratio = float(np.sqrt(results["spatial_correlation"][0] / exact))
    return ratio, float(results["spatial_correlation_error"][0] / exact / (2 * ratio))


def predicted_deviation(case: Case) -> float:
    """The same from the analysis of the scheme's linear step, which must be stable."""
    _, stepped = predictions(case.settings, FIELDS, [])
    return float(np.sqrt(np.asarray(stepped.spatial_correlation())[0] / exact_variance()))
