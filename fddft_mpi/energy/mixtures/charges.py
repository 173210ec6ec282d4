"""Charges in the mean field: φ_a gains z_a ψ, where −∇²ψ = 4π l_B T (Σ zρ + the fixed charge).

ψ is the sum of what the ions cause between grounded electrodes, and of what is *applied*: by the electrodes'
potentials and by the charges that do not move. The energy counts the first by half, so it includes the work of
the batteries, and leaves out what does not depend on the ions.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.box import Side, along
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.mixtures.poisson import Poisson, inverse_squares
from fddft_mpi.energy.mixtures.term import MixturePasses, MixtureTerm, MixtureWorkshop, SelfEnergy
from fddft_mpi.expressions.parsing import Expression, apply
from fddft_mpi.keys import AXES


@dataclass(frozen=True, eq=False)
class Charges(MixtureTerm):
    grid: Grid
    valences: np.ndarray  # z of each species
    strength: float  # 4π l_B T
    fixed: np.ndarray  # for each volume, with a side's surface charge in the cells along it
    electrodes: Mapping[Side, Expression]  # the sides that hold a potential, which may depend on t
    warnings: tuple[str, ...] = ()
    key = "[electrostatics]"
    uses_temperature = True

    @property
    def is_driven(self) -> bool:  # type: ignore[override]
        return bool(self.moving)

    @property
    def moving(self) -> dict[Side, Expression]:
        return {side: held for side, held in self.electrodes.items() if held.uses("t")}

    @property
    def drives(self) -> dict[str, Expression]:
        valence = float(abs(self.valences).max())
        return {
            f"electrostatics.{AXES[axis]}_{('low', 'high')[end]}.potential": apply("*", valence, held)
            for (axis, end), held in self.moving.items()
        }

    @property
    def doubts(self) -> list[str]:
        return list(self.warnings)

    @functools.cached_property
    def poisson(self) -> Poisson:
        return Poisson(self.grid, frozenset(self.electrodes))

    def _of_electrode(self, side: Side) -> np.ndarray:
        """ψ in the empty box, with this one at 1 and the others at 0."""
        (axis, end), source = side, np.zeros(self.grid.shape)
        source[along(axis, -end)] = 2 / self.grid.spacing[axis] ** 2
        return self.poisson.solve(source)

    @functools.cached_property
    def of_moving(self) -> dict[Side, np.ndarray]:
        return {side: self._of_electrode(side) for side in self.moving}

    @functools.cached_property
    def steady(self) -> np.ndarray:
        """The applied ψ, with the electrodes that depend on time at 0."""
        held = (one.value * self._of_electrode(side) for side, one in self.electrodes.items() if one.value)
        return sum(held, self.strength * self.poisson.solve(self.fixed))

    def applied(self, t: float) -> np.ndarray:
        return sum((self.electrodes[side](t=t) * one for side, one in self.of_moving.items()), self.steady)

    def charge_density(self, densities: np.ndarray) -> np.ndarray:
        """Of the ions, from [...][species][x]..."""
        each = zip(self.valences, np.moveaxis(densities, -1 - self.grid.axes, 0), strict=True)
        return np.asarray(sum(valence * density for valence, density in each))

    def of_ions(self, densities: np.ndarray) -> np.ndarray:
        return self.strength * self.poisson.solve(self.charge_density(densities))

    def electric_potential(self, densities: np.ndarray, t: float) -> np.ndarray:
        """ψ."""
        return np.asarray(self.of_ions(densities) + self.applied(t))

    def energy(self, densities: np.ndarray, t: float) -> np.ndarray:
        return np.asarray(self.charge_density(densities) * (0.5 * self.of_ions(densities) + self.applied(t)))

    def potential(self, densities: np.ndarray, t: float) -> np.ndarray:
        return np.multiply.outer(self.valences, self.electric_potential(densities, t))

    def in_reservoir(self, side: Side, densities: np.ndarray, t: float) -> np.ndarray:
        return np.asarray(self.valences * self.electrodes[side](t=t))

    def response(self, densities: np.ndarray, waves: Waves) -> np.ndarray:
        coulomb = self.strength * inverse_squares(waves.phases, self.grid.spacing)
        return np.multiply.outer(coulomb, np.outer(self.valences, self.valences))

    @functools.cached_property
    def _nearby(self) -> list[np.ndarray]:
        return [self.poisson.nearby(across) for across in (None, *range(self.grid.axes))]

    def self_energy(self, species: int) -> SelfEnergy | None:
        scale = self.valences[species] ** 2 * self.strength / self.grid.cell_volume
        own, *shared = (scale * one for one in self._nearby)
        return SelfEnergy(0.5 * own, shared)

    def passes(self, workshop: MixtureWorkshop) -> MixturePasses:
        from fddft_mpi.energy.mixtures.charge_passes import build_passes

        return build_passes(self, workshop)
