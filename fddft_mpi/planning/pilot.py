"""Noise-free trial runs in NumPy, which show where a case is going and how well a step follows it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fddft_mpi.domain.box import Box, lower, upper, with_ghosts
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.stability import Stiffness, thin_share
from fddft_mpi.transport import faces

_CELL_EVALUATIONS = 3e6  # that a trial may take
_CHANGE = 0.05  # of the highest density, in one long step
_MOST_STAGES, _DAMPING = 60, 1.0

Rates = list[tuple[np.ndarray, np.ndarray]]  # of hops upwards and downwards, for each axis


Change = Callable[[np.ndarray, float], np.ndarray]


class MeanField:
    """The drift of the exponential flux, or without the ideal term, of the central or the upwind flux."""

    def __init__(self, model: Model, fastest_exit: float) -> None:
        self._model, self._fastest_exit, self._held = model, fastest_exit, math.nan
        self._reservoirs = [model.box.beyond(axis) for axis in range(model.grid.axes)]

    def _hold(self, t: float) -> None:
        if (t := t if self._model.is_driven else 0.0) == self._held:
            return
        self._held, self._now, self._external = t, self._model.at(t), self._model.potential.at(t)
        model = self._now
        self._beyond = [
            tuple(model.bulk.potential(np.clip(both, model.box.least, None))) for both in self._reservoirs
        ]
        self._faces = faces.faces_of(model, self._external, self._fastest_exit)
        self._fixed = [] if model.interacts else self._rates(self._external, self._beyond)

    def _rates(self, potential: np.ndarray, beyond: Any) -> Rates:
        model, rates = self._now, []
        for axis, one in enumerate(self._faces):
            rise = faces.rises(model, one, potential, axis, beyond[axis])
            if model.bulk.ideal_weight:
                rates.append(faces.hop_rates(model, one, rise, axis))
            else:
                speed = rise * model.diffusion / model.grid.spacing[axis] ** 2
                rates.append((one.upward * np.maximum(-speed, 0), one.downward * np.maximum(speed, 0)))
        return rates

    def rates(self, density: np.ndarray, t: float) -> Rates:
        self._hold(t)
        rates = self._fixed or self._rates(self._external + self._now.excess_potential(density), self._beyond)
        return self.with_mobility(rates, [density], [self._model.box])

    def with_mobility(self, rates: Rates, densities: Any, boxes: list[Box]) -> Rates:
        """`densities` are those of every species, or of this one alone."""
        if not (mobility := self._model.mobility):
            return rates
        each = zip(rates, mobility.on_faces(densities, boxes), strict=True)
        return [(up * weights, down * weights) for (up, down), weights in each]

    def rates_in(self, felt: np.ndarray, beyond: np.ndarray, t: float) -> Rates:
        """Of a species to whose φ the others add `felt`, and `beyond` [axis][end] in the reservoirs."""
        self._hold(t)
        return self._rates(self._external + felt, beyond)

    def fluxes(self, density: np.ndarray, t: float) -> list[np.ndarray]:
        return self.carried(density, self.rates(density, t))

    def carried(self, density: np.ndarray, rates: Rates) -> list[np.ndarray]:
        """Upwards through each face, as density in unit time."""
        model = self._model
        if model.mobility and not model.mobility.is_relative:
            return [up - down for up, down in rates]
        padded = [model.box.padded(density, axis) for axis in range(model.grid.axes)]
        return [
            up * lower(padded[axis], axis) - down * upper(padded[axis], axis)
            for axis, (up, down) in enumerate(rates)
        ]

    @staticmethod
    def gain(fluxes: list[np.ndarray]) -> np.ndarray:
        gains = [lower(flux, axis) - upper(flux, axis) for axis, flux in enumerate(fluxes)]
        return sum(gains[1:], gains[0])

    def change(self, density: np.ndarray, t: float) -> np.ndarray:
        return self.gain(self.fluxes(density, t))

    def step(self, density: np.ndarray, t: float, h: float, first_order: np.ndarray) -> np.ndarray:
        """Heun's, but Euler's through the faces of the cells marked `first_order`."""
        early = self.fluxes(density, t + h / 2)
        predicted = density + h * self.gain(early)
        if first_order.all():
            return predicted
        return 0.5 * (
            density + predicted + h * self.corrected(early, self.fluxes(predicted, t + h / 2), first_order)
        )

    def corrected(
        self, early: list[np.ndarray], late: list[np.ndarray], first_order: np.ndarray
    ) -> np.ndarray:
        """The gain of Heun's second stage."""
        for axis in range(len(late) if first_order.any() else 0):
            marked = with_ghosts(self._model.grid, first_order, axis, (False, False))
            late[axis] = np.where(lower(marked, axis) | upper(marked, axis), early[axis], late[axis])
        return self.gain(late)


def long_step(change: Change, density: np.ndarray, t: float, h: float, stages: int) -> np.ndarray:
    """Chebyshev's of first order, which is stable up to z = stages²."""
    angle = math.acosh(1 + _DAMPING / stages**2)
    at_shift = [math.cosh(stage * angle) for stage in range(stages + 1)]
    length = h * math.sinh(angle) / (stages * math.tanh(stages * angle))
    earlier, state = density, density + length / at_shift[1] * change(density, t + h / 2)
    for stage in range(2, stages + 1):
        moved = 2 * at_shift[stage - 1] * (at_shift[1] * state + length * change(state, t + h / 2))
        earlier, state = state, (moved - at_shift[stage - 2] * earlier) / at_shift[stage]
    return state


