"""The linear theory of the inertial step, and the choice of its length. `stepping.staged.inertia` has the step."""

import math

import numpy as np

from fddft_mpi.planning.mixtures.linear import Linearised, stacked
from fddft_mpi.planning.mixtures.mixture import System
from fddft_mpi.planning.staged.choice import StagedChoice
from fddft_mpi.planning.step_choice import Estimate

_LONGEST = 1.0  # ω times the slowed step. At 2 the step is unstable
_GROWN = 3.0  # e-foldings, after which a wave is no longer small


def slowing(friction: np.ndarray, step: float) -> np.ndarray:
    """The factor on the kicks and the drifts by which a step of any length diffuses at the right rate."""
    half = friction * step / 2
    return np.asarray(np.sqrt(np.tanh(half) / half))


def damped_wave(squares: np.ndarray, friction: np.ndarray | float, t: float) -> np.ndarray:
    """F(t), where F'' + γF' + ω²F = 0, F(0) = 1 and F'(0) = 0."""
    root = np.sqrt(np.square(friction) - 4 * squares + 0j)
    slow, gap = -2 * squares / (friction + root), -root * t
    with np.errstate(all="ignore"):
        share = np.where(np.abs(gap) < 1e-8, 1.0, np.expm1(gap) / gap)
        return np.asarray((np.exp(slow * t) * (1 - slow * t * share)).real)


class SoundWaves(Linearised):
    """The modes of a mixture are taken with the least and the most friction of any species, one by one.

    Arrays are [friction][composition][wave][mode].
    """

    def __init__(self, system: System, compositions: np.ndarray, end: float) -> None:
        super().__init__(system, compositions, end)
        own = np.array([model.friction / model.mass for model in system.models])
        most = max(one / model.slowest_share for one, model in zip(own, system.models, strict=True))
        self.friction = np.unique([own.min(), most])[:, None, None, None]
        self.squares = np.linalg.eigvals(stacked(own[:, None, None, None] * self._rates)).real[None]  # ω²
        with np.errstate(all="ignore"):
            variances = np.where(
                self.squares > 0, (self._shares * self._squares)[:, None] / self.squares, 0.0
            )
        self._weights = variances / variances.sum(axis=(2, 3), keepdims=True).clip(1e-300)

    def turn(self, step: float) -> np.ndarray:
        """The square of ω times the slowed step."""
        return np.asarray(self.squares * (slowing(self.friction, step) * step) ** 2)

    @np.errstate(all="ignore")
    def _stepped(self, step: float, count: int) -> np.ndarray:
        """F as the step has it."""
        turn, kept = np.broadcast_arrays(self.turn(step), np.exp(-self.friction * step))
        pull = turn * (1 + kept) / 2
        gain = np.array([[1 - pull / 2, (1 + kept - pull / 2) / 2], [-pull, kept - pull / 2]])
        return np.asarray(np.linalg.matrix_power(stacked(gain), count)[..., 0, 0])

    def _wrong(self, step: float, count: int) -> np.ndarray:
        wrong = self._stepped(step, count) - damped_wave(self.squares, self.friction, step * count)
        return np.nan_to_num(np.where(self.squares > 0, wrong, 0.0), nan=1.0, posinf=1.0, neginf=1.0).clip(
            -1e3, 1e3
        )

    def correlation_error(self, step: float, counts: list[int]) -> float:
        """Of a cell with itself, with no credit for modes that cancel."""
        return max(
            float((np.abs(self._wrong(step, count)) * self._weights).sum(axis=(2, 3)).max())
            for count in counts
        )

    def momentum_error(self, step: float) -> float:
        """Of its variance. That of the density has none."""
        turn = self.turn(step).clip(0, 3.6) / 4
        return float(((turn / (1 - turn)).mean(axis=3) @ self._shares).max())

    def flow_error(self, step: float) -> float:
        """Of the momentum of a steady flow, which makes up for the slowed drifts. The current has none."""
        return float(1 / slowing(self.friction, step).min() - 1)

    def growth_error(self, step: float) -> float:
        """Of the waves that grow, by the time that the quickest is no longer small."""
        rate = (np.sqrt(self.friction**2 - 4 * self.squares.clip(None, 0)) - self.friction).max() / 2
        count = max(1, round(min(_GROWN / max(rate, 1e-300), self._end) / step))
        exact = damped_wave(self.squares, self.friction, step * count)
        return float(
            np.abs(np.where(self.squares < 0, self._stepped(step, count) - exact, 0.0)).max() / exact.max()
        )

    def missed(self, step: float, counts: list[int]) -> np.ndarray:
        """As `StagedChoice.missed`, of the mode for which it is worst."""
        rates = np.abs(self.squares) / self.friction + 1 / self._end
        wrong = np.array([self._wrong(step, count) / rates for count in counts])
        wrong = np.moveaxis(wrong, 1, -1).reshape(len(counts), *wrong.shape[2:4], -1)
        worst = np.take_along_axis(wrong, np.abs(wrong).argmax(axis=-1)[..., None], -1)[..., 0]
        return worst[:, None].repeat(self.squares.shape[-1], axis=1)


class InertialChoice(StagedChoice):
    def _prepare(self) -> None:
        self._usual, self._passed = (SoundWaves(self._system, states, self._end) for states in self._states)
        self.waves = self._usual.waves

    def missed(self, step: float, counts: list[int]) -> np.ndarray:
        return self._usual.missed(step, counts)

    def _step_at(self, turn: float) -> float:
        step = self._end
        while (reached := float(self._passed.turn(step).max())) > turn**2:
            step *= min(0.98, max(turn / math.sqrt(reached), 0.5))
        return step

    @property
    def limit(self) -> float:
        return limit if (limit := self._step_at(2.0)) < self._end else math.inf

    def longest(self) -> float:
        """A fluid that falls freely has not the time to reach the speed at which friction would hold it."""
        rate = self.drift_rate * min(1.0, float(self._usual.friction.max()) * self._end)
        return min(self._step_at(_LONGEST), 1 / max(rate, 1 / self._end))

    def _correlation_error(self, step: float) -> float:
        stride, time = self._stride(step), self._settings.time
        lags = (
            max(self._settings.statistics.lags, 1)
            if time.equilibrate is not None
            else self._end / self._interval
        )
        counts = np.unique(
            np.geomspace(1, max(min(lags, self._end / self._interval), 1), 8).round().astype(int)
        )
        return self._usual.correlation_error(step, (stride * counts).tolist())

    def _own_estimates(self) -> list[Estimate]:
        found = []
        if self.is_noisy:
            found.append(Estimate("the correlation of a cell in time", self._correlation_error, 2))
            if self._settings.statistics.currents:
                found.append(Estimate("the variance of the momentum", self._usual.momentum_error, 2))
        flows = not self.at_rest or any(model.force.acts for model in self._system.models)
        if flows and self._settings.statistics.currents:
            found.append(Estimate("the mean momentum", self._usual.flow_error, 2))
        if (self._passed.squares < 0).any():
            found.append(Estimate("the growth of a pattern", self._passed.growth_error, 2))
        return found
