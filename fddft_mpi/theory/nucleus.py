"""The critical nucleus: the saddle of the discrete Ω between the reservoirs' metastable phase and the stable one.

A spring holds the size Q = Σ(ρ − ρ₀)² of a drop while Ω is minimised over all else. Where the spring is slack
at the top of Ω(Q), the density is a saddle of Ω itself.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fddft_mpi.energy.model import Model
from fddft_mpi.theory.grand_potential import GrandPotential

MOST_CELLS = 2**18
_TRIES = 4
_STRIDE = 0.4  # in ln Q
_ROUGH, _FINE, _ACCEPTED = 1e-3, 1e-7, 1e-4  # the slope of Ω that is left, in units of T
_NEUTRAL = 1e-4  # of the unstable curvature; moving a nucleus across the cells costs next to nothing


class NoNucleus(Exception):
    """Its text says why there is none."""


@dataclass(frozen=True, eq=False)
class Nucleus:
    density: np.ndarray
    metastable: np.ndarray
    barrier: float  # Ω of the first less Ω of the second, in units of energy
    excess_particles: float
    curvatures: np.ndarray  # the lowest two; only the first is negative


class _Constrained(NamedTuple):
    size: float  # ln Q at which the spring is slack
    density: np.ndarray
    height: float  # Ω above the metastable state
    pull: float  # positive if the drop would shrink


def _phases(model: Model) -> tuple[float, float, float]:
    """μ, the reservoirs' density, and that of the stable phase."""
    bulk, densities = model.bulk, list(model.reservoirs.values())
    if not densities:
        raise NoNucleus("no reservoir sets μ. Give one, as in boundary.all = { supersaturation = 1.5 }.")
    if not np.allclose(densities, densities[0], rtol=1e-9, atol=0):
        raise NoNucleus("the reservoirs differ, so no state is at rest. Make them alike.")
    if model.is_driven or model.force.acts:
        raise NoNucleus(
            "with fluid.force, or a potential or a temperature that depends on t, no state is at rest."
        )
    if model.solid.any():
        raise NoNucleus("it is not sought among solid cells (grid.solid, or inf in fluid.potential).")
    if bulk.common_tangent is None or bulk.spinodals is None:
        raise NoNucleus("no two phases coexist at fluid.temperature.")
    if any(not term.is_local and term is not model.pairs for term in model.terms):
        raise NoNucleus("it is sought in fluids of local terms and pairs only.")
    if model.kernel is None:
        raise NoNucleus("without pair forces an interface costs nothing, and each cell changes phase alone.")
    if model.grid.cells > MOST_CELLS:
        raise NoNucleus(f"it is sought on up to {MOST_CELLS:,} cells. Give a smaller box around it.")
    (vapour, liquid), (low, high), own = bulk.common_tangent, bulk.spinodals, densities[0]
    if low <= own <= high:
        raise NoNucleus("the reservoirs' fluid is inside the spinodal, and separates without a barrier.")
    if not vapour * (1 + 1e-9) < own < liquid * (1 - 1e-9):
        raise NoNucleus(
            f"the reservoirs' phase is stable. A vapour is metastable from {vapour:.6g} to {low:.6g}."
        )
    mu = float(bulk.chemical_potential(own))
    other = bulk.density_at(mu, dense=own < low)
    if other is None:
        raise NoNucleus("no other phase has the reservoirs' chemical potential.")
    return mu, own, other


