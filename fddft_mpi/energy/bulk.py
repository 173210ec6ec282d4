"""Thermodynamics of the uniform fluid."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fddft_mpi.domain.grid import Waves
from fddft_mpi.energy.term import Term


def _root(function: Callable[[float], Any], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=500))


def _with_dips(function: Callable[[Any], Any], ladder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ladder and the values on it, with a rung added where the function may dip below zero between two."""
    values = function(ladder)
    before, here, after = values[:-2], values[1:-1], values[2:]
    dips = 1 + np.flatnonzero((here > 0) & (here < before) & (here <= after) & (3 * here < before + after))
    for index in dips[:8][::-1]:
        from scipy.optimize import minimize_scalar

        bounds = ladder[index - 1], ladder[index + 1]
        lowest = minimize_scalar(function, bounds=bounds, method="bounded", options={"xatol": 0.0})
        place = np.searchsorted(ladder, lowest.x)
        ladder, values = np.insert(ladder, place, lowest.x), np.insert(values, place, lowest.fun)
    return ladder, values


@dataclass(frozen=True, eq=False)
class Bulk:
    terms: tuple[Term, ...]
    ideal_weight: float  # T, or 0 without the ideal term

    @property
    def ceiling(self) -> float:
        """The density of close packing."""
        return min((term.ceiling for term in self.terms), default=math.inf)

    @property
    def cell_ceiling(self) -> float:
        """The density that no single cell may reach."""
        return min((term.ceiling for term in self.terms if not term.smooths), default=math.inf)

    @property
    def is_opaque(self) -> bool:
        """Then no phases are sought."""
        return any(term.is_opaque for term in self.terms)

    def free_energy(self, rho: Any) -> Any:
        """Per volume."""
        return sum(
            (term.bulk_energy(rho) for term in self.terms), self.ideal_weight * rho * (np.log(rho) - 1)
        )

    def potential(self, rho: Any) -> Any:
        """φ = μ − T ln ρ."""
        return sum((term.bulk_potential(rho) for term in self.terms), 0.0 * rho)

    def chemical_potential(self, rho: Any) -> Any:
        return self.ideal_weight * np.log(rho) + self.potential(rho)

    def pressure(self, rho: Any) -> Any:
        return rho * self.chemical_potential(rho) - self.free_energy(rho)

    def diffusivity(self, rho: Any, waves: Waves | None = None) -> Any:
        """ρ ∂μ/∂ρ for these waves; by default the longest. S = Tρ over this."""
        return self.ideal_weight + rho * self.response(rho, waves)

    def response(self, rho: Any, waves: Waves | None = None) -> Any:
        """∂φ/∂ρ."""
        return sum((term.response(rho, waves) for term in self.terms), 0.0 * rho)

    @property
    def local(self) -> "Bulk":
        """Without the terms that reach beyond a cell."""
        return Bulk(tuple(term for term in self.terms if term.is_local), self.ideal_weight)

    @functools.lru_cache(maxsize=16)  # noqa: B019
    def heated(self, temperature: float) -> "Bulk":
        return Bulk(
            tuple(term.heated(temperature) for term in self.terms), temperature * bool(self.ideal_weight)
        )

    @functools.cached_property
    @np.errstate(all="ignore")
    def _ladder(self) -> np.ndarray:
        """Densities close enough to bracket every root."""
        if math.isfinite(self.ceiling):
            shares = np.geomspace(1e-300, 1e-3, 2000, endpoint=False), np.linspace(1e-3, 1 - 1e-4, 4000)
            return self.ceiling * np.concatenate(shares)
        ladder = np.geomspace(1e-300, 1e40, 30_000)
        defined = np.isfinite(self.free_energy(ladder))
        ends = np.flatnonzero(defined[:-1] & ~defined[1:])
        if not len(ends):
            return ladder
        # A formula such as ln(1 − ρ) has a close packing of its own, and the liquid may lie just below it.
        low, high = ladder[ends[0] : ends[0] + 2]
        for _ in range(8):
            between = np.linspace(low, high, 65)
            last = np.isfinite(self.free_energy(between[:-1])).sum() - 1
            low, high = between[last : last + 2]
        return np.r_[ladder[ladder < 0.9 * low], low * (1 - np.geomspace(0.1, 1e-14, 300))]

    @property
    def densest(self) -> float:
        """Just short of where the free energy ends, if it does."""
        return float(self._ladder[-1])

    @np.errstate(all="ignore")
    def _roots(self, function: Callable[[Any], Any]) -> list[float]:
        """In rising order, as far as the first pole."""
        ladder, values = _with_dips(function, self._ladder)
        finite = np.isfinite(values) & np.logical_or.accumulate(values != 0)  # the lowest rungs can underflow
        roots = []
        for index in np.flatnonzero(((values[:-1] < 0) != (values[1:] < 0)) & finite[:-1] & finite[1:]):
            try:
                root = _root(function, *ladder[index : index + 2])
            except ValueError:  # it met the pole itself
                break
            if (
                not abs(function(root))
                <= 1e3 * np.abs(values[index : index + 2]).max() + 1e-9 * self.ideal_weight
            ):
                break
            roots.append(root)
        return roots

    @functools.cached_property
    def stability_limits(self) -> list[float]:
        """The densities at which the uniform fluid turns unstable, or stable again."""
        return [] if self.is_opaque else self._roots(self.diffusivity)

    @property
    def spinodals(self) -> tuple[float, float] | None:
        roots = self.stability_limits
        return (roots[0], roots[1]) if len(roots) > 1 else None

    def density_at(self, mu: float, dense: bool) -> float | None:
        """The stable density with this chemical potential on the vapour or the liquid branch, if there is one."""
        roots = self._roots(lambda rho: self.chemical_potential(rho) - mu)
        roots = [rho for rho in roots if self.diffusivity(rho) > 0]
        if self.spinodals:
            roots = [rho for rho in roots if (rho > self.spinodals[0]) == dense]
        return roots[0] if roots else None

    @property
    def coexistence(self) -> tuple[float, float] | None:
        """The vapour and the liquid of a fluid that has the ideal term."""
        return self.common_tangent if self.ideal_weight else None

    @functools.cached_property
    def common_tangent(self) -> tuple[float, float] | None:
        """The two densities with equal chemical potential and pressure."""
        if not self.spinodals:
            return None
        vapour_limit, liquid_limit = self.spinodals
        highest = float(self.chemical_potential(vapour_limit))
        lowest = max(self.chemical_potential(liquid_limit), self.chemical_potential(1e-250))
        densest = self.density_at(highest, dense=True)
        if densest is None:  # the liquid branch ends below that chemical potential
            densest, highest = self.densest, min(highest, float(self.chemical_potential(self.densest)))

        ladder = self._ladder
        branches = (
            np.r_[ladder[ladder < vapour_limit], vapour_limit],
            np.r_[liquid_limit, ladder[(ladder > liquid_limit) & (ladder < densest)], densest],
        )
        levels = [self.chemical_potential(branch) for branch in branches]

        def on_branch(side: int, mu: float) -> float:
            rung = int(np.searchsorted(levels[side], mu))
            bracket = branches[side].take([rung - 2, rung + 1], mode="clip")
            return _root(lambda rho: self.chemical_potential(rho) - mu, *bracket)

        def phases(mu: float) -> tuple[float, float]:
            return on_branch(0, mu), on_branch(1, mu)

        margin = 1e-6 * (highest - lowest)
        try:
            mu = _root(
                lambda mu: np.subtract(*self.pressure(np.array(phases(mu)))),
                lowest + margin,
                highest - margin,
            )
        except ValueError:  # no sign change: a free energy without a common tangent
            return None
        return phases(mu)
