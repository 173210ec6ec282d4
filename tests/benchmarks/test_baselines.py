"""A ratio means nothing unless both sides solve one equation."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import cases
from benchmarks.baselines import Equation, Unavailable
from benchmarks.tables.contest import Disagreement, block_variances, compare_variance, prepare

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
