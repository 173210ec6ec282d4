"""Model B by py-pde's own Cahn–Hilliard equation and its compiled Euler stepper, with conserved noise added."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pde

from benchmarks.baselines import Advance

Rate = Callable[[np.ndarray, float], np.ndarray]


class _ModelB(pde.SDEBase):
    use_noise_variance, use_noise_realization = False, True

    def __init__(self, temperature: float) -> None:
        super().__init__()
        self.drift, self.loudness = pde.CahnHilliardPDE(), math.sqrt(2 * temperature)

    def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
        return self.drift.evolution_rate(state, t)

    def make_evolution_rate(self, state: pde.ScalarField, backend: Any) -> Rate:
        return self.drift.make_evolution_rate(state, backend)

    def make_noise_realization(self, state: pde.ScalarField, backend: Any) -> Rate:
        loudness, (rows, columns) = self.loudness, state.grid.shape

        def realization(rho: np.ndarray, t: float) -> np.ndarray:
            change = np.zeros_like(rho)
            for j in range(rows):
                for k in range(columns):
                    down, left = (
                        loudness * np.random.standard_normal(),
                        loudness * np.random.standard_normal(),
                    )
                    change[j, k] += down + left
                    change[j - 1, k] -= down
                    change[j, k - 1] -= left
            return change

        return realization


def prepare(shape: tuple[int, int], step: float, temperature: float) -> Advance:
    state = pde.ScalarField(pde.UnitGrid(shape, periodic=True))
    equation = _ModelB(temperature) if temperature else pde.CahnHilliardPDE()
    stepper = pde.EulerSolver(equation, backend="numba").make_stepper(state, dt=step)

    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        for row, field in enumerate(rho):
            state.data = field
            stepper(state, 0.0, steps * step)
            rho[row] = state.data
        return rho

    return advance
