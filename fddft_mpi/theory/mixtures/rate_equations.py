"""Where the reactions take a uniform mixture, without noise."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA

from fddft_mpi.transport.reactions.network import Network

_MOST_STEPS, _NEWTON_STEPS = 4000, 60
_BALANCED = 1e-9  # the net rate of a species, over all that is made and used of it
_NOTHING, _BOUNDLESS = 1e-12, 1e12  # times the densities of the start


class SteadyState(NamedTuple):
    densities: np.ndarray
    is_reached: bool  # or else the densities circle it for ever


def is_steady(network: Network, densities: np.ndarray) -> bool:
    turnover = np.abs(network.changes).T @ network.events(densities)
    return bool((np.abs(network.source(densities)) <= _BALANCED * turnover).all())


class RateEquations:
    def __init__(self, network: Network, start: np.ndarray, one_particle: float) -> None:
        self._network, self._start, self._scale = network, start, max(float(start.max()), one_particle)

    def _solver(self, end: float) -> LSODA:
        network = self._network
        return LSODA(
            lambda t, densities: network.source(densities),
            0.0,
            self._start,
            end,
            rtol=1e-9,
            atol=1e-3 * _NOTHING * self._scale,
            jac=lambda t, densities: network.jacobian(densities),
        )

    def _cleaned(self, densities: np.ndarray) -> np.ndarray:
        return np.where(densities > _NOTHING * self._scale, densities, 0.0)

    def _advance(self, solver: LSODA) -> bool:
        """False once it can go no further."""
        if solver.status != "running":
            return False
        solver.step()
        return solver.status != "failed" and bool(np.abs(solver.y).max() < _BOUNDLESS * self._scale)

    def _centre(self, densities: np.ndarray) -> SteadyState | None:
        """By Newton's method, moving only as the reactions can."""
        network, moves = self._network, self._network.changes.T
        for _ in range(_NEWTON_STEPS):
            slopes, source = network.jacobian(densities) @ moves, network.source(densities)
            if not (np.isfinite(slopes).all() and np.isfinite(source).all()):
                return None
            densities = densities - moves @ np.linalg.lstsq(slopes, source, rcond=1e-12)[0]
            if densities.min() >= 0 and is_steady(network, densities):
                return SteadyState(densities, is_reached=False)
        return None

    def steady_state(self) -> SteadyState | None:
        if is_steady(self._network, self._start):
            return SteadyState(self._start, is_reached=True)
        pace = np.abs(self._network.source(self._start)).max() / self._scale
        solver, summed = self._solver(_BOUNDLESS**2 / pace), np.zeros(len(self._start))
        with _quietly():
            for _ in range(_MOST_STEPS):
                if not self._advance(solver):
                    return None
                if is_steady(self._network, densities := self._cleaned(solver.y)):
                    return SteadyState(densities, is_reached=True)
                summed += densities * solver.step_size
            return self._centre(summed / solver.t)

    def at(self, times: Sequence[float]) -> dict[float, np.ndarray]:
        """As far along these rising times as they can be followed."""
        found, waiting = {0.0: self._start}, [t for t in times if t > 0]
        solver = self._solver(max(waiting, default=0.0))
        with _quietly():
            for _ in range(10 * _MOST_STEPS):
                if not (waiting and self._advance(solver)):
                    break
                while waiting and waiting[0] <= solver.t:
                    t = waiting.pop(0)
                    found[t] = self._cleaned(solver.dense_output()(t))
        return found


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Densities may grow without bound, which is an answer and no fault."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        yield
