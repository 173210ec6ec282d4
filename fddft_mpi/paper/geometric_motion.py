"""Errors of the solver's own integrators on geometric Brownian motion, dρ = −ρ dt − ρ dW/2 from ρ = 1 to t = 1."""

from collections.abc import Callable, Sequence

import numpy as np

from fddft_mpi.case.loading import load_case
from fddft_mpi.engines.fields.stepper import Stepper

_NODES = 7


def _step(paths: int, integrator: str, theta: float) -> Callable[[np.ndarray, np.ndarray, float], np.ndarray]:
    """A path is one cell that drains into an empty reservoir, with noise linear in ρ. Nothing moves along y."""
    sections = {
        "grid": {"cells": [1, paths], "length": [1, paths * 1e9], "cross_section": 1e-9},
        "boundary": {"x_low": "no-flux", "x_high": {"density": 0.0}},
        "initial": {"density": 1.0},
        "scheme": {
            "noise": "forward",
            "integrator": integrator,
            "theta": theta,
            "reservoir_at": "ghost-cell",
        },
        "time": {"end": 1.0},
    }
    stepper = Stepper(load_case(sections))
    stepper.parts.noise_scale[:] = 0.5, 0.0
    stepper.make_noise_linear()
    return lambda rho, xi, h: stepper.step(rho, stepper.pad_draws(np.stack([[xi], [xi]])[None]), h)


def strong_errors(integrator: str, theta: float, counts: Sequence[int], paths: int = 1000) -> list[float]:
    """⟨|ρ − exact|⟩ for each number of steps, on the same Brownian paths."""
    step, finest = _step(paths, integrator, theta), max(counts)
    increments = np.random.default_rng(0).normal(size=(finest, paths)) / np.sqrt(finest)
    truth, errors = np.exp(-1 - 0.125 - 0.5 * increments.sum(axis=0)), []
    for count in counts:
        rho = np.ones((1, paths))
        for increment in increments.reshape(count, -1, paths).sum(axis=1):
            rho = step(rho, increment * np.sqrt(count), 1 / count)
        errors.append(float(np.abs(rho - truth).mean()))
    return errors


def weak_errors(integrator: str, theta: float, counts: Sequence[int], power: int) -> list[float]:
    """|⟨ρᵖ⟩ − exact|. The equation is linear, so this follows from one step, which quadrature averages exactly."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    step, truth = _step(_NODES, integrator, theta), np.exp(-power + power * (power - 1) / 8)
    moments = [
        np.average(step(np.ones((1, _NODES)), nodes, 1 / n)[0] ** power, weights=weights) ** n for n in counts
    ]
    return [float(abs(moment - truth)) for moment in moments]
