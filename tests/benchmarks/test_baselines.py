"""A ratio means nothing unless both sides solve one equation."""

import importlib
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import cases
from benchmarks.baselines import (
    Equation,
    Unavailable,
    model_b_with_scipy,
    salt_with_scipy,
    spheres_with_scipy,
)
from benchmarks.tables.contest import Disagreement, block_variances, compare_variance, prepare
from benchmarks.tables.model_b import model_b_job
from benchmarks.tables.salt import salt_job
from benchmarks.tables.spheres import spheres_job
from tests.support.checks import assert_within_errors

STEPS = 100
FFT = "NumPy with SciPy's FFT"


@pytest.mark.parametrize(
    ("make", "cells", "trajectories", "names"),
    [
        (cases.euler_gas, [40], 512, ["numba loop", "NumPy", "C"]),
        (cases.euler_gas, [32, 12], 48, ["numba loop"]),
        pytest.param(cases.euler_gas, [32, 4, 5], 32, ["numba loop"], marks=pytest.mark.long),
        pytest.param(cases.euler_fluid, [24], 1024, ["numba loop"], marks=pytest.mark.long),
        pytest.param(cases.euler_fluid, [64, 48], 8, [FFT], marks=pytest.mark.long),
    ],
)
def test_baselines_solve_our_equation(run, make, cells, trajectories, names):
    case = make(cells, STEPS, trajectories).load()
    case = case.replace({"time.sample_every": case.time.end})
    density = case.initial.density
    rough = density * np.random.default_rng(0).uniform(0.5, 1.5, cells)
    quiet = case.replace({"scheme.noise": "none", "initial.density": rough, "ensemble.trajectories": 1})
    relaxed, variance = run(quiet)["density_mean"][-1], run(case)["density_variance"][-1].mean()
    equation = Equation.of(case)

    def check_variance(name, strength):
        advance = prepare(name, replace(equation, noise=strength * equation.noise))
        blocks = block_variances(advance(np.full((trajectories, *cells), density), STEPS), density)
        compare_variance(name, blocks, variance, (trajectories - 1) / trajectories)

    for name in names:
        try:
            drift = prepare(name, replace(equation, noise=0.0))
        except Unavailable as error:
            pytest.skip(str(error))
        np.testing.assert_allclose(drift(rough[None].copy(), STEPS)[0], relaxed, rtol=1e-11, err_msg=name)
        check_variance(name, 1.0)
        for strength in (0.9, 1.1):
            with pytest.raises(Disagreement, match="another equation"):
                check_variance(name, strength)


@pytest.mark.long
@pytest.mark.parametrize(
    ("module", "case", "rough"),
    [
        (spheres_with_scipy, spheres_job([16, 12, 20], 20).load(), {}),
        (salt_with_scipy, salt_job([16, 12], 20).load(), {"species.plus.density": "1000 + 90*sin(pi*x/4)"}),
    ],
    ids=["spheres", "salt"],
)
def test_split_heun_by_numpy_takes_our_steps(run, module, case, rough):
    case = case.replace(rough | {"scheme.noise": "none", "ensemble.trajectories": 1})
    path = run(case)["density_mean"].reshape(11, -1, *case.grid.cells)
    reached = module.prepare(case, None)(path[:1].copy(), 20)[0]
    assert np.abs(reached - path[-1]).max() < 1e-8 * np.abs(path[-1] - path[0]).max()


@pytest.mark.long
@pytest.mark.parametrize("name", ["EULER", "SEMI_IMPLICIT", "ETD_MULTISTEP", "ETD_RUNGE_KUTTA", "py-pde"])
def test_baselines_of_model_b_have_our_drift_and_the_variance_that_they_are_judged_by(run, name):
    shape, random = (32, 32), np.random.default_rng(0)
    scheme = getattr(model_b_with_scipy, name, model_b_with_scipy.EULER)

    def prepared(step, temperature):
        if name == "py-pde":
            pytest.importorskip("pde")
            return importlib.import_module("benchmarks.baselines.model_b_with_pde").prepare(
                shape, step, temperature
            )
        return model_b_with_scipy.prepare(scheme, shape, step, temperature, random)

    path = run(model_b_job(shape, False).but({"time.end": 10.0, "time.step": 0.002}).load())["density_mean"]
    assert (prepared(0.002, 0.0)(path[:1].copy(), 5000)[0] - path[-1]).std() < 0.01 * path[-1].std()
    squares = scheme.at(shape, 0.02)[0].ravel()[1:]
    truth = 1e-4 * (1 / (2 + squares)).sum() / 32**2 * (1 + scheme.variance_bias(shape, 0.02))
    each = prepared(0.02, 1e-4)(np.ones((48, *shape)), 2000).var(axis=(1, 2))
    assert_within_errors(each.mean(), each.std() / 48**0.5, truth, detects=0.06)
