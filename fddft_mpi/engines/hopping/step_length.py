"""The step of the hopping noise, and its bounds. Only a moving potential and a first passage feel the step."""

import functools

import numpy as np

from fddft_mpi.case.schema import Settings, TimeSection
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.stability import Stiffness

DEFAULT_SHIFT, LARGE_SHIFT = 0.05, 0.2  # of the potential within a step, in units of T
_DEFAULT_TURNS = 32  # of a particle in a step. The more, the less of the work goes into the last stragglers
_WATCHED_TURNS = 0.11  # where V moves, or a first passage is watched
_CELL_TURNS = 3e6  # in a step of a large grid, so that a run still answers signals soon
_MOST_TURNS, _MOST_PARTICLES = 1e6, 1e14  # well within what the kernels can number and count
_MOST_INTERACTING = 1e10  # beyond this, one particle's energy is lost in the rounding of its cell's
_PROBES = (np.arange(32) + 0.382) / 32  # off the round times, at which potentials are switched


@functools.lru_cache(maxsize=1)
def potential_shift(model: Model, end: float, step: float) -> float:
    """The most that V/T changes in a step: the standard deviation of the change, over a Boltzmann profile."""
    shift = 0.0
    for t in _PROBES * max(end - step, 0.0) if model.potential.moves else ():
        before, after = (model.potential.at(when) / model.coldest for when in (t, min(t + step, end)))
        weights = np.exp(np.minimum(before[~model.solid].min() - before, 0)) * ~model.solid
        change = after - before - np.average(after - before, weights=weights)
        shift = max(shift, float(np.average(change**2, weights=weights)) ** 0.5)
    return shift


def default_step(model: Model, settings: Settings, stiffness: Stiffness) -> float:
    turns = min(_DEFAULT_TURNS, max(1.0, _CELL_TURNS / model.grid.cells))
    step = turns / stiffness.leaving_rate
    if model.is_driven or settings.statistics.first_passage:
        step = min(_WATCHED_TURNS / stiffness.leaving_rate, settings.time.end)
    for _ in range(10):  # no step is short enough for a jump
        if potential_shift(model, settings.time.end, step) <= DEFAULT_SHIFT:
            break
        step /= 2
    return step


def require_countable(model: Model, time: TimeSection, stiffness: Stiffness) -> None:
    assert time.step is not None
    countable = _MOST_INTERACTING if model.interacts else _MOST_PARTICLES
    if (most := model.densest_start * model.grid.cell_volume) > countable:
        raise InputError(
            f'scheme.noise = "hopping" counts up to {countable:g} particles a cell, and initial.density or '
            f'a reservoir has {most:.3g}. Use scheme.noise = "face", which is as good at such numbers.'
        )
    if (turns := stiffness.leaving_rate * time.step) > _MOST_TURNS:
        raise InputError(
            f"time.step = {time.step:.4g} is time for {turns:.2g} hops from the steepest cell, and a step holds "
            f"{_MOST_TURNS:g}. Shorten it, or keep initial.density off the walls of fluid.potential."
        )


def moving_potential_warning(plan: Plan) -> str | None:
    shift = potential_shift(plan.model, plan.settings.time.end, plan.schedule.step)
    if shift <= LARGE_SHIFT:
        return None
    return (
        f"fluid.potential changes by {shift:.2g} T within time.step = {plan.schedule.step:.4g}, and hopping holds "
        "it still for each step. Shorten time.step."
    )
