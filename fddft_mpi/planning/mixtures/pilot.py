"""Noise-free trial runs of a mixture in NumPy. Densities are [species][x]..."""

import math
from collections.abc import Sequence

import numpy as np

from fddft_mpi.planning import pilot
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.stability import thin_share
from fddft_mpi.transport import faces

_CHANGE = 0.1  # of the highest density of a species, in one long step
_MOST_STAGES = 60
_TRACE = 0.02  # of the highest density of all: a rarer species is followed no closer than one so dense
_SEED = 0.8  # of a density: the height of a wave that stands in for what noise would have grown


class MixedField:
    """The drift of every species, and the reactions. `exit_limits` are those of `faces.faces_of`."""

    def __init__(self, mixture: Mixture, exit_limits: Sequence[float], reaction_steps: int = 1) -> None:
        self._mixture, self._reaction_steps = mixture, reaction_steps
        self._each = [pilot.MeanField(*both) for both in zip(mixture.models, exit_limits, strict=True)]
        self._beyond = self._in_reservoirs(0.0)

    def _in_reservoirs(self, t: float) -> np.ndarray:
        """φ as [species][axis][end]."""
        beyond = np.zeros((len(self._each), self._mixture.grid.axes, 2))
        for axis, end in self._mixture.reservoirs:
            beyond[:, axis, end] = self._mixture.in_reservoir((axis, end), t)
        return beyond

    def _rates(self, densities: np.ndarray, t: float) -> list[pilot.Rates]:
        mixture = self._mixture
        if not mixture.interacts:
            return [field.rates(density, t) for field, density in zip(self._each, densities, strict=True)]
        beyond = self._in_reservoirs(t) if mixture.is_driven else self._beyond
        felt = zip(self._each, mixture.excess_potential(densities, t), beyond, strict=True)
        boxes = [model.box for model in mixture.models]
        return [
            field.with_mobility(field.rates_in(potential, outside, t), densities, boxes)
            for field, potential, outside in felt
        ]

    def exit_rates(self, densities: np.ndarray, t: float) -> np.ndarray:
        return np.array([faces.exit_rates(rates) for rates in self._rates(densities, t)])

    def _fluxes(self, densities: np.ndarray, t: float) -> list[list[np.ndarray]]:
        each = zip(self._each, densities, self._rates(densities, t), strict=True)
        return [field.carried(density, rates) for field, density, rates in each]

    def _source(self, densities: np.ndarray) -> np.ndarray:
        assert self._mixture.reactions
        return self._mixture.reactions.source(densities) * ~self._mixture.solid

    def change(self, densities: np.ndarray, t: float) -> np.ndarray:
        moved = np.array([pilot.MeanField.gain(fluxes) for fluxes in self._fluxes(densities, t)])
        return moved + self._source(densities) if self._mixture.reactions else moved

    def _react(self, densities: np.ndarray, h: float) -> np.ndarray:
        h /= self._reaction_steps
        for _ in range(self._reaction_steps if self._mixture.reactions else 0):
            densities = densities + h * self._source(densities + h / 2 * self._source(densities))
        return densities

    def step(self, densities: np.ndarray, t: float, h: float, first_order: np.ndarray) -> np.ndarray:
        densities = self._react(densities, h / 2)
        early = self._fluxes(densities, t + h / 2)
        moved = densities + h * np.array([pilot.MeanField.gain(fluxes) for fluxes in early])
        if not first_order.all():
            each = zip(self._each, early, self._fluxes(moved, t + h / 2), first_order, strict=True)
            late = [field.corrected(first, second, marks) for field, first, second, marks in each]
            moved = 0.5 * (densities + moved + h * np.array(late))
        return self._react(moved, h / 2)


def scales(mixture: Mixture, densities: np.ndarray) -> np.ndarray:
    """The density against which the changes of each species are judged."""
    peaks = np.maximum(
        densities.reshape(len(densities), -1).max(axis=1), [one.densest_start for one in mixture.models]
    )
    if mixture.reactions:
        peaks = np.maximum(peaks, max(_TRACE * peaks.max(), 1 / mixture.grid.cell_volume))
    peaks = np.maximum(peaks, [one.floor for one in mixture.models])
    return np.asarray(peaks.reshape(-1, *[1] * mixture.grid.axes))


