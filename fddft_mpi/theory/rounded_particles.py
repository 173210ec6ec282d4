"""Independent particles whose start had to be made whole."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.rounding import start_variance, total_variance
from fddft_mpi.theory.independent_particles import IndependentParticles


class RoundedParticles(IndependentParticles):
    def __init__(self, model: Model, settings: Settings, engine: Engine, times: Sequence[float]) -> None:
        super().__init__(model, settings, times)
        self._rounded = engine.rounded_cells(settings.scheme, self._start)
        self._exclusion -= total_variance(self._start, self._rounded) * self._exclusion**2

    def _moments(self, propagator: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        (mean, variance, of_total), chances = super()._moments(propagator), propagator[:-1, :-1]
        added = start_variance(self._start, self._rounded, np.vstack([chances, chances.sum(axis=0)]))
        return mean, variance + added[:-1], of_total + float(added[-1])
