"""A free energy TΦ for each volume, where Φ is a formula of weighted densities. All follows from that formula."""

import copy
import functools
from collections.abc import Sequence
from typing import Self

import numpy as np

from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.functionals.functional import Bench, Functional, fluid_cells
from fddft_mpi.energy.functionals.shapes import Weight
from fddft_mpi.energy.functionals.surroundings import Surroundings
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.expressions.parsing import Expression, apply, substitute
from fddft_mpi.expressions.species import variable_of
from fddft_mpi.keys import AXES
from fddft_mpi.simd.structs import BoundPass

_FULL = 1 - 1e-9  # a packing fraction that is 1 but for the rounding of the transforms


def _at(formula: Expression, values: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    return formula(**{variable_of(place): one for place, one in enumerate(values)})


def _slopes(formula: Expression, count: int) -> list[Expression]:
    return [derivative(formula, variable_of(place)) for place in range(count)]


def spectrum_of(weight: Weight, shape: tuple[int, ...]) -> np.ndarray:
    """What it multiplies the modes of `rfftn` by."""
    wrapped = np.zeros(shape)
    offsets = [
        (count // 2 - np.arange(count)) % cells
        for count, cells in zip(weight.values.shape, shape, strict=True)
    ]
    np.add.at(wrapped, np.ix_(*offsets), weight.values)
    return np.fft.rfftn(wrapped)


class WeightedDensities(Functional):
    """The formula has a variable for each weight, named as a species is. `packing` has each species' volume."""

    key, smooths, uses_temperature = "fluid.model", True, True

    def __init__(
        self,
        grid: Grid,
        weights: list[Weight],
        formula: Expression,
        packing: list[Weight],
        diameter: float,
        temperature: float,
    ) -> None:
        self.diameter = diameter  # of the largest particle
        self.grid, self.weights, self.formula, self.temperature = grid, weights, formula, temperature
        self._packing, self.slopes = packing, _slopes(formula, len(weights))
        self.reach = [max(one.values.shape[axis] // 2 for one in weights) for axis in range(grid.axes)]
        self.volumes = np.array([one.values.sum() for one in packing])
        self._totals = [one.values.sum() * (one.odd_axis is None) for one in weights]
        uniform = {
            variable_of(place): apply("*", total, Expression(variable_of(one.species))) if total else 0.0
            for place, (one, total) in enumerate(zip(weights, self._totals, strict=True))
        }
        self._bulk = substitute(formula, **uniform)
        self._bulk_slopes = _slopes(self._bulk, len(packing))
        self._bulk_curvatures = [_slopes(one, len(packing)) for one in self._bulk_slopes]
        self._curvatures = [_slopes(one, len(weights)) for one in self.slopes]

    def heated(self, temperature: float) -> Self:
        other = copy.copy(self)
        other.temperature = temperature
        return other

    @functools.lru_cache(maxsize=2)  # noqa: B019
    def _spectra(self, boxes: tuple[Box, ...]) -> tuple[Surroundings, list[np.ndarray]]:
        outer = Surroundings(boxes, self.reach)
        return outer, [spectrum_of(one, outer.grid.shape) for one in self.weights]

    def _weighted(
        self, densities: np.ndarray, boxes: Sequence[Box], chosen: list[Weight]
    ) -> list[np.ndarray]:
        from scipy import fft

        (outer, spectra), axes = self._spectra(tuple(boxes)), range(-self.grid.axes, 0)
        modes = [fft.rfftn(outer.around(density, one), axes=axes) for one, density in enumerate(densities)]
        return [
            fft.irfftn(modes[weight.species] * spectrum, outer.grid.shape, axes, overwrite_x=True)
            for weight, spectrum in zip(self.weights, spectra, strict=True)
            if any(weight is one for one in chosen)
        ]

    def smoothed(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        """Twice over a particle: a sharp layer fills the space about it, yet is far softer than a fluid so packed.

        Where space is overfilled, it stays so.
        """
        once = self._over_a_particle(densities, boxes)
        return np.where(np.tensordot(self.volumes, once, 1) < 1, self._over_a_particle(once, boxes), once)

    def _over_a_particle(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        inner = self._spectra(tuple(boxes))[0].cells
        shares = zip(self._weighted(densities, boxes, self._packing), self.volumes, strict=True)
        return np.array([share[inner].clip(0) / volume for share, volume in shares])

    def require_finite(self, densities: np.ndarray, boxes: Sequence[Box]) -> None:
        for axis, end in boxes[0].reservoirs:
            if (share := self.volumes @ [box.reservoirs[axis, end] for box in boxes]) >= _FULL:
                raise InputError(
                    f"boundary.{AXES[axis]}_{('low', 'high')[end]}: the packing fraction of the reservoir is "
                    f"{share:.4g}, and must be below 1. Lower its densities."
                )
        outer, whole = (
            self._spectra(tuple(boxes))[0],
            np.sum(self._weighted(densities, boxes, self._packing), 0),
        )
        packed = whole[outer.cells]
        remedy = ", and must be below 1. Lower the density at the start, or the sigma of the particles."
        fields.refuse_cells(packed >= _FULL, packed, self.grid.centres, "The packing fraction", remedy)
        if (share := whole[outer.counted].max()) >= _FULL:
            raise InputError(f"The packing fraction is {share:.4g} just inside a reservoir{remedy}")

    def energy_beyond(self, outer: Surroundings) -> float:
        """What is counted of the reservoirs' own bulk, over T and the volume of a cell."""
        return float(_at(self._bulk, outer.beyond)[outer.counted].sum())

    def energy(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        outer = self._spectra(tuple(boxes))[0]
        total = _at(self.formula, self._weighted(densities, boxes, self.weights))[outer.counted].sum()
        return np.full(
            self.grid.shape, self.temperature * (total - self.energy_beyond(outer)) / fluid_cells(boxes)
        )

    def potential(self, densities: np.ndarray, boxes: Sequence[Box]) -> np.ndarray:
        from scipy import fft

        (outer, spectra), measures = (
            self._spectra(tuple(boxes)),
            self._weighted(densities, boxes, self.weights),
        )
        modes = np.zeros((len(densities), *outer.grid.mode_shape), complex)
        for weight, spectrum, slope in zip(self.weights, spectra, self.slopes, strict=True):
            modes[weight.species] += fft.rfftn(_at(slope, measures)) * spectrum.conj()
        felt = fft.irfftn(modes, outer.grid.shape, range(-self.grid.axes, 0))
        return np.asarray(self.temperature * felt[outer.cells])

    def bulk_energy(self, densities: np.ndarray) -> np.ndarray:
        return self.temperature * _at(self._bulk, densities)

    def bulk_potential(self, densities: np.ndarray) -> np.ndarray:
        return self.temperature * np.array([_at(one, densities) for one in self._bulk_slopes])

    @functools.lru_cache(maxsize=2)  # noqa: B019
    def _acting_on(self, waves: Waves) -> list[np.ndarray]:
        return [waves.of_stencil(one.values, one.odd_axis) for one in self.weights]

    def response(self, densities: np.ndarray, waves: Waves | None) -> np.ndarray:
        if waves is None:
            found = np.array([[_at(one, densities) for one in row] for row in self._bulk_curvatures])
            return self.temperature * np.moveaxis(found, (0, 1), (-2, -1))
        measures = [
            total * densities[one.species] for one, total in zip(self.weights, self._totals, strict=True)
        ]
        spectra, count = self._acting_on(waves), len(densities)
        found = np.zeros((*spectra[0].shape, count, count))
        for one, first, row in zip(self.weights, spectra, self._curvatures, strict=True):
            for other, second, curvature in zip(self.weights, spectra, row, strict=True):
                if one.odd_axis == other.odd_axis:  # the rest vanish in a uniform fluid
                    found[..., one.species, other.species] += _at(curvature, measures) * first * second
        return self.temperature * found

    @property
    def ceiling(self) -> float:
        """The density at which the bulkiest species would fill all space."""
        return float(1 / self.volumes.max())

    def passes(self, bench: Bench) -> tuple[BoundPass, BoundPass]:
        from fddft_mpi.energy.functionals.weighted_passes import weighted_passes

        return weighted_passes(self, Surroundings(bench.boxes, self.reach), bench)
