"""K∗ρ over the cells of the grid, without a Fourier transform."""

from fddft_mpi.domain.geometry import Batch, cell_range
from fddft_mpi.simd.compiling import SUMS_AT_ONCE
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, fma, splat

BLOCK = 4  # independent sums, which hide the latency of an addition


def by_matrix(b: Batch, field: Pointer, out: Pointer, h: float, t: float) -> int:
    """For small grids. `kernel_weights` is [cell][slot], so the cost does not depend on the reach of K."""
    slots = b.size // b.lanes
    if b.lanes == 1:
        for i in cell_range(b):
            total = splat(0.0)
            for cell in range(b.cells):
                total = fma(load(b.kernel_weights, cell * slots + i), field[b.cell_slots[cell]], total)
            store(out, i, total)
        return 0
    for i in range(b.first, b.stop, SUMS_AT_ONCE * WIDTH):
        first = second = third = fourth = splat(0.0)
        for cell in range(b.cells):
            value, weight = load(field, b.cell_slots[cell]), cell * slots + (i >> 4)
            first = fma(value, b.kernel_weights[weight], first)
            second = fma(value, b.kernel_weights[weight + 1], second)
            third = fma(value, b.kernel_weights[weight + 2], third)
            fourth = fma(value, b.kernel_weights[weight + 3], fourth)
        store(out, i, first)
        store(out, i + WIDTH, second)
        if SUMS_AT_ONCE == 4:  # otherwise these two are compiled away
            store(out, i + 2 * WIDTH, third)
            store(out, i + 3 * WIDTH, fourth)
    return 0


def by_stencil(b: Batch, field: Pointer, out: Pointer, h: float, t: float) -> int:
    """For a short K in one lane, on a copy of the field with a halo as wide as K."""
    halo, offsets, weights = b.halo, b.kernel_offsets, b.kernel_weights
    for k in range(b.halo_sources[0]):
        source = b.halo_sources[k + 1]
        halo[k] = field[source] if source >= 0 else 0.0
    for row in range(b.halo_rows[0]):
        start, in_halo = b.halo_rows[2 * row + 1], b.halo_rows[2 * row + 2]
        for i in range(0, b.row_length, WIDTH):
            first = second = third = fourth = splat(0.0)
            centre = in_halo + i
            for k in range(0, offsets[0], BLOCK):
                first = fma(load(halo, centre + offsets[k + 1]), weights[k], first)
                second = fma(load(halo, centre + offsets[k + 2]), weights[k + 1], second)
                third = fma(load(halo, centre + offsets[k + 3]), weights[k + 2], third)
                fourth = fma(load(halo, centre + offsets[k + 4]), weights[k + 3], fourth)
            store(out, start + i, (first + second) + (third + fourth))
    return 0