class FastestRate:
    """By the power method, which takes one turn for each look at a state that has hardly changed."""

    def __init__(self, change: Change, shape: tuple[int, ...], axes: int, turns: int = 5) -> None:
        rough = np.random.default_rng(0).normal(size=shape)
        self._change, self._turns = change, turns
        self._wave = self._rough = rough + 2.0 * (-1.0) ** np.indices(shape[-axes:]).sum(axis=0)

    @np.errstate(all="ignore")
    def at(self, densities: np.ndarray, t: float, scale: np.ndarray | float) -> float:
        change, rate = self._change(densities, t), 0.0
        for _ in range(self._turns):
            wave = self._wave / np.linalg.norm(self._wave) + 0.01 * self._rough / np.linalg.norm(self._rough)
            moved = (self._change(densities + 1e-7 * scale * wave, t) - change) / (1e-7 * scale)
            if 0 < (size := float(np.linalg.norm(moved))) < math.inf:
                self._wave, rate = moved, size
        self._turns = 1
        return rate


def affordable(model: Model, most: int) -> int:
    """Evaluations of the drift."""
    return int(min(most, max(48, _CELL_EVALUATIONS / model.grid.cells)))


@np.errstate(all="ignore")
def is_at_rest(model: Model, end: float) -> bool:
    if model.is_driven:
        return False
    change = np.abs(MeanField(model, math.inf).change(model.initial, 0.0)).max()
    return bool(change * end <= 1e-6 * model.densest_start)


@np.errstate(all="ignore")
def follow(model: Model, stiffness: Stiffness, end: float) -> dict[float, np.ndarray]:
    """States on the way to `end`, by time, as far as can be afforded. Of those that are no denser, only a few."""
    rate = stiffness.fastest_rate(model.densest_start)
    field, budget = MeanField(model, stiffness.exit_limit(rate)), affordable(model, 1200)
    t, h, density, states = 0.0, 1 / max(rate, 1 / end), model.initial, {0.0: model.initial}
    densest, measured = 0.0, FastestRate(field.change, density.shape, density.ndim)
    while t < end and budget > 0:
        peak = max(density.max(), model.densest_start)
        rate = stiffness.fastest_rate(max(model.smoothed(density).max(), model.densest_start))
        if model.is_uneven:
            rate, budget = max(rate, measured.at(density, t, peak)), budget - 2
        rate = max(1.5 * rate, 1 / end)
        h = min(h, end - t, _MOST_STAGES**2 / rate, end / 64 if model.is_driven else end)
        stages = math.ceil(math.sqrt(h * rate))
        state, budget = long_step(field.change, density, t, h, stages), budget - stages - 1
        change = np.abs(state - density).max() / peak
        is_fair = change < 2 * _CHANGE and state.min() > -0.2 * _CHANGE * peak
        if not (is_fair and model.smoothed(state).max() < model.bulk.ceiling):
            h /= 3
            continue
        t, density = end if h == end - t else t + h, state
        if not model.is_driven and change * (end - t) < 0.2 * _CHANGE * h:
            t = end
        if density.max() > max(states[densest].max(), model.densest_start):
            states.pop(densest) if densest else None
            densest, states[t] = t, density.clip(0)
        h *= min(2.0, _CHANGE / max(change, 1e-9))
    return states | {t: density.clip(0)}


@np.errstate(all="ignore")
def transient_error(
    model: Model,
    start: tuple[float, np.ndarray],
    step: float,
    stride: int,
    steps: int,
    exit_limit: float,
    order: str,
) -> float:
    """Of the density at the samples, `stride` steps apart, over its highest value. By halving the step.

    `order` is "first", "second", or "thin" for the first in thin cells alone.
    """

    def path(parts: int) -> list[np.ndarray]:
        field, (t, density), kept = MeanField(model, parts * exit_limit), start, []
        for taken in range(steps * parts):
            if order == "thin":
                first_order = thin_share(density * model.grid.cell_volume) > 0.5
            else:
                first_order = np.full(density.shape, order == "first")
            density = field.step(density, t + taken * step / parts, step / parts, first_order)
            if (taken + 1) % (parts * gap) == 0:
                kept.append(density)
        return kept

    gap = stride if stride <= steps else steps // 2
    pairs = zip(path(1), path(2), strict=True)
    errors = [np.abs(coarse - fine).max() / max(fine.max(), model.floor) for coarse, fine in pairs]
    is_thin = order == "thin" and thin_share(start[1].min() * model.grid.cell_volume) > 0.5
    return at_samples(errors, gap / stride) * (2.0 if order == "first" or is_thin else 4 / 3)


def at_samples(errors: list[float], gap: float) -> float:
    """The worst, from those that are this share of the sampling interval apart."""
    if gap < 1 and 0 < errors[-1] < errors[0]:  # it dies away before the first sample
        return errors[-1] * float((2 * gap) ** min(math.log2(errors[0] / errors[-1]), 2.0))
    return float(np.nan_to_num(np.max(errors), nan=1.0))