class _Search:
    def __init__(self, model: Model) -> None:
        mu, self.own, self.other = _phases(model)
        assert model.kernel
        self.model, self.omega, self.gap = model, GrandPotential(model, mu), abs(self.other - self.own)
        self.attraction = float(np.abs(model.kernel.unfolded).sum())
        squeezed = mu + 10 * model.temperature - min(model.potential.at(0.0).min(), 0.0)
        self.densest = model.bulk.density_at(squeezed, dense=True) or model.bulk.densest
        self.metastable = self._settle()
        self.ground = self.omega(self.metastable)

    def _residual(self, density: np.ndarray, slope: np.ndarray) -> float:
        return float(np.abs(np.sqrt(density / density.max()) * slope).max() / self.model.temperature)

    def _settle(self) -> np.ndarray:
        """By short steps downhill from the reservoirs' density, which cannot leap the barrier."""
        temperature = self.model.temperature
        density = self.own * np.exp(-np.clip(self.model.potential.at(0.0) / temperature, 0, 500))
        for _ in range(20_000):
            slope = self.omega.slope(density)
            if self._residual(density, slope) < 1e-2 * _FINE:
                return density
            stiffness = np.abs(self.omega.local_stiffness(density)) + density * self.attraction
            step = np.clip(slope / np.maximum(stiffness, temperature), -0.1, 0.1)
            density = np.clip(density * np.exp(-step), 1e-250, self.densest)
        raise NoNucleus(
            "the fluid did not come to rest in the box, so it may have no metastable state there."
        )

    def size_of(self, density: np.ndarray) -> float:
        return math.log(((density - self.metastable) ** 2).sum() + 1e-300)

    def hold(self, size: float, start: np.ndarray, tolerance: float) -> _Constrained:
        """Works in √ρ, in which the ideal term curves alike at every density."""
        from scipy.optimize import Bounds, minimize

        model, scale = self.model, max(self.own, self.other)
        spring, unit = (
            math.exp(size) * (model.temperature / self.gap + self.attraction),
            scale * model.temperature,
        )

        def cost(root: np.ndarray) -> tuple[float, np.ndarray]:
            density = scale * root.reshape(start.shape) ** 2
            reached = self.size_of(density)
            pull = 2 * spring * (reached - size) * math.exp(-reached) * (density - self.metastable)
            energy = (self.omega(density) - self.ground) / model.grid.cell_volume
            slope = 2 * scale * root * (self.omega.slope(density) + pull).ravel()
            return (energy + 0.5 * spring * (reached - size) ** 2) / unit, slope / unit

        thinnest = 1e-3 * np.minimum(self.metastable, self.own).ravel() * min(self.other / self.own, 1.0)
        bounds = Bounds(np.sqrt(thinnest / scale), math.sqrt(self.densest / scale))
        first = np.sqrt(start.ravel() / scale).clip(bounds.lb, bounds.ub)
        options = {"gtol": tolerance, "ftol": 0.0, "maxiter": 2000}
        found = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        density = scale * found.x.reshape(start.shape) ** 2
        return _Constrained(size, density, self.omega(density) - self.ground, size - self.size_of(density))

    def sites(self) -> list[np.ndarray]:
        """In cells: the middle of the box, and where walls or the potential favour the new phase, if they do."""
        lead = (self.metastable - self.own) / (self.other - self.own)
        if lead.max() > 0.5 and lead.mean() > 0.5:
            raise NoNucleus("the walls or fluid.potential make the box change phase without a barrier.")
        middle = (np.array(lead.shape) - 1) / 2
        favoured = np.argwhere(lead >= lead.max() - 1e-3)
        nearest = favoured[np.linalg.norm(favoured - middle, axis=1).argmin()]
        return [middle, nearest] if np.abs(nearest - middle).max() > 1 else [middle]

    def _large_drop(self, site: np.ndarray) -> _Constrained:
        """One that is well past the barrier, or else as large as the box allows."""
        grid = self.model.grid
        offsets = [(np.arange(n) - at) * dx for n, at, dx in zip(grid.shape, site, grid.spacing, strict=True)]
        distance = np.linalg.norm(np.meshgrid(*offsets, indexing="ij"), axis=0)
        # Cells that the potential keeps empty stay so.
        filled = self.other * np.minimum(self.metastable / min(self.own, self.other), 1.0)
        radius = 2 * max(grid.spacing)
        while True:
            seed = np.where(distance <= radius, filled, self.metastable)
            drop = self.hold(self.size_of(seed), seed, _ROUGH)
            if (drop.height < 0 and drop.pull < 0) or radius > distance.max():
                return drop
            radius *= 1.5

    def _bracket(self, drop: _Constrained) -> tuple[_Constrained, _Constrained]:
        """Shrinks the drop, and gives the two sizes between which Ω is highest."""
        path = [drop]
        while len(path) < 60 and not (
            path[-1].pull > 0
            and path[-1].height < 0.8 * max(held.height for held in path)
            and path[0].pull < 0
        ):
            path.append(self.hold(path[-1].size - _STRIDE, path[-1].density, _ROUGH))
            if path[-1].size < 2 * math.log(1e-3 * self.gap):
                break
        tops = [pair for pair in itertools.pairwise(path) if pair[0].pull < 0 <= pair[1].pull]
        if not tops:
            raise NoNucleus("every drop that fits the box shrinks. Enlarge it, or raise the supersaturation.")
        return max(tops, key=lambda pair: max(pair[0].height, pair[1].height))

    def _climb(self, held: _Constrained) -> _Constrained:
        """To the nearest size at which the spring is slack: by the secant, kept within what is known."""
        low, high, earlier = -math.inf, math.inf, None
        for _ in range(60):
            held = self.hold(held.size, held.density, _FINE)
            if self._residual(held.density, self.omega.slope(held.density)) < 10 * _FINE or high - low < 1e-7:
                break
            low, high = (held.size, high) if held.pull > 0 else (low, held.size)
            # A long first step could slide the drop back to where it has just been pushed from.
            step = math.copysign(_STRIDE / 2 if earlier else min(10 * abs(held.pull), _STRIDE / 2), held.pull)
            if earlier and (rate := (held.pull - earlier.pull) / (held.size - earlier.size)) < 0:
                step = math.copysign(min(abs(held.pull / rate), _STRIDE), step)
            size = held.size + step if low < held.size + step < high else (low + high) / 2
            if not math.isfinite(size):
                break
            earlier, held = held, held._replace(size=size)
        return held

    def nucleus_at(self, site: np.ndarray) -> Nucleus:
        """Which way a drop is pushed off a ridge is left to chance, and some ways lead round in a circle."""
        start = self._bracket(self._large_drop(site))[0]
        for seed in range(_TRIES):
            if nucleus := self._saddle_from(start, seed):
                return nucleus
        raise NoNucleus("the search found no saddle with one unstable direction. Try finer cells.")

    def _saddle_from(self, held: _Constrained, seed: int) -> Nucleus | None:
        for _ in range(2 * self.model.grid.axes + 2):
            held = self._climb(held)
            curvatures, modes = self.omega.softest_modes(held.density, 2, seed)
            if curvatures[0] < 0 and (curvatures[1:] > _NEUTRAL * curvatures[0]).all():
                if self._residual(held.density, self.omega.slope(held.density)) > _ACCEPTED:
                    continue  # the drop slid to another site during the climb, whose bounds were then stale
                excess = (held.density - self.metastable).sum() * self.model.grid.cell_volume
                return Nucleus(held.density, self.metastable, held.height, float(excess), curvatures)
            # Symmetry has kept it on a ridge, as between two cells when it would rather sit on one.
            root = np.sqrt(held.density)
            cell_shift = np.abs(np.gradient(root.squeeze() - np.sqrt(self.metastable).squeeze())).max()
            push = 0.3 * cell_shift * modes[-1] / np.abs(modes[-1]).max()
            held = held._replace(density=(root + push) ** 2)
        return None


def critical_nucleus(model: Model) -> Nucleus:
    """The drop in a metastable vapour, or the bubble in a metastable liquid. Raises `NoNucleus`."""
    search, found, refusal = _Search(model), [], None
    for site in search.sites():
        try:
            found.append(search.nucleus_at(site))
        except NoNucleus as reason:
            refusal = reason
    if refusal and not found:
        raise refusal
    return min(found, key=lambda nucleus: nucleus.barrier)
