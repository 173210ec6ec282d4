"""Pairs of species in the mean field: φ_a gains K_ab∗ρ_b. A reservoir adds to that as bulk fluid."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.box import Box, Side
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.grid import Waves
from fddft_mpi.energy.mixtures.term import MixturePasses, MixtureTerm, MixtureWorkshop, SelfEnergy
from fddft_mpi.energy.terms.pairs import Pairs
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Passes, Struct, lazy_module

kit = lazy_module("fddft_mpi.domain.kit")


class PairSums(Struct):
    grid: Geometry
    species: int
    count: int
    pairs: Integers  # [count][who feels it, from whom]
    convolutions: Passes
    add_transformed: Pass  # for the other pairs, if there are any
    from_reservoirs: Doubles  # [species] tables
    work: Doubles


def potential_pass(s: PairSums, densities: Doubles, out: Doubles, h: float, t: float) -> int:
    grid = s.grid
    for start in range(0, s.species * grid.size, grid.size):
        for i in kit.cell_range(grid):
            kit.store(out, start + i, kit.per_cell(grid, s.from_reservoirs, start + i))
    for pair in range(s.count):
        kit.run(s.convolutions[pair], kit.shifted(densities, s.pairs[2 * pair + 1] * grid.size), s.work, h, t)
        felt = kit.shifted(out, s.pairs[2 * pair] * grid.size)
        for i in kit.cell_range(grid):
            kit.store(felt, i, kit.load(felt, i) + kit.load(s.work, i))
    if s.add_transformed:
        kit.run(s.add_transformed, densities, out, h, t)
    return 0


class PairEnergy(Struct):
    grid: Geometry
    species: int
    potential: Pass
    from_reservoirs: Doubles
    felt: Doubles  # [species] fields


def energy_pass(s: PairEnergy, densities: Doubles, out: Doubles, h: float, t: float) -> int:
    grid = s.grid
    kit.run(s.potential, densities, s.felt, h, t)
    for i in kit.cell_range(grid):
        total = kit.splat(0.0)
        for own in range(i, s.species * grid.size, grid.size):
            total += kit.load(densities, own) * (
                kit.load(s.felt, own) + kit.per_cell(grid, s.from_reservoirs, own)
            )
        kit.store(out, i, 0.5 * total)
    return 0


@dataclass(frozen=True, eq=False)
class PairMatrix(MixtureTerm):
    pairs: Mapping[tuple[int, int], Pairs]  # by who feels it, and from whom
    boxes: Sequence[Box]  # of each species
    has_energy: bool = True
    uses_temperature: bool = False
    key = "[pair]"

    @property
    def doubts(self) -> list[str]:
        return list(dict.fromkeys(pair.doubt for pair in self.pairs.values() if pair.doubt))

    @functools.cached_property
    def from_reservoirs(self) -> np.ndarray:
        felt = np.zeros((len(self.boxes), *self.boxes[0].grid.shape))
        for (one, other), pair in self.pairs.items():
            felt[one] += pair.kernel.from_outside(self.boxes[other].reservoirs)
        return felt

    def energy(self, densities: np.ndarray, t: float) -> np.ndarray:
        return np.asarray(
            0.5 * (densities * (self.potential(densities, t) + self.from_reservoirs)).sum(axis=0)
        )

    def potential(self, densities: np.ndarray, t: float) -> np.ndarray:
        felt = self.from_reservoirs.copy()
        for (one, other), pair in self.pairs.items():
            felt[one] += pair.kernel.convolve(densities[other])
        return felt

    def in_reservoir(self, side: Side, densities: np.ndarray, t: float) -> np.ndarray:
        felt = np.zeros(len(densities))
        for (one, other), pair in self.pairs.items():
            felt[one] += pair.kernel.total * densities[other]
        return felt

    def response(self, densities: np.ndarray, waves: Waves) -> np.ndarray:
        found = np.zeros((*map(len, waves.phases), len(densities), len(densities)))
        for (one, other), pair in self.pairs.items():
            found[..., one, other] = pair.kernel.acting_on(waves)
        return found

    def self_energy(self, species: int) -> SelfEnergy | None:
        if (pair := self.pairs.get((species, species))) is None:
            return None
        weights = pair.kernel.wrapped / pair.kernel.grid.cell_volume
        return SelfEnergy(
            0.5 * weights.flat[0], [np.roll(weights, -1, axis).flat[0] for axis in range(weights.ndim)]
        )

    def passes(self, workshop: MixtureWorkshop) -> MixturePasses:
        from fddft_mpi.energy.convolution import convolution_pass
        from fddft_mpi.energy.mixtures.pair_transforms import transforms_pass, worth_transforming

        layout, species = workshop.layout, len(self.boxes)
        tables = np.concatenate([*map(layout.table, self.from_reservoirs), layout.table(0.0)])
        kernels = {between: pair.kernel for between, pair in self.pairs.items()}
        transformed = worth_transforming(kernels)
        direct = [between for between in kernels if between not in transformed]
        s = PairSums(grid=layout.geometry, species=species, count=len(direct), pairs=direct)
        s.convolutions = [
            convolution_pass(kernels[one], layout, workshop.faults, folds=True) for one in direct
        ]
        s.add_transformed = transforms_pass(transformed, layout, workshop.faults) if transformed else None
        s.from_reservoirs, s.work = tables, layout.field()
        potential = BoundPass(potential_pass, s)
        if not self.has_energy:
            return MixturePasses(potential, None)
        energy = PairEnergy(
            grid=layout.geometry, species=species, potential=potential, from_reservoirs=tables
        )
        energy.felt = layout.field(species)
        return MixturePasses(potential, BoundPass(energy_pass, energy))
