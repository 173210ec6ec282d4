"""The uniform states at which the error of a step is judged. They are [composition][species]."""

import itertools
from typing import NamedTuple

import numpy as np

from fddft_mpi.energy.model import Model
from fddft_mpi.planning.heights import height_of
from fddft_mpi.planning.mixtures.course import Course
from fddft_mpi.planning.mixtures.mixture import System
from fddft_mpi.planning.settling import settled
from fddft_mpi.planning.stability import Stiffness

_BETWEEN = 13  # states from the lowest to the highest
_HEAPED = (
    3.0  # times the densest start: where a fluid ends up that has no dense phase, as a film's drops have none
)
_NEAR = np.geomspace(1e-4, 1e4, 4001)  # times the size of the start, or 1


class States(NamedTuple):
    usual: np.ndarray  # in which many cells spend a long time
    passed: np.ndarray  # those too, and all that a cell may pass through


def _lower_hull(x: np.ndarray, y: np.ndarray) -> list[int]:
    kept: list[int] = []
    for place in range(len(x)):
        while len(kept) > 1:
            a, b = kept[-2:]
            if (y[b] - y[a]) * (x[place] - x[a]) <= (y[place] - y[a]) * (x[b] - x[a]):
                break
            kept.pop()
        kept.append(place)
    return kept


@np.errstate(all="ignore")
def _phases(model: Model, low: float, high: float) -> list[float]:
    """The ends of the common tangents that pass under densities between these two."""
    if model.bulk.is_opaque or not model.terms:
        return []
    size = max(abs(low), abs(high))
    if model.box.is_signed:
        ladder = np.r_[-_NEAR[::-1], 0, _NEAR] * (size if size > 1e3 or 0 < size < 1e-12 else 1.0)
    else:
        ladder = _NEAR[_NEAR * size < model.bulk.densest] * size
    energy = np.sum([term.bulk_energy(ladder) for term in model.terms], axis=0)
    energy = energy + (
        model.bulk.ideal_weight * ladder * (np.log(ladder) - 1) if model.bulk.ideal_weight else 0.0
    )
    ladder, energy = ladder[np.isfinite(energy)], energy[np.isfinite(energy)]
    hull, found = _lower_hull(ladder, energy), []
    for first, last in itertools.pairwise(hull):
        is_met = last > first + 2 and ladder[first] < high and ladder[last] > low
        if is_met and (model.curvature(ladder[first:last]) < 0).any():
            found += [ladder[first], ladder[last] if last < len(ladder) - 1 else _HEAPED * size]
            found[-2] = -_HEAPED * size if first == 0 and model.box.is_signed else found[-2]
    return found


@np.errstate(all="ignore")
def _pushed(model: Model, end: float) -> list[float]:
    """The lowest and the highest density to which V and the force may drive it."""
    found = []
    for t in {0.0, end / 2, end} if model.is_driven else {0.0}:
        heights = height_of(model.at(t), model.potential.at(t))[~model.solid]
        if np.ptp(heights) and not model.box.is_signed:
            state = settled(model, t)[~model.solid]
            found += [state.min(), state.max()]
        elif np.ptp(heights):
            mean = float(model.initial[~model.solid].mean())
            for sign, rise in ((1, heights.mean() - heights.min()), (-1, heights.max() - heights.mean())):
                ladder = mean + sign * _NEAR * (abs(mean) or 1.0)
                gains = sign * (model.bulk.potential(ladder) - model.bulk.potential(mean))
                found.append(ladder[np.argmax(gains > rise)])
    return found


def _of_fluid(model: Model, end: float) -> States:
    start = model.smoothed(model.initial)[~model.solid]
    ends = [start.min(), start.max(), *model.reservoirs.values(), *_pushed(model, end)]
    phases = _phases(model, min(ends), max(ends))
    usual = np.unique([start.mean(), *ends, *phases])
    passed = np.union1d(usual, np.linspace(usual[0], usual[-1], _BETWEEN))
    if usual[0] > 0:
        passed = np.union1d(passed, np.geomspace(max(usual[0], 1e-3 * usual[-1]), usual[-1], _BETWEEN))
    with np.errstate(all="ignore"):
        is_stable = model.curvature(np.maximum(usual, model.box.least)) > 0
    return States((usual[is_stable] if is_stable.any() else usual)[:, None], passed[:, None])


def states_of(system: System, end: float, alone: list[Stiffness]) -> States:
    if isinstance(system, Model):
        return _of_fluid(system, end)
    compositions = Course(system, end, alone).compositions
    return States(compositions, compositions)
