"""The free energy E and its gradient. The passes of a fluid map one field to another, cell by cell."""

import numpy as np

from fddft_mpi.domain.geometry import Batch, cell_range, is_inside, per_cell
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.maths import lane_sum, positive_log
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import Vector, fma, maximum, splat, where


def hard_sphere_energy(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Carnahan–Starling: Tρ(4η − 3η²)/(1 − η)² (doi:10.1063/1.1672048)."""
    for i in cell_range(b):
        rho = load(density, i)
        eta = rho * b.sphere_volume
        free = 1.0 - eta
        store(out, i, b.temperature * rho * eta * (4.0 - 3.0 * eta) / (free * free))
    return 0


def hard_sphere_potential(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """T(8η − 9η² + 3η³)/(1 − η)³, and NaN beyond close packing, which fails the step."""
    for i in cell_range(b):
        eta = load(density, i) * b.sphere_volume
        free = 1.0 - eta
        value = b.temperature * eta * fma(fma(eta, 3.0, -9.0), eta, 8.0) / (free * free * free)
        store(out, i, where(free > 0.0, value, np.nan))
    return 0


@inline
def smooth(b: Batch, density: Pointer, h: float, t: float) -> None:
    b.convolve(b, density, b.smoothed, h, t)
    if b.has_reservoir:
        for i in cell_range(b):
            store(b.smoothed, i, load(b.smoothed, i) + per_cell(b, b.reservoir_field, i))


def update_potential(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """φ = f_ex′(ρ) + V + ½[g(K∗ρ) + K∗(g′(K∗ρ) ρ)]."""
    if b.has_moving_potential:
        b.move_potential(b, density, b.external, h, t)
    if b.has_kernel:
        smooth(b, density, h, t)
    if b.has_coupling:
        b.coupling(b, b.smoothed, out, h, t)
        b.coupling_slope(b, b.smoothed, b.scratch, h, t)
        for i in cell_range(b):
            store(b.scratch, i, where(is_inside(b, i), load(b.scratch, i) * load(density, i), 0.0))
        b.convolve(b, b.scratch, b.smoothed, h, t)
        for i in cell_range(b):
            spread = load(b.smoothed, i) + per_cell(b, b.reservoir_coupling, i)
            store(b.smoothed, i, 0.5 * (load(out, i) + spread))
    if b.has_excess:
        b.excess_potential(b, density, out, h, t)
    for i in cell_range(b):
        value = per_cell(b, b.external, i) if b.has_external else splat(0.0)
        if b.has_excess:
            value += load(out, i)
        if b.has_kernel:
            value += load(b.smoothed, i)
        store(out, i, value)
    fill_ghosts(b, out, b.held_potential)
    return 0


@inline
def trajectory_sum(b: Batch, partial_sums: Vector) -> Vector:
    return splat(lane_sum(partial_sums)) if b.lanes == 1 else partial_sums


def free_energy(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """E of each lane. The ideal term counts as zero in an empty or negative cell."""
    if b.has_moving_potential:
        b.move_potential(b, density, b.external, h, t)
    coupled = b.smoothed
    if b.has_kernel:
        smooth(b, density, h, t)
    if b.has_coupling:
        coupled = b.other_scratch
        b.coupling(b, b.smoothed, coupled, h, t)
    if b.has_excess:
        b.excess_energy(b, density, b.scratch, h, t)
    total = splat(0.0)
    for i in cell_range(b):
        rho = load(density, i)
        per_particle = per_cell(b, b.external, i)
        if b.has_kernel:
            per_particle += 0.5 * (load(coupled, i) + per_cell(b, b.reservoir_coupling, i))
        entropy = maximum(rho, 0.0) * (positive_log(maximum(rho, 1e-300)) - 1.0)
        energy = fma(rho, per_particle, b.ideal_weight * entropy)
        if b.has_excess:
            energy += load(b.scratch, i)
        total += where(is_inside(b, i), energy, 0.0)
    store(out, 0, trajectory_sum(b, total) * b.cell_volume)
    return 0