@np.errstate(all="ignore")
def is_at_rest(mixture: Mixture, end: float) -> bool:
    if mixture.is_driven:
        return False
    change = MixedField(mixture, [math.inf] * len(mixture.models)).change(mixture.initial, 0.0)
    return bool(np.abs(change / scales(mixture, mixture.initial)).max() * end <= 1e-6)


def seeded(mixture: Mixture, densities: np.ndarray, phases: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """With a tall wave on them, but no taller than the terms can take."""
    grid = mixture.grid
    angle = np.tensordot(phases, np.indices(grid.shape), 1)
    shares = amplitudes / np.maximum(densities.reshape(len(densities), -1).mean(axis=1), mixture.box.floor)
    wave = np.multiply.outer(shares / shares[np.abs(shares).argmax()], np.exp(1j * angle)).real
    for height in _SEED * 0.5 ** np.arange(6):
        with np.errstate(all="ignore"):
            if np.isfinite(mixture.excess_potential(densities * (1 + 1.2 * height * wave), 0.0)).all():
                return np.asarray(densities * (1 + height * wave))
    return densities


@np.errstate(all="ignore")
def follow(
    mixture: Mixture, field: MixedField, start: tuple[float, np.ndarray], end: float
) -> list[tuple[float, np.ndarray]]:
    """Times and states on the way to `end`, as far as can be afforded: where a species peaks, and the last."""
    (t, densities), budget = start, pilot.affordable(mixture.models[0], 600)
    fastest, h, caution = pilot.FastestRate(field.change, densities.shape, mixture.grid.axes), math.nan, 1.5
    peaks: dict[int, tuple[float, np.ndarray]] = {}
    while t < end and budget > 0:
        scale = scales(mixture, densities)
        rate = max(caution * fastest.at(densities, t, scale), 1 / end)
        h = min(
            h if h > 0 else 1 / rate, end - t, _MOST_STAGES**2 / rate, end / 32 if mixture.is_driven else end
        )
        stages = math.ceil(math.sqrt(h * rate))
        state, budget = pilot.long_step(field.change, densities, t, h, stages), budget - stages - 2
        change = float(np.abs((state - densities) / scale).max())
        is_fair = change < 2 * _CHANGE and (state / scale).min() > -0.2 * _CHANGE
        if not (is_fair and np.isfinite(mixture.excess_potential(state, t)).all()):
            h /= 3
            continue
        t, densities = end if h == end - t else t + h, state.clip(0)
        if not mixture.is_driven and change * (end - t) < 0.1 * _CHANGE * h:
            t = end
        for one, density in enumerate(densities):
            if density.max() > peaks.get(one, start)[1][one].max():
                peaks[one] = t, densities
        h *= min(2.0, _CHANGE / max(change, 1e-9))
    return sorted(dict([*peaks.values(), (t, densities)]).items(), key=lambda both: both[0])


@np.errstate(all="ignore")
def transient_error(
    mixture: Mixture,
    start: tuple[float, np.ndarray],
    step: float,
    stride: int,
    steps: int,
    exit_limits: Sequence[float],
    order: str,
    reaction_steps: int,
) -> float:
    """As `planning.pilot.transient_error`, of the species for which it is worst."""
    gap, volume = stride if stride <= steps else steps // 2, mixture.grid.cell_volume

    def first_order(densities: np.ndarray) -> np.ndarray:
        is_thin = thin_share(densities * volume) > 0.5
        return np.asarray(is_thin if order == "thin" else np.full(densities.shape, order == "first"))

    def path(parts: int) -> list[np.ndarray]:
        field = MixedField(mixture, [parts * one for one in exit_limits], reaction_steps)
        (t, densities), kept = start, []
        for taken in range(steps * parts):
            densities = field.step(densities, t + taken * step / parts, step / parts, first_order(densities))
            if (taken + 1) % (parts * gap) == 0:
                kept.append(densities)
        return kept

    coarse, fine = path(1), path(2)
    scale = scales(mixture, np.max(fine, axis=0))
    errors = [np.abs((one - other) / scale).max() for one, other in zip(coarse, fine, strict=True)]
    return pilot.at_samples(errors, gap / stride) * (2.0 if first_order(start[1]).any() else 4 / 3)
