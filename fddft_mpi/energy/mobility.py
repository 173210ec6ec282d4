"""A mobility m other than the density. At a face it is taken at the mean of the two cells.

A hop across the face leaves that mean as it was, so detailed balance holds with no further drift.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fddft_mpi.domain.box import Box
from fddft_mpi.expressions.parsing import Expression, apply
from fddft_mpi.expressions.species import uses_density, variable_of


def is_plain(given: float | str) -> bool:
    return isinstance(given, str) and given.strip() == "rho"


@dataclass(frozen=True, eq=False)
class Mobility:
    formula: Expression  # of `rho_0`, `rho_1`, ...: the density of each species
    own: int
    typical: tuple[float, ...]  # the densities that stand in for those of the other species
    least: float
    is_relative: bool  # what multiplies the rates of hops is m/ρ. Without the ideal term there are none

    @property
    def varies(self) -> bool:
        """Whether its `weight` depends on the densities."""
        return uses_density(self.weight)

    @functools.cached_property
    def weight(self) -> Expression:
        """Of a face. Where the formula turns negative, nothing moves."""
        own, clipped = Expression(variable_of(self.own)), apply("max", self.formula, 0.0)
        return apply("/", clipped, own) if self.is_relative else clipped

    def _at(self, formula: Expression, densities: Sequence[Any]) -> np.ndarray:
        return formula(**{variable_of(one): np.maximum(rho, self.least) for one, rho in enumerate(densities)})

    def _among_typical(self, density: Any) -> list[Any]:
        return [density if one == self.own else rho for one, rho in enumerate(self.typical)]

    def __call__(self, density: Any) -> np.ndarray:
        return self.as_given(self._among_typical(density)).clip(0)

    def as_given(self, densities: Sequence[Any] | np.ndarray) -> np.ndarray:
        return self._at(self.formula, list(densities))

    def weight_at(self, density: Any) -> np.ndarray:
        return self._at(self.weight, self._among_typical(density))

    def on_faces(self, densities: Sequence[np.ndarray], boxes: Sequence[Box]) -> list[np.ndarray]:
        """The weights along each axis, from the densities of all species, or of this one alone."""
        found = []
        for axis in range(boxes[0].grid.axes):
            means = [box.face_means(density, axis) for density, box in zip(densities, boxes, strict=True)]
            weights = self._at(self.weight, means) if len(means) > 1 else self.weight_at(means[0])
            found.append(np.where(boxes[self.own % len(boxes)].open_faces(axis), weights, 0.0))
        return found
