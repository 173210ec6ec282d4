"""The linear theory of a step in a uniform mixture. Matrices are [a][b][composition][wave]."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fddft_mpi.domain.grid import Waves
from fddft_mpi.planning.mixtures.mixture import System, mobilities_at
from fddft_mpi.planning.stability import EARLY_NOISE

_WAVES = {1: 32, 2: 9, 3: 5}  # along an axis, at most
_FINER = 5  # halvings of the step, after which it stands for the exact motion
_GROWN = 3.0  # e-foldings, after which a wave is no longer small
_LEAP = 0.1  # the most that a rate of reaction times its own substep comes to


def reaction_leaps(z: float) -> int:
    return max(1, math.ceil(min(z / _LEAP, 2.0**40)))


def _phases(mixture: System, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """kΔx of some of the waves that the sides allow, the long ones above all, and for how many each stands."""
    grid = mixture.grid
    cells, ends = grid.shape[axis], sum((axis, end) in mixture.reservoirs for end in (0, 1))
    if grid.periodic[axis]:
        every = 2 * np.pi * np.abs(np.fft.fftfreq(cells))
    else:
        every = np.pi * (np.arange(cells) + ends / 2) / cells
    chosen, most = np.unique(every), _WAVES[grid.axes]
    if len(chosen) > most:
        chosen = chosen[np.unique(np.ceil(np.linspace(0, 1, most) ** 2 * (len(chosen) - 1)).astype(int))]
    nearest = np.searchsorted((chosen[1:] + chosen[:-1]) / 2, every)
    return chosen, np.bincount(nearest) / cells


def product(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ab...,bc...->ac...", one, other))


def around(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return product(product(outer, inner), outer.swapaxes(0, 1))


def stacked(matrices: np.ndarray) -> np.ndarray:
    """As `numpy.linalg` takes them."""
    return np.moveaxis(np.nan_to_num(matrices, posinf=1e100, neginf=-1e100), (0, 1), (-2, -1))


class Motion(NamedTuple):
    """Over some time, a wave is multiplied by `gain`, and noise adds `scatter` to its covariance."""

    gain: np.ndarray
    scatter: np.ndarray

    def then(self, later: "Motion") -> "Motion":
        return Motion(product(later.gain, self.gain), around(later.gain, self.scatter) + later.scatter)

    def repeated(self, count: int) -> "Motion":
        if count == 1:
            return self
        twice = self.then(self).repeated(count // 2)
        return twice.then(self) if count % 2 else twice


class Linearised:
    """Small waves on each of the `compositions`, which are [composition][species]."""

    @np.errstate(all="ignore")
    def __init__(self, mixture: System, compositions: np.ndarray, end: float) -> None:
        grid, count = mixture.grid, len(mixture.models)
        self.compositions, self._end = compositions, end
        phases, shares = zip(*(_phases(mixture, axis) for axis in range(grid.axes)), strict=True)
        self.waves = Waves(list(phases))
        self.phases = np.stack(np.meshgrid(*phases, indexing="ij"), -1).reshape(-1, grid.axes)
        self._shares = functools.reduce(np.multiply.outer, shares).ravel()
        self._squares = squares = ((2 * np.sin(self.phases / 2) / grid.spacing) ** 2).sum(axis=1)
        self._one = np.eye(count)[..., None, None]
        densities = np.maximum(compositions, [model.box.least for model in mixture.models])
        responses = [mixture.response(one, self.waves).reshape(-1, count, count) for one in densities]
        response = np.nan_to_num(np.transpose(responses, (2, 3, 0, 1)))
        moving = np.transpose([mobilities_at(mixture, one) for one in densities])[:, None, :, None]
        diffusions = np.array([model.fastest_diffusion for model in mixture.models])[:, None, None, None]
        mobilities = np.array([max(1 / now.friction for now in model.extremes) for model in mixture.models])
        self._noise = 2 * diffusions * squares * moving
        paces = moving / densities.T[:, None, :, None] if mixture.models[0].bulk.ideal_weight else 0 * moving
        self._free = diffusions * squares * paces
        self._conductances = mobilities[:, None, None, None] * squares * moving
        self._rates = self._free * self._one
        self._rates = self._rates + self._conductances * response
        self._reactions = None
        if network := mixture.reactions:
            self._reactions = [
                np.stack([of(one) for one in densities], -1)[..., None]
                for of in (network.jacobian, network.noise)
            ]

    @functools.cached_property
    def _whole(self) -> np.ndarray:
        return stacked(self._rates - self._reactions[0] if self._reactions else self._rates)

    @functools.cached_property
    def rates(self) -> np.ndarray:
        """[composition][wave][mode]: at which each decays. A wave that travels has a complex one."""
        return np.linalg.eigvals(self._whole)

    @property
    def fastest(self) -> float:
        """Of the transport. Reactions take substeps of their own, and are stable at any step."""
        return float(np.abs(np.linalg.eigvals(stacked(self._rates))).max())

    @functools.cached_property
    def _grows(self) -> np.ndarray:
        return np.asarray(-self.rates.real.min(axis=-1) * self._end > 1)

    def pattern(self, composition: int) -> tuple[np.ndarray, np.ndarray] | None:
        """kΔx and the species' amplitudes of the wave that grows fastest, if any has the time to."""
        wave = self.rates[composition].real.min(axis=-1).argmin()
        if not self._grows[composition, wave]:
            return None
        rates, amplitudes = np.linalg.eig(self._whole[composition, wave])
        return self.phases[wave], amplitudes[:, rates.real.argmin()]

    def _moved(self, step: float, thin: np.ndarray) -> Motion:
        """Split-noise Heun for the species that are thick, and Euler's mean with binomial noise for the others."""
        one, z, hops = self._one, step * self._rates, thin.T[:, None, :, None]
        drift, free = z * ~hops, step * self._free

        def outcome(start: np.ndarray | float, kick: np.ndarray) -> np.ndarray:
            early = start + EARLY_NOISE * kick
            late = start + (1 - EARLY_NOISE * ~hops) * kick - product(drift, early)
            return np.asarray(start + kick - product(drift, early + late) / 2)

        noise = one * step * self._noise * (1 - hops * free / 2)
        return Motion(outcome(one, -z * hops), around(outcome(0.0, one + 0 * z), noise))

    def _reacted(self, step: float) -> Motion:
        assert self._reactions
        leaps = reaction_leaps(step * np.abs(np.linalg.eigvals(stacked(self._reactions[0]))).max())
        z, noise = (step / leaps * one for one in self._reactions)
        return Motion(self._one + z + product(z, z) / 2, around(self._one + z / 2, noise)).repeated(leaps)

    def _step(self, step: float, thin: np.ndarray) -> Motion:
        moved = self._moved(step, thin)
        if not self._reactions:
            return moved
        half = self._reacted(step / 2)
        return half.then(moved).then(half)

    def _exact(self, step: float) -> Motion:
        return self._step(step / 2**_FINER, np.zeros(self.compositions.shape, bool)).repeated(2**_FINER)

    def _settled(self, motion: Motion, step: float) -> np.ndarray:
        """The covariance at the end of the run, of the waves that stay small."""
        steps = 2 ** math.ceil(math.log2(min(max(self._end / step, 64), 2.0**24)))
        return np.where(self._grows, 0.0, motion.repeated(steps).scatter)

    def _relative(self, errors: np.ndarray, covariances: np.ndarray) -> float:
        """Over the waves of a cell, with no credit for those that cancel: of each species, and of their stiffest
        and softest sums, such as the charge."""
        total = stacked(covariances @ self._shares)
        scale = np.sqrt(np.einsum("caa->ca", total).clip(1e-300))
        sums = np.linalg.eigh(total / scale[:, None] / scale[..., None])[1].swapaxes(1, 2)
        worst = 0.0
        for basis in (np.eye(scale.shape[1]) / scale[:, None], sums / scale[:, None]):
            turn = np.moveaxis(basis, 0, -1)[..., None]
            spread = np.sqrt(np.einsum("aac->ac", around(turn, covariances) @ self._shares).clip(1e-6))
            relative = np.abs(around(turn, errors)) @ self._shares / spread / spread[:, None]
            worst = max(worst, float(np.nan_to_num(relative, nan=1.0).max()))
        return min(worst, 1.0)

    @np.errstate(all="ignore")
    def variance_error(self, step: float, thin: np.ndarray) -> float:
        """`thin` is [composition][species]: whether it moves whole particles."""
        exact = self._settled(self._exact(step), step)
        return self._relative(self._settled(self._step(step, thin), step) - exact, exact)

    @np.errstate(all="ignore")
    def memory_error(self, step: float, steps: int, thin: np.ndarray) -> float:
        """Of the correlations of a cell so many steps apart."""
        exact = self._exact(step)
        missed = self._step(step, thin).repeated(steps).gain - exact.repeated(steps).gain
        covariances = self._settled(exact, step)
        return self._relative(product(np.where(self._grows, 0.0, missed), covariances), covariances)

    @functools.cached_property
    def _lasting(self) -> np.ndarray:
        """The waves that grow, or that turn faster than they decay."""
        return np.asarray(
            self._grows | (np.abs(self.rates.imag) > np.abs(self.rates.real) + 1 / self._end).any(-1)
        )

    @property
    def has_patterns(self) -> bool:
        return bool(self._lasting.any())

    @np.errstate(all="ignore")
    def pattern_error(self, step: float, thin: np.ndarray) -> float:
        """Of the amplitude and the phase of those, by the time that the quickest has changed a few times over."""

        def rates(motion: Motion) -> np.ndarray:
            gains = np.linalg.eigvals(stacked(motion.gain)[self._lasting]).astype(complex)
            leading = np.take_along_axis(gains, np.abs(gains).argmax(axis=1)[:, None], 1)
            return np.asarray(np.log(np.abs(leading)) + 1j * np.abs(np.angle(leading))) / step

        exact = rates(self._exact(step))
        time = min(_GROWN / np.abs(exact).max(), self._end)
        return float(np.nan_to_num(np.abs(rates(self._step(step, thin)) - exact).max() * time, nan=1.0))
