"""Soft pair potentials."""

import itertools

import numpy as np
import pytest

from fddft_mpi.engines.particles.engine import ParticleEngine
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_within_errors

GAUSSIAN = {"model": "gaussian-core", "epsilon": 0.7, "sigma": 0.8}
CUSP = {"model": "custom", "kernel": "-2*max(1 - r/1.5, 0)^2"}


@pytest.mark.parametrize(
    "keys",
    [
        GAUSSIAN | {"cells": 30, "density": 2.0, "cross_section": 3.0, "force": 0.4},
        GAUSSIAN | {"cells": 2, "density": 9.0},  # shorter than the range
        GAUSSIAN | {"cells": [9, 2], "density": 4.0, "cross_section": 2.0, "x": "no-flux"},
        GAUSSIAN | {"cells": [7, 6, 3], "density": 1.5, "y": "no-flux"},
        CUSP | {"cells": [7, 5], "density": "where(x < 2, 12, 0.3)"},
        CUSP | {"cells": [20, 20, 20], "density": "where(max(x, max(y, z)) < 2, 5, 0)"},  # wide boxes
    ],
)
def test_cell_lists_give_the_forces_of_all_pairs(keys):
    case = make_case(**keys)
    plan = plan_of(case)
    engine, grid = ParticleEngine(plan), plan.model.grid
    state = engine.start_state(range(1))
    swarm, positions, count = engine.swarms[0], state["positions"][0], int(state["count"][0])
    forces, swarm.count[0] = np.zeros_like(positions), count
    engine.crowd.pair_forces(positions, forces)

    x, truth = positions[:, :count].T, np.zeros((count, grid.axes))
    for image in itertools.product(*(range(-2, 3) if wraps else [0] for wraps in grid.periodic)):
        apart = x[:, None] - x + np.multiply(image, grid.shape)
        r = np.linalg.norm(apart, axis=2, keepdims=True)
        if keys["model"] == "custom":
            truth += (-4 / 1.5 * np.maximum(1 - r / 1.5, 0) * apart / np.maximum(r, 1e-300)).sum(axis=1)
        else:
            height = 0.7 * (np.pi * 0.64) ** ((3 - grid.axes) / 2)
            truth += (2 * height / 0.64 * np.exp(-(r**2) / 0.64) * apart).sum(axis=1)
    truth = truth / case.grid.cross_section + case.fluid.force
    np.testing.assert_allclose(forces[:, :count].T, truth, rtol=0, atol=1e-3 * np.abs(truth).max())


def test_a_dense_gaussian_core_has_the_same_structure_factor_by_particles_and_by_fields(run, particles):
    keys = {"model": "gaussian-core", "epsilon": 0.5, "cells": 32, "length": 8.0, "density": 1.0}
    keys |= {"cross_section": 20.0, "positivity": "signed", "sample": "multinomial", "lags": 0}
    case = make_case(**keys, end=21.0, equilibrate=1.0, sample_every=0.1, trajectories=16)
    ours, theirs = (
        particles(case.replace({"time.step": 0.1})),
        run(case.replace({"ensemble.trajectories": 128, "scheme.integrator": "heun"})),
    )
    name, modes = "stationary_structure_factor", slice(1, None)
    error = np.hypot(ours[f"{name}_error"], theirs[f"{name}_error"])
    assert theirs[name][1] < 0.35, "an ideal gas would have 1"
    assert_within_errors(ours[name][modes], error[modes], theirs[name][modes])
