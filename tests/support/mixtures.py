"""Mixtures for the tests, and their linear theory, written out apart from the package's."""

import numpy as np
from scipy import linalg, special

GAUSSIAN = {"model": "gaussian-core", "sigma": 1.2}
# Both kinds of term, reservoirs, a membrane, and cells that turn thin and thick.
BUSY = {
    "cells": 10,
    "species": {
        "a": {"density": "17 + 12*sin(x)", "potential": "0.5*cos(2*pi*x/10)"},
        "b": {"density": 4.0, "diffusion": 0.4, "potential": "where(4 < x < 5, inf, 0)"},
        "c": {"density": 40.0, "diffusion": "1 + x/20"},
    },
    "model": "custom",
    "excess": "0.004*a*c + 0.0002*b^3",
    "pair": {"a": {"b": GAUSSIAN | {"epsilon": 0.003}, "a": {"kernel": "0.01*exp(-r)"}}},
    "x": {"density": {"a": 20.0, "b": 3.0, "c": 40.0}},
    "end": 2.1,
    "step": 0.05,
    "sample_every": 0.25,
    "equilibrate": 0.5,
    "lags": 3,
    "trajectories": 21,
    "currents": True,
    "observables": {
        "overlap": {"integral": "a*b/rho", "keep": True},
        "q": {"through": {"x": 2.0}, "species": "b"},
        "all": {"through": {"x": 2.0}},
    },
}


def gaussian_spectrum(epsilon, sigma, phases, dx=1.0):
    """Of ε exp(−r²/σ²) on a line of cells, integrated over the other two directions and over each cell."""
    offsets = np.arange(-40, 41)
    edges = special.erf((offsets[:, None] + [-0.5, 0.5]) * dx / sigma)
    return epsilon * (np.pi * sigma**2) ** 1.5 / 2 * np.diff(edges)[:, 0] @ np.cos(np.outer(offsets, phases))


def linear_theory(densities, diffusions, response, squares, lags=(0.0,), temperature=1.0):
    """F[lag][a][b][mode] = exp(−At)S, where AS + SAᵀ = 2k² diag(Dρ). `response` is [mode][a][b]."""
    found = []
    for stiffness, square in zip(response, squares, strict=True):
        rates = (
            square
            * np.diag(diffusions)
            @ (np.eye(len(densities)) + np.diag(densities) @ stiffness / temperature)
        )
        structure = linalg.solve_continuous_lyapunov(
            rates, 2 * square * np.diag(np.multiply(diffusions, densities))
        )
        found.append([linalg.expm(-rates * lag) @ structure for lag in lags])
    return np.moveaxis(found, 0, -1)
