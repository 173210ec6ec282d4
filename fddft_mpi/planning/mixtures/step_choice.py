"""What the coupling of a mixture asks of the step. Each species has its own `StepChoice` besides."""

import functools
import math

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.domain.grid import Waves
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.stability import step_factor


class CouplingChoice:
    def __init__(self, mixture: Mixture, settings: Settings, engine: Engine) -> None:
        self._mixture, self._settings, self._engine = mixture, settings, engine

    @functools.cached_property
    def _rates(self) -> np.ndarray:
        """The eigenvalues of the linearised equation, where every species is as dense as it starts anywhere."""
        mixture, grid = self._mixture, self._mixture.grid
        phases = [np.linspace(0, np.pi, min(cells, 12)) for cells in grid.shape]
        squares = functools.reduce(
            np.add.outer, [(2 / dx * np.sin(k / 2)) ** 2 for k, dx in zip(phases, grid.spacing, strict=True)]
        )
        densities = np.array([model.densest_start for model in mixture.models])
        stiffness = (
            np.eye(len(densities))
            + densities[:, None] * mixture.response(densities, Waves(phases)) / mixture.temperature
        )
        diffusions = np.array([model.fastest_diffusion for model in mixture.models])
        matrices = squares[..., None, None] * diffusions[:, None] * stiffness
        return np.linalg.eigvals(
            matrices - (mixture.reactions.jacobian(densities) if mixture.reactions else 0)
        )

    @property
    def limit(self) -> float:
        """The longest stable step."""
        fastest = float(np.abs(self._rates).max())
        return 2 / fastest if fastest and not self._engine.exact_step else math.inf

    def errors(self, step: float, interval: float) -> dict[str, float]:
        if not (self._mixture.terms or self._mixture.reactions):
            return {}
        factors = step_factor(self._settings.scheme, np.abs(self._rates) * step)
        return {"the variance of a cell": float(np.abs(factors - 1).mean())}

    def shortened(self, step: float) -> float:
        step = min(step, self.limit / 2)
        while max(self.errors(step, step).values(), default=0.0) > self._settings.time.bias:
            step *= 0.9
        return step
