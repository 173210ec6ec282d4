"""The sums over a mixture's terms, in the kernels. To the `Energy` of each species, they are one term."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, closed_face_range, is_inside, per_cell
from fddft_mpi.domain.sums import grid_sum
from fddft_mpi.energy.free_energy import Energy
from fddft_mpi.energy.mixtures.term import MixtureTerm, MixtureWorkshop
from fddft_mpi.simd.compiling import routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Passes, Struct
from fddft_mpi.simd.vectors import splat, where


class Coupling(Struct):
    grid: Geometry  # of one species
    species: int
    terms: int
    potentials: Passes
    hop_terms: int
    hops: Passes
    energy_terms: int
    energies: Passes
    own_energies: Passes  # [species]: its ideal term and V
    shares: Doubles  # [species] fields: the sum of the potentials
    corrections: Doubles  # [species][2] fields: that of the hops
    work: Doubles


@routine
def _add_up(
    s: Coupling, passes: Pointer, count: int, densities: Pointer, out: Pointer, fields: int, t: float
) -> None:
    for term in range(count):
        run(passes[term], densities, s.work if term else out, 0.0, t)
        for start in range(0, fields * s.grid.size * (term > 0), s.grid.size):
            for i in cell_range(s.grid):
                store(out, start + i, load(out, start + i) + load(s.work, start + i))


def find_potentials(s: Coupling, densities: Pointer, _: Pointer, h: float, t: float) -> int:
    _add_up(s, s.potentials, s.terms, densities, s.shares, s.species, t)
    return 0


def find_hop_energies(s: Coupling, densities: Pointer, _: Pointer, h: float, t: float) -> int:
    _add_up(s, s.hops, s.hop_terms, densities, s.corrections, 2 * s.species, t)
    return 0


def free_energy(s: Coupling, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    grid, total = s.grid, splat(0.0)
    for term in range(s.energy_terms):
        run(s.energies[term], densities, s.work, h, t)
        for i in cell_range(grid):
            total += where(is_inside(grid, i), load(s.work, i), 0.0)
    total = grid_sum(grid, total) * grid.cell_volume
    for species in range(s.species):
        run(s.own_energies[species], shifted(densities, species * grid.size), out, h, t)
        total += load(out, 0)
    store(out, 0, total)
    return 0


class Share(Struct):
    """Of one species."""

    grid: Geometry
    potential: Doubles
    corrections: Doubles
    own_energy: Doubles  # table
    shared_energy: Doubles  # [axis] tables


def is_there(s: Share, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """`find_potentials` has written it."""
    return 0


def counts_elsewhere(s: Share, density: Pointer, out: Pointer, h: float, t: float) -> int:
    for i in cell_range(s.grid):
        store(out, i, splat(0.0))
    return 0


def add_hop_energies(s: Share, density: Pointer, out: Pointer, h: float, t: float) -> int:
    grid = s.grid
    for i in cell_range(grid):
        felt, own, leaving = load(s.potential, i), per_cell(grid, s.own_energy, i), grid.size + i
        store(out, i, load(out, i) + (felt + own) + load(s.corrections, i))
        store(out, leaving, load(out, leaving) + (felt - own) + load(s.corrections, leaving))
    for axis in range(grid.axes):
        for face in closed_face_range(grid, axis):
            store(out, 2 * grid.size + face, per_cell(grid, s.shared_energy, face))
    return 0


def build_coupling(terms: Sequence[MixtureTerm], species: int, workshop: MixtureWorkshop) -> Coupling:
    made, layout = [term.passes(workshop) for term in terms], workshop.layout
    s = Coupling(
        grid=layout.geometry, species=species, terms=len(made), potentials=[one.potential for one in made]
    )
    s.hops, s.energies = [one.hop for one in made if one.hop], [one.energy for one in made if one.energy]
    s.hop_terms, s.energy_terms = len(s.hops), len(s.energies)
    s.shares, s.corrections, s.work = (
        layout.field(species),
        layout.field(2 * species),
        layout.field(2 * species),
    )
    return s


def couple(
    energy: Energy, coupling: Coupling, species: int, terms: Sequence[MixtureTerm], layout: Layout
) -> None:
    """Gives the `Energy` of a species, which has no terms, its share."""
    found = [one for term in terms if (one := term.self_energy(species))]
    s = Share(grid=layout.geometry, potential=coupling.shares[species * layout.size :])
    s.corrections = coupling.corrections[2 * species * layout.size :]
    s.own_energy = layout.table(sum((one.own for one in found), np.zeros(())))
    s.shared_energy = layout.face_tables(
        [sum(one.shared[axis] for one in found) for axis in range(layout.grid.axes)]
    )
    energy.terms, energy.parts, energy.is_per_particle = 1, s.potential, [0]
    energy.potentials, energy.energies = [BoundPass(is_there, s)], [BoundPass(counts_elsewhere, s)]
    energy.hops = [BoundPass(add_hop_energies, s)]
