"""The 1D ideal gas by py-pde's compiled Euler–Maruyama stepper, with conservative noise.

Trajectories lie along a second axis that nothing crosses, which spares a call for each. Time is counted in steps.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pde

from benchmarks.baselines import Advance, Equation

Rate = Callable[[np.ndarray, float], np.ndarray]


class _Gas(pde.SDEBase):
    use_noise_variance, use_noise_realization = False, True

    def __init__(self, equation: Equation) -> None:
        super().__init__()
        self.equation = equation

    def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
        return self.equation.drift * state.apply_operator("d2_dx2", "periodic")

    def make_evolution_rate(self, state: pde.ScalarField, backend: Any) -> Rate:
        curvature = state.grid.make_operator("d2_dx2", "periodic", backend=backend)
        drift = self.equation.drift
        return lambda rho, t: drift * curvature(rho)

    def make_noise_realization(self, state: pde.ScalarField, backend: Any) -> Rate:
        noise, (cells, trajectories) = self.equation.noise, state.grid.shape

        def realization(rho: np.ndarray, t: float) -> np.ndarray:
            change = np.zeros_like(rho)
            for j in range(cells):
                above = (j + 1) % cells
                for k in range(trajectories):
                    kick = noise * np.sqrt(max(rho[j, k] + rho[above, k], 0.0)) * np.random.standard_normal()
                    change[j, k] -= kick
                    change[above, k] += kick
            return change

        return realization


@numba.njit
def _seed(seed: int) -> None:
    """Compiled steppers draw from numba's own generator."""
    np.random.seed(seed)


def prepare(equation: Equation, random: np.random.Generator) -> Advance:
    _seed(random.integers(2**31))

    @functools.cache
    def compiled(shape: tuple[int, ...]) -> tuple[pde.ScalarField, Callable[..., float]]:
        state = pde.ScalarField(pde.UnitGrid(shape, periodic=True))
        return state, pde.EulerSolver(_Gas(equation), backend="numba").make_stepper(state, dt=1.0)

    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        state, stepper = compiled(rho.T.shape)
        state.data = rho.T
        stepper(state, 0.0, float(steps))
        return state.data.T.copy()

    return advance
