"""`charges.Charges` in the kernels. However many species there are, Poisson's equation is solved once."""

from typing import TYPE_CHECKING

import numpy as np

from fddft_mpi.domain.formulas import list_pass
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.stencils import cell_range, per_cell
from fddft_mpi.energy.mixtures.poisson_passes import poisson_pass
from fddft_mpi.energy.mixtures.term import MixturePasses, MixtureWorkshop
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Passes, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, splat

if TYPE_CHECKING:
    from fddft_mpi.energy.mixtures.charges import Charges


class Ions(Struct):
    grid: Geometry
    species: int
    valences: Doubles
    strength: float
    solve: Pass
    charge: Doubles  # field
    solution: Doubles  # field: ψ of the ions, over the strength
    applied: Doubles  # tables: the steady ψ, then that of each electrode that depends on time, at 1
    moving: int  # how many do
    evaluate: Passes  # [those]
    voltages: Doubles  # [those and then a 0][16]
    ghosts: int  # of reservoirs
    ghost_electrodes: Integers  # [ghost]: its place in `voltages`
    held: Doubles  # [species][ghost]: φ there
    steady_held: Doubles  # the same, with those electrodes at 0


@routine
def _find_field(s: Ions, densities: Pointer, h: float, t: float) -> None:
    grid = s.grid
    for i in cell_range(grid):
        charge = splat(0.0)
        for one in range(s.species):
            charge = fma(load(densities, one * grid.size + i), s.valences[one], charge)
        store(s.charge, i, charge)
    run(s.solve, s.charge, s.solution, h, t)
    for electrode in range(s.moving):
        run(s.evaluate[electrode], s.voltages, shifted(s.voltages, electrode * WIDTH), h, t)


@inline
def _applied(s: Ions, i: int) -> Vector:
    value = per_cell(s.grid, s.applied, i)
    for electrode in range(s.moving):
        shape = per_cell(s.grid, s.applied, (electrode + 1) * s.grid.size + i)
        value = fma(shape, s.voltages[electrode * WIDTH], value)
    return value


def potential_pass(s: Ions, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    _find_field(s, densities, h, t)
    for i in cell_range(s.grid):
        potential = fma(load(s.solution, i), s.strength, _applied(s, i))
        for one in range(s.species):
            store(out, one * s.grid.size + i, potential * s.valences[one])
    for one in range(s.species if s.moving else 0):
        for ghost in range(s.ghosts):
            place, voltage = one * s.ghosts + ghost, s.voltages[s.ghost_electrodes[ghost] * WIDTH]
            s.held[place] = s.steady_held[place] + s.valences[one] * voltage
    return 0


def energy_pass(s: Ions, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    _find_field(s, densities, h, t)
    for i in cell_range(s.grid):
        store(out, i, load(s.charge, i) * fma(load(s.solution, i), 0.5 * s.strength, _applied(s, i)))
    return 0


def build_passes(term: "Charges", workshop: MixtureWorkshop) -> MixturePasses:
    layout, moving = workshop.layout, list(term.moving)
    s = Ions(grid=layout.geometry, species=len(term.valences), valences=term.valences, strength=term.strength)
    s.solve = poisson_pass(term.poisson, layout, workshop.faults)
    s.charge, s.solution = layout.field(), layout.field()
    s.applied = np.concatenate([*map(layout.table, (term.steady, *term.of_moving.values())), np.zeros(WIDTH)])
    s.moving, s.evaluate = len(moving), [list_pass(one, layout, 1) for one in term.moving.values()]
    s.voltages, s.ghosts = np.zeros((len(moving) + 1) * WIDTH), len(workshop.held_sides)
    s.ghost_electrodes = [
        moving.index(side) if side in moving else len(moving) for side in workshop.held_sides
    ]
    at_start = np.array([*(one(t=0.0) for one in term.moving.values()), 0.0])[s.ghost_electrodes]
    s.held = workshop.held_potentials
    s.steady_held = workshop.held_potentials - np.outer(term.valences, at_start)
    return MixturePasses(BoundPass(potential_pass, s), BoundPass(energy_pass, s))
