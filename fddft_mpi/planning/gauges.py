"""What a case measures beside the densities: its own observables, and the transfers through faces."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.case.observable_keys import ObservableKeys
from fddft_mpi.case.schema import FirstPassage, Settings
from fddft_mpi.domain.box import Box
from fddft_mpi.domain.observables import OfCells, Through, face_count
from fddft_mpi.errors import InputError, RunError
from fddft_mpi.expressions.parsing import parse
from fddft_mpi.expressions.species import densities_by_name
from fddft_mpi.keys import AXES
from fddft_mpi.planning.mixtures.mixture import System

_ROUNDING = 1e-9
_ON_A_FACE = 1e-4  # of a cell: 3.33333 is a third of 10


def _plane(name: str, keys: ObservableKeys, model: System) -> Through:
    assert keys.through
    ((letter, position),) = keys.through.given.items()
    grid, axis, key = model.grid, AXES.index(letter), f"observables.{name}.through.{letter}"
    spacing, cells = grid.spacing[axis], grid.shape[axis]
    low = grid.centres[axis][0] - spacing / 2
    place = (position - low) / spacing
    index = round(min(max(place, 0), cells))
    if abs(place - index) > _ON_A_FACE:
        nearest = low + index * spacing
        raise InputError(
            f"{key} is {position:g}, but particles are counted only on the faces between cells. "
            f"The nearest lies at {nearest * (abs(nearest) > _ROUNDING * spacing):.10g}."
        )
    if not model.box.open_faces(axis).take(index, axis).any():
        raise InputError(f"{key} is {position:g}, where a wall lets nothing through. Choose another plane.")
    counted = [model.species.index(keys.species)] if keys.species else range(len(model.species) or 1)
    return Through(name, axis, index, tuple(counted))


def _of_cells(name: str, keys: ObservableKeys, model: System) -> OfCells:
    (kind,) = keys.kinds
    variables, constants = (
        [*AXES[: model.grid.axes], "t"],
        densities_by_name(model.species) | {"inf": math.inf},
    )
    expression = parse(getattr(keys, kind), f"observables.{name}.{kind}", variables, **constants)
    one = OfCells(name, kind, expression, len(model.species))
    if not np.isfinite(one.values(model.initial.ravel(), model.box, 0.0)):
        raise InputError(_not_finite(name, "for initial.density"))
    return one


def _not_finite(name: str, when: str) -> str:
    return (
        f"observables.{name} is not a finite number {when}. Give it a value in every cell, empty ones too, "
        "as in where(rho > 0, rho*log(rho), 0)."
    )


@dataclass(frozen=True, eq=False)
class Gauges:
    box: Box
    fields: int  # one for each species
    of_cells: tuple[OfCells, ...]
    planes: tuple[Through, ...]
    has_currents: bool
    passage: FirstPassage | None
    kept: dict[str, int]  # those whose every value is stored, with their places among the `names`

    @classmethod
    def of(cls, settings: Settings, model: System) -> "Gauges":
        named = sorted(settings.observables.items())
        of_cells = tuple(_of_cells(name, keys, model) for name, keys in named if not keys.through)
        planes = tuple(_plane(name, keys, model) for name, keys in named if keys.through)
        names, statistics = [one.name for one in of_cells] + [one.name for one in planes], settings.statistics
        kept = {name: place for place, name in enumerate(names) if settings.observables[name].keep}
        return cls(
            model.box,
            len(model.species) or 1,
            of_cells,
            planes,
            statistics.currents,
            statistics.first_passage,
            kept,
        )

    @property
    def names(self) -> list[str]:
        """In the order in which records hold their values."""
        return [one.name for one in self.of_cells] + [one.name for one in self.planes]

    @property
    def watched(self) -> OfCells | Through | None:
        """The one that the first passage watches, unless that is built in."""
        name, both = self.passage.observable if self.passage else None, self.of_cells + self.planes
        return next((one for one in both if one.name == name), None)

    @property
    def threshold(self) -> float:
        """A count that only rounding takes beyond a whole number has not passed it."""
        assert self.passage
        given, sign = self.passage.threshold, 1 if self.passage.direction == "above" else -1
        least = float(isinstance(self.watched, Through))
        return given + sign * _ROUNDING * max(abs(given), least) if self.watched else given

    @property
    def tallied_count(self) -> int:
        grid = self.box.grid
        if self.has_currents:
            return self.fields * face_count(grid)
        return sum(len(plane.species) * grid.cells // grid.shape[plane.axis] for plane in self.planes)

    @property
    def tallied(self) -> np.ndarray:
        """The faces whose transfers are added up, by their `face_numbers`."""
        if self.has_currents:
            return np.arange(self.tallied_count)
        return np.concatenate([np.zeros(0, int), *(plane.faces(self.box.grid) for plane in self.planes)])

    @functools.cached_property
    def columns(self) -> list[np.ndarray]:
        """For each plane, its places among those."""
        faces = [plane.faces(self.box.grid) for plane in self.planes]
        if self.has_currents:
            return faces
        starts = np.cumsum([0, *map(len, faces)])
        return [start + np.arange(len(one)) for start, one in zip(starts, faces, strict=False)]

    def values(self, densities: np.ndarray, times: np.ndarray) -> np.ndarray:
        """From [trajectory][sample][cell] to [trajectory][sample][observable], where nothing is tallied."""
        found = np.empty((*densities.shape[:2], len(self.of_cells)))
        for column, one in enumerate(self.of_cells):
            found[..., column] = one.values(densities, self.box, times)
        self.require_finite(found, times)
        return found

    def require_finite(self, values: np.ndarray, times: np.ndarray) -> None:
        if not (bounded := np.abs(values) < 1e75).all():  # fourth powers must not overflow
            _, sample, column = np.argwhere(~bounded)[0]
            raise RunError(_not_finite(self.names[column], f"at t = {times[sample]:g}"))
