"""The densities at which a fluid comes to rest, with each cell taken as bulk fluid."""

import numpy as np

from fddft_mpi.energy.model import Model
from fddft_mpi.planning.heights import height_of

_RUNGS = 9


@np.errstate(all="ignore")
def settled(model: Model, t: float) -> np.ndarray:
    """In the potential of time t."""
    model = model.at(t)
    bulk, height = model.bulk, height_of(model, model.potential.at(t))
    most = (
        min(bulk.densest, 1e12 * (model.densest_start or 1.0))
        if model.interacts
        else 1e12 * model.floor / 1e-10
    )
    ladder = np.r_[
        np.geomspace(1e-3 * model.floor, 0.5 * most, 2000), most * (1 - np.geomspace(0.49, 1e-6, 200))
    ]
    levels = np.fmax.accumulate(np.nan_to_num(bulk.chemical_potential(ladder), nan=-np.inf))

    def at(mu: float, heights: np.ndarray) -> np.ndarray:
        return np.interp(mu - heights, levels, ladder, left=0.0)

    if any(model.reservoirs.values()):
        return at(bulk.chemical_potential(max(model.reservoirs.values())), height)
    heights = np.sort(height[~model.solid])
    heights, wanted = heights[:: 1 + len(heights) // 4096], model.initial[~model.solid].mean()
    low, high = heights[0] + levels[0], heights[len(heights) // 2] + levels[-1]
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if at(middle, heights).mean() < wanted else (low, middle)
    return at(high, height)


def densities_met(model: Model, end: float, is_noisy: bool) -> np.ndarray:
    """A ladder from the lowest to the highest that a cell may have, by chance too."""
    ends = [model.initial, *(settled(model, t) for t in {0.0, end / 2, end})]
    found = [
        *(one(state[~model.solid]) for state in ends for one in (np.min, np.max)),
        *model.reservoirs.values(),
    ]
    if (phases := model.bulk.coexistence) and max(found) > phases[0]:
        found += phases
    one, chance = 1 / model.grid.cell_volume, 4.0 * is_noisy
    low = max(min(found) - chance * np.sqrt(min(found) * one), one / 2 if is_noisy else 1e4 * model.floor)
    high = min(
        max(max(found) + chance * np.sqrt(max(found) * one), 2 * one * is_noisy, low), model.bulk.densest
    )
    return np.unique(np.r_[np.linspace(low, high, _RUNGS), np.geomspace(low, high, _RUNGS)])
