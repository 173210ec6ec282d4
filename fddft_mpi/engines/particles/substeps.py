"""How long a substep can be in an external potential, measured by trial moves."""

import math

import numpy as np

from fddft_mpi.engines.particles.landscape import Landscape
from fddft_mpi.errors import InputError
from fddft_mpi.planning.heights import height_of
from fddft_mpi.planning.plan import Plan

# h × the change of the force over a move, relative to the move. Its mean is 0.8 hV″ in a parabola.
MEAN_CHANGE, RMS_CHANGE = 0.008, 0.025
# √(2Dh) in cells, at most. No barrier that the grid resolves may be leapt; beside a jump too high to cross the
# error falls as h; and in crossing one it falls only as √h.
SMOOTH_SPREAD, WALL_SPREAD, JUMP_SPREAD = 1 / 2, 1 / 8, 1 / 32
LONGEST_DRIFT = 4.0  # down the potential, in √(2Dh). A longer one would overshoot, and never be accepted
MOST_SUBSTEPS = 2**20
_JUMP = 0.02  # in T: the part of a rise over a quarter of a cell that the slopes do not explain
_WALL = 12.0  # in T
_REACHED = 5.0  # in T above the mean energy of the start
_POINTS = 2**14
_MOMENTS = (0.0, 0.09, 0.23, 0.38, 0.5, 0.62, 0.79, 0.93)  # uneven, so as not to keep time with a period


class _Trial:
    """Points throughout the box at one moment, weighted in three ways by where particles will be."""

    def __init__(self, plan: Plan, landscape: Landscape, t: float, random: "np.random.Generator") -> None:
        model, grid = plan.model.at(t), plan.grid
        self._landscape, self._t, self._temperature = landscape, t, model.temperature
        self._friction, self._end = model.friction, plan.settings.time.end
        # Half lie evenly, and half where the particles start, which may be a few cells among very many.
        shares = model.initial.ravel() / model.initial.sum()
        even = ((np.arange(_POINTS // 2) + random.random(_POINTS // 2)) * (2 * grid.cells / _POINTS)).astype(
            int
        )
        cells = np.r_[even.clip(max=grid.cells - 1), random.choice(grid.cells, _POINTS // 2, p=shares)]
        corners = np.array(np.unravel_index(cells, grid.shape))
        self._points = (corners + random.random(corners.shape)) * landscape.spacing[:, None]
        self._normals = random.standard_normal(corners.shape)
        self._energy, self._force = landscape.at(self._points, t)

        self._push, walled = landscape.push(self._points, t), ~np.array(grid.periodic)[:, None]
        if landscape.forces:
            work = -height_of(model, np.zeros(grid.shape)).ravel()[cells]
        else:
            work = (self._push * walled * self._points).sum(axis=0)
        height = (self._energy - work) / self._temperature
        volumes = 1 / (shares[cells] + 1 / grid.cells)
        settled = volumes * np.exp(height.min() - height)
        start = volumes * shares[cells] if t == 0 else settled
        passed = volumes * (height <= np.average(height, weights=start) + _REACHED)
        self._weights = np.array([weights / weights.sum() for weights in (start, settled, passed)])

    def _after(self, moves: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points, mirrored = self._landscape.fold(self._points + moves)
        return *self._landscape.at(points, t), mirrored

    def spread(self) -> float:
        moves = np.sign(self._normals) * self._landscape.spacing[:, None] / 4
        energy, force, mirrored = self._after(moves, self._t)
        before, after = self._force * moves, mirrored * force * moves
        # Across a kink, the rise lies between what the slopes on either side would give.
        unexplained = np.abs(energy - self._energy + 0.5 * (before + after).sum(axis=0))
        unexplained -= 0.5 * np.abs(before - after).sum(axis=0)
        jumps = unexplained > _JUMP * self._temperature
        crossed = jumps & (energy - self._energy < _WALL * self._temperature)
        for found, spread in ((crossed, JUMP_SPREAD), (jumps, WALL_SPREAD)):
            if (self._weights * found).sum(axis=1).max() > 1e-7:
                return spread
        return SMOOTH_SPREAD

    def excess(self, h: float) -> float:
        """The change of the force, over what is allowed."""
        later, h = min(self._t + h, self._end), h / self._friction
        before = self._force + self._push
        spread = math.sqrt(2 * self._temperature * h)
        drift = np.clip(h * self._force, -LONGEST_DRIFT * spread, LONGEST_DRIFT * spread)
        moves = drift + h * self._push + spread * self._normals
        _, force, mirrored = self._after(moves, later)
        push = self._landscape.push(self._landscape.fold(self._points + moves)[0], later)
        change = ((mirrored * (force + push) - before) ** 2).sum(axis=0)
        squares = change / ((before**2).sum(axis=0) + 2 * self._temperature / h)
        too_fast = h * np.abs(self._force).max(axis=0) > LONGEST_DRIFT * spread
        squares = np.where(too_fast, 1.0, np.fmin(squares, 1.0))
        mean, square = ((self._weights * values).sum(axis=1).max() for values in (np.sqrt(squares), squares))
        return max(mean / MEAN_CHANGE, math.sqrt(square) / RMS_CHANGE)


@np.errstate(over="ignore", invalid="ignore")
def longest_substep(plan: Plan, landscape: Landscape) -> float:
    """The case's step, or the largest whole fraction of it that was found to be accurate."""
    step, random = plan.schedule.step, np.random.Generator(np.random.Philox(0))
    crossing = min(plan.grid.spacing) ** 2 / (2 * plan.model.fastest_diffusion)
    count = 1
    moments = [
        share * plan.settings.time.end for share in (_MOMENTS if plan.model.is_driven else _MOMENTS[:1])
    ]
    for t in (*moments, *(plan.model.heating.extremes if plan.model.heating else ())):
        trial = _Trial(plan, landscape, t, random)
        if not landscape.is_flat or landscape.forces:
            count = max(count, math.ceil(step / (crossing * trial.spread() ** 2) * (1 - 1e-9)))
        while count <= MOST_SUBSTEPS and (excess := trial.excess(step / count)) > 1:
            count = math.ceil(count * min(max(excess, 1.1), 4))
    if count > MOST_SUBSTEPS:
        raise InputError(
            f"Particles would need over {MOST_SUBSTEPS:,} substeps in each step of {step:.3g}: fluid.potential or "
            "fluid.force is too steep where they go. Soften it, start them away from it, or shorten time.step."
        )
    return step / count
