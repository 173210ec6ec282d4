"""Electrolytes for the tests, and Poisson's equation as a dense matrix, apart from the package's transforms."""

import functools

import numpy as np

# Both kinds of side, an electrode and a reservoir that change, a field, fixed charge, a solid and thin cells.
CELL = {
    "cells": 10,
    "species": {
        "a": {"density": "17 + 12*sin(x)", "charge": 1},
        "b": {"density": 8.0, "charge": -2, "diffusion": 0.5},
    },
    "x_low": "no-flux",
    "x_high": {"density": {"a": 16.0, "b": 8.0}},
    "electrostatics": {
        "bjerrum_length": 5e-4,
        "field": "0.1*cos(t)",
        "fixed_charge": "0.2*x",
        "x_low": {"potential": "0.5*sin(3*t)"},
        "x_high": {"potential": "0.1 - 0.2*t"},
    },
    "end": 1.1,
    "step": 0.02,
    "sample_every": 0.2,
    "trajectories": 21,
}


def salt(density, screening, **electrostatics):
    """Of 1:1, with that inverse Debye length."""
    return {
        "species": {"plus": {"density": density, "charge": 1}, "minus": {"density": density, "charge": -1}},
        "electrostatics": {"bjerrum_length": screening**2 / (8 * np.pi * density)} | electrostatics,
    }


def green(shape, spacing, kinds):
    """The inverse of −∇². The kind of an axis is "periodic", or for each end "0" if grounded and else "|"."""
    total = 0.0
    for axis, (cells, dx, kind) in enumerate(zip(shape, spacing, kinds, strict=True)):
        line = 2 * np.eye(cells) - np.eye(cells, k=1) - np.eye(cells, k=-1)
        for end in (0, -1):
            if kind == "periodic":
                line[end, -1 - end] -= 1
            else:
                line[end, end] += 1 if kind[end] == "0" else -1
        factors = [line / dx**2 if other == axis else np.eye(count) for other, count in enumerate(shape)]
        total = total + functools.reduce(np.kron, factors)
    return np.linalg.pinv(total, 1e-11, hermitian=True)
