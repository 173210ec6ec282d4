"""The external potential and the force between the cell centres, where particles feel them and fields do not."""

import numpy as np

from fddft_mpi.case.fields import parse_potential, parse_temperature
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import Expression, number
from fddft_mpi.keys import AXES
from fddft_mpi.planning.plan import Plan

_NUDGE = 1e-6  # of a cell, for slopes


class Landscape:
    """Points are [axis][point], measured from the grid's low corner."""

    def __init__(self, plan: Plan) -> None:
        self.grid, self._potential = plan.grid, plan.model.potential
        self.spacing = np.array(self.grid.spacing)
        self.length = self.spacing * self.grid.shape
        self.origin = np.array([centres[0] for centres in self.grid.centres]) - self.spacing / 2
        self.moves, given = self._potential.moves, plan.settings.fluid.potential
        force = plan.model.force
        self.forces = [  # none if they are uniform
            one if isinstance(one, Expression) else number(float(one))
            for one in (() if force.uniform else force.components)
        ]
        self._uniform_push = np.array(force.uniform or ())[:, None]
        self.expression: Expression | None = None
        if isinstance(given, str):
            self.expression = parse_potential(
                given, self.grid.axes, parse_temperature(plan.settings.fluid.temperature)
            )
            self.is_flat = not any(map(self.expression.uses, AXES))
        else:
            self.is_flat = not (self.moves or np.ptp(self._potential.at(0.0)))

    def table(self, t: float) -> np.ndarray:
        """V at the centres, and at one more beyond each end. Towards a wall it keeps the gentler of two slopes."""
        values = self._potential.at(t)
        for axis, periodic in enumerate(self.grid.periodic):
            lines = np.moveaxis(values, axis, 0)
            ends = [lines[-1], lines[0]] if periodic else [lines[0], lines[-1]]
            if not periodic and len(lines) > 2:
                for end, (last, second, third) in enumerate((lines[:3], lines[:-4:-1])):
                    inner = second - third
                    ends[end] = last + np.clip(last - second, np.minimum(inner, 0), np.maximum(inner, 0))
            values = np.moveaxis(np.concatenate([ends[0][None], lines, ends[1][None]]), 0, axis)
        return values

    def fold(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Into the box; and −1 where that mirrors an axis."""
        length, periodic = self.length[:, None], np.array(self.grid.periodic)[:, None]
        centred = (points + length) % (2 * length) - length
        return np.where(periodic, points % length, np.abs(centred)), np.where(
            periodic | (centred >= 0), 1, -1
        )

    def _energy(self, points: np.ndarray, t: float) -> np.ndarray:
        if self.expression is None:
            from scipy.ndimage import map_coordinates

            return map_coordinates(self.table(t), points / self.spacing[:, None] + 0.5, order=1)
        return self._evaluate(self.expression, "fluid.potential", points, t)

    def push(self, points: np.ndarray, t: float) -> np.ndarray:
        """`fluid.force`."""
        if not self.forces:
            return self._uniform_push
        return np.array([self._evaluate(one, "fluid.force", points, t) for one in self.forces])

    def _evaluate(self, expression: Expression, key: str, points: np.ndarray, t: float) -> np.ndarray:
        places = dict(zip(AXES, points + self.origin[:, None], strict=False))
        values = expression(t=t, **places)
        for point in np.flatnonzero(~np.isfinite(values))[:1]:
            place = ", ".join(f"{name} = {along[point]:g}" for name, along in places.items())
            if expression.uses("t"):
                place += f", t = {t:g}"
            raise InputError(
                f"{key} is {values[point]:g} at {place}. Particles go "
                "between the cell centres too, so it must be finite throughout the box."
            )
        return values

    def at(self, points: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        """V and −∇V."""
        energy, force = self._energy(points, t), np.empty_like(points)
        for axis, dx in enumerate(self.spacing):
            nudged, inwards = points.copy(), np.where(points[axis] < self.length[axis] / 2, dx, -dx) * _NUDGE
            nudged[axis] += inwards
            force[axis] = (energy - self._energy(nudged, t)) / inwards
        return energy, force
