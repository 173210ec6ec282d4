"""The free energy E and its gradient, as the sums of the passes of its terms."""

import numpy as np

from fddft_mpi.domain.formulas import table_pass
from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range, closed_face_range, is_inside, per_cell
from fddft_mpi.domain.sums import grid_sum
from fddft_mpi.energy.heating import add_heating
from fddft_mpi.energy.model import Model
from fddft_mpi.energy.term import Workshop
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.maths import positive_log
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Integers, Pass, Passes, Struct, python_pass
from fddft_mpi.simd.vectors import WIDTH, fma, maximum, splat, where


class Energy(Struct):
    grid: Geometry
    ideal_weight: float  # T at the start, or 0 without the ideal term
    is_heated: int
    coldness: Doubles  # [1]: see `energy.heating`
    external: Doubles  # table: V
    has_external: int
    move_potential: Pass  # fills `external` for a time
    held_potential: Doubles  # φ in the ghosts of reservoirs
    terms: int
    potentials: Passes  # [term]
    energies: Passes
    hops: Passes
    is_per_particle: Integers
    parts: Doubles  # [term] fields: what each term wrote last


@inline
def _run_terms(s: Energy, passes: Pointer, density: Pointer, h: float, t: float) -> None:
    if s.move_potential:
        run(s.move_potential, density, s.external, h, t)
    for term in range(s.terms):
        run(passes[term], density, shifted(s.parts, term * s.grid.size), h, t)


@inline
def _chill(s: Energy, field: Pointer, first: int) -> None:
    coldness = s.coldness[0]
    for i in range(first, s.grid.stop, WIDTH):
        store(field, i, load(field, i) * coldness)


def update_potential(s: Energy, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """φ = V + δE_ex/δρ, times the coldness."""
    grid, first, second = s.grid, s.parts, shifted(s.parts, s.grid.size)
    _run_terms(s, s.potentials, density, h, t)
    for i in cell_range(grid):  # most fluids have two terms or fewer, and need only this loop
        value = per_cell(grid, s.external, i) if s.has_external else splat(0.0)
        if s.terms > 0:
            value += load(first, i)
        if s.terms > 1:
            value += load(second, i)
        store(out, i, value)
    for term in range(2, s.terms):
        for i in cell_range(grid):
            store(out, i, load(out, i) + load(s.parts, term * grid.size + i))
    if s.is_heated:
        _chill(s, out, grid.first)
    fill_ghosts(grid, out, s.held_potential)
    return 0


def free_energy(s: Energy, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """E of each lane. The ideal term counts as zero in an empty or negative cell."""
    grid, total = s.grid, splat(0.0)
    _run_terms(s, s.energies, density, h, t)
    ideal_weight = s.ideal_weight / s.coldness[0]
    for i in cell_range(grid):
        rho, per_particle, per_volume = load(density, i), per_cell(grid, s.external, i), splat(0.0)
        for term in range(s.terms):
            if s.is_per_particle[term]:
                per_particle += load(s.parts, term * grid.size + i)
            else:
                per_volume += load(s.parts, term * grid.size + i)
        entropy = maximum(rho, 0.0) * (positive_log(maximum(rho, 1e-300)) - 1.0)
        total += where(is_inside(grid, i), fma(rho, per_particle, ideal_weight * entropy) + per_volume, 0.0)
    store(out, 0, grid_sum(grid, total) * grid.cell_volume)
    return 0


def hop_energies(s: Energy, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Straight after `update_potential`, writes two fields and a face field.

    They are what E gains when one particle enters a cell; what it loses when one leaves; and the part of the
    first that a particle from across that face would owe to itself, in the cell that it has left.
    All are multiplied by the coldness.
    """
    grid = s.grid
    for i in cell_range(grid):
        store(out, i, per_cell(grid, s.external, i))
        store(out, grid.size + i, per_cell(grid, s.external, i))
    for axis in range(grid.axes):
        for face in closed_face_range(grid, axis):
            store(out, 2 * grid.size + face, splat(0.0))
    for term in range(s.terms - 1, -1, -1):
        run(s.hops[term], density, out, h, t)
    for field in range((2 + grid.axes) * s.is_heated):
        _chill(s, shifted(out, field * grid.size), grid.first - (grid.stride[field - 2] if field > 1 else 0))
    fill_ghosts(grid, out, s.held_potential)
    return 0


def build_energy(model: Model, layout: Layout, with_hops: bool, faults: list[BaseException]) -> Energy:
    def by_function(_source: np.ndarray, table: np.ndarray, t: float) -> None:
        layout.cells_of(table)[...] = model.potential.at(t)

    s = Energy(grid=layout.geometry, ideal_weight=model.bulk.ideal_weight, terms=len(model.terms))
    s.external = np.pad(layout.table(model.potential.at(0.0)), (0, WIDTH))
    s.has_external = model.potential.moves or s.external.any()
    s.held_potential = model.bulk.potential(layout.geometry.held_density.clip(model.box.least))
    if model.potential.moves and model.potential.expression:
        s.move_potential = table_pass(model.potential.expression, layout)
    elif model.potential.function:
        s.move_potential = python_pass(by_function, layout.slots, faults)
    s.coldness = [1.0]
    temperature = add_heating(s, model, layout) if model.heating else None
    s.parts = layout.field(len(model.terms))
    parts = s.parts.reshape(-1, layout.size)
    made = [
        term.passes(Workshop(layout, part, with_hops, faults, temperature, model.typical_density))
        for term, part in zip(model.terms, parts, strict=True)
    ]
    s.potentials, s.energies = [one.potential for one in made], [one.energy for one in made]
    s.hops, s.is_per_particle = [one.hop for one in made if one.hop], [one.is_per_particle for one in made]
    return s
