"""Judges the step at the densities that a mixture reaches, where they are beyond those that its pilot foresaw."""

import math

import numpy as np

from fddft_mpi.planning.mixtures.linear import Linearised
from fddft_mpi.planning.mixtures.plans import CoupledOutlook
from fddft_mpi.planning.mixtures.step_choice import thin_patterns
from fddft_mpi.planning.plan import Plan

_RUNG, _RUNGS = 1.06, 400  # of a ladder of densities, which spans ten decades
_CHANCE = 3.5  # by which fluctuations may raise the root of a count: seven standard deviations


class Watch:
    """Each species, and their sum, has a ladder that starts from the composition in which it was to be densest.

    The error rises along it, so the worst of all samples is the same however they are split among ranks.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._errors = plan, [[0.0] for _ in range(len(plan.species) + 1)]

    def _error_at(self, composition: np.ndarray) -> float:
        plan, step = self._plan, self._plan.schedule.step
        assert plan.mixture
        linear = Linearised(plan.mixture, composition[None], plan.settings.time.end)
        if step * linear.fastest > 2:
            return 1.0
        patterns = thin_patterns(plan.settings, plan.engine, composition[None] * plan.grid.cell_volume)
        return max(linear.variance_error(step, thin) for thin in patterns) if plan.is_noisy else 0.0

    def _climbed(self, ladder: int, compositions: np.ndarray, densest: float) -> float:
        volume, own = self._plan.grid.cell_volume, np.arange(compositions.shape[1]) == ladder
        own |= not own.any()
        if self._plan.is_noisy:
            densest = max(math.sqrt(max(2 * volume * densest, 0.0)) - _CHANCE, 0.0) ** 2 / (2 * volume)
        foot = compositions[compositions[:, own].sum(axis=1).argmax()]
        foot = np.where(own, np.maximum(foot, 1e-3 / volume), foot)
        rung = min(int(math.log(max(densest / foot[own].sum(), 1.0), _RUNG)), _RUNGS)
        errors = self._errors[ladder]
        while len(errors) <= rung and errors[-1] < 1:
            errors.append(max(errors[-1], self._error_at(foot * np.where(own, _RUNG ** len(errors), 1.0))))
        return errors[min(rung, len(errors) - 1)]

    def worst_error(self, samples: np.ndarray) -> float:
        """Over pairs of cells: one cell's spike is no stiffer than its mean with a neighbour."""
        outlook, cells = self._plan.outlook, self._plan.grid.cells
        if not (isinstance(outlook, CoupledOutlook) and samples.size):
            return 0.0
        each = samples.reshape(-1, *self._plan.shape)
        each = self._plan.system.smoothed(each.swapaxes(0, 1)).swapaxes(0, 1).reshape(*each.shape[:2], cells)
        pairs = each[..., 1:] + each[..., :-1] if cells > 1 else 2 * each
        peaks = [*pairs.max(axis=2).max(axis=0), pairs.sum(axis=1).max()]
        return max(self._climbed(ladder, outlook.compositions, peak / 2) for ladder, peak in enumerate(peaks))
