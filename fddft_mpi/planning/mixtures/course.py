"""Where the pilot expects a mixture to go: its states, their compositions, and how hard its species are pushed."""

import functools
from collections.abc import Sequence

import numpy as np

from fddft_mpi.planning.mixtures import pilot
from fddft_mpi.planning.mixtures.linear import Linearised
from fddft_mpi.planning.mixtures.mixture import Mixture
from fddft_mpi.planning.pilot import FastestRate
from fddft_mpi.planning.stability import Stiffness, thin_share

_ALIKE = 0.03  # compositions that differ by less count as one
_RIPENING = (0.4, 0.2, 0.1, 0.05, 0.02)  # powers of the ratio of a density to its mean
_LIFT_UNIT = 4.0  # in T. A lift is rounded up, so that a longer run seldom has another


def _distinct(compositions: Sequence[np.ndarray]) -> np.ndarray:
    kept: list[np.ndarray] = []
    least = 1e-3 * np.max(compositions, axis=0)
    for one in sorted(compositions, key=lambda one: -one.sum()):
        if not any((np.abs(one - other) <= _ALIKE * other + least).all() for other in kept):
            kept.append(one)
    return np.array(kept)


class Course:
    """`alone` has the stiffness of each species as an ideal gas."""

    def __init__(self, mixture: Mixture, end: float, alone: Sequence[Stiffness]) -> None:
        self._mixture, self._end = mixture, end
        self.at_rest = pilot.is_at_rest(mixture, end)
        field = pilot.MixedField(mixture, [one.exit_limit(2 * one.busiest_rate) for one in alone])
        self.path = [(0.0, mixture.initial)]
        if not self.at_rest:
            self.path += pilot.follow(mixture, field, self.path[0], end)
        self.states = self._patterns(field) + self.path  # with their times
        self._has_pattern = len(self.states) > len(self.path)

    def _mean(self, densities: np.ndarray) -> np.ndarray:
        return np.asarray(densities[:, ~self._mixture.solid].mean(axis=1))

    def _patterns(self, field: pilot.MixedField) -> list[tuple[float, np.ndarray]]:
        """Noise would drive an unstable mixture out of a state in which the pilot stays."""
        mixture, (t, last) = self._mixture, self.path[-1]
        pattern = Linearised(mixture, self._mean(last)[None], self._end).pattern(0)
        if pattern is None:
            return []
        start = t if mixture.is_driven and t < self._end else 0.0
        return pilot.follow(mixture, field, (start, pilot.seeded(mixture, last, *pattern)), self._end)

    @functools.cached_property
    def compositions(self) -> np.ndarray:
        """[composition][species]: the usual ones, and those where each species is densest, and densest but thin."""
        mixture = self._mixture
        found = [self._mean(mixture.initial), self._mean(self.path[-1][1])]
        found += map(mixture.reservoir_densities, mixture.reservoirs)
        cells = [mixture.smoothed(state)[:, ~mixture.solid] for _, state in self.states]
        for one in range(len(mixture.species)):
            for only_thin in (False, True):
                ranked = [
                    state[one] * (thin_share(state[one] * mixture.grid.cell_volume) > 0.5 if only_thin else 1)
                    for state in cells
                ]
                best = int(np.argmax([rank.max() for rank in ranked]))
                found += [cells[best][:, ranked[best].argmax()]] * bool(ranked[best].any())
        found += [max((state[:, state.sum(axis=0).argmax()] for state in cells), key=np.sum)]
        distinct = _distinct(found)
        return _distinct([*distinct, *map(self._ripened, distinct)]) if self._has_pattern else distinct

    @np.errstate(all="ignore")
    def _ripened(self, composition: np.ndarray) -> np.ndarray:
        """A pattern coarsens, and its phases move further from the mean, unless they are hard to compress."""
        mixture, mean = self._mixture, self._mean(self.path[-1][1])
        fastest = Linearised(mixture, composition[None], self._end).fastest
        for power in _RIPENING:
            further = composition * np.nan_to_num(composition / mean, posinf=1.0) ** power
            felt = mixture.excess_potential(np.multiply.outer(further, ~mixture.solid), 0.0)
            if (
                np.isfinite(felt).all()
                and Linearised(mixture, further[None], self._end).fastest < 2 * fastest
            ):
                return np.asarray(further)
        return composition

    @functools.cached_property
    @np.errstate(all="ignore")
    def lifts(self) -> np.ndarray:
        """How far up its own potential the terms may push or pull each species."""
        mixture = self._mixture
        felt = [np.zeros((len(mixture.species), 1))]
        times = np.linspace(0, self._end, 17 * any(term.is_driven for term in mixture.terms))
        for t, state in [*self.states, *((float(t), mixture.initial) for t in times)]:
            felt.append(mixture.excess_potential(state, t)[:, ~mixture.solid])
            felt += [mixture.in_reservoir(side, t)[:, None] for side in mixture.reservoirs]
        unit = _LIFT_UNIT * mixture.temperature
        spread = np.nanmax([one.max(1) for one in felt], 0) - np.nanmin([one.min(1) for one in felt], 0)
        return np.asarray(unit * np.ceil(spread / unit))

    def measured_rate(self, each: Sequence[Stiffness]) -> float:
        """The highest at which a small change of one of the states decays."""
        mixture = self._mixture
        field = pilot.MixedField(mixture, [one.exit_limit(0.0) for one in each])
        fastest = FastestRate(field.change, mixture.initial.shape, mixture.grid.axes, turns=12)
        return max(fastest.at(state, t, pilot.scales(mixture, state)) for t, state in self.states[::-1])

    @np.errstate(all="ignore")
    def escapes(self, each: Sequence[Stiffness]) -> tuple[float, float, float]:
        """The highest rate at which a particle leaves a cell within reach; the most that the terms add to a rate;
        and by what share they raise that of a usual particle."""
        mixture, limits = self._mixture, [one.exit_limit(0.0) for one in each]
        field, reached = pilot.MixedField(mixture, limits), np.array([one.reachable for one in each])
        free = pilot.MixedField(Mixture(mixture.species, mixture.models, mixture.box), limits)
        found = [(0.0, 0.0, 0.0)]
        for t, state in self.states:
            rates, own = (np.nan_to_num(one.exit_rates(state, t)) * reached for one in (field, free))
            usual = [
                float((new * rho).sum() / (old * rho).sum()) - 1
                for new, old, rho in zip(rates, own, state, strict=True)
                if (old * rho).any()
            ]
            found.append((float(rates.max()), float((rates - own).max()), max(usual, default=0.0)))
        leaving, added, share = np.max(found, axis=0)
        return leaving, added, share
