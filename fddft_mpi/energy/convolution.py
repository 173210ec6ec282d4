"""K∗ρ over the cells of the grid, by whichever method costs least."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout, counted
from fddft_mpi.domain.stencils import cell_range
from fddft_mpi.energy.hartley_setup import hartley_pass, radices
from fddft_mpi.energy.pair_kernel import PairKernel
from fddft_mpi.energy.symmetric import symmetric_pass, symmetries
from fddft_mpi.random.generators import SMALL_GRID
from fddft_mpi.simd.compiling import SUMS_AT_ONCE
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, store
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Struct, python_pass
from fddft_mpi.simd.vectors import WIDTH, fma, splat

BLOCK = 4  # independent sums, which hide the latency of an addition
# Measured costs in units of one weight on one cell: a call into Python, and a transform for each point.
_CALL_COST, _TRANSFORM_COST = 400_000, 150
_HARTLEY_COST = 1.5  # for each point and unit of radix


class Weights(Struct):
    grid: Geometry
    weights: Doubles
    offsets: Integers  # count, then offsets in the halo
    halo: Doubles
    halo_sources: Integers  # count, then slots; −1 for no fluid
    halo_rows: Integers  # count, then (start in a field, start in the halo) pairs
    row_length: int


def by_matrix(s: Weights, field: Pointer, out: Pointer, h: float, t: float) -> int:
    """For small grids. `weights` is [cell][slot], so the cost does not depend on the reach of K."""
    grid = s.grid
    slots = grid.size // grid.lanes
    if grid.lanes == 1:
        for i in cell_range(grid):
            total = splat(0.0)
            for cell in range(grid.cells):
                total = fma(load(s.weights, cell * slots + i), field[grid.cell_slots[cell]], total)
            store(out, i, total)
        return 0
    for i in range(grid.first, grid.stop, SUMS_AT_ONCE * WIDTH):
        first = second = third = fourth = splat(0.0)
        for cell in range(grid.cells):
            value, weight = load(field, grid.cell_slots[cell]), cell * slots + (i >> 4)
            first = fma(value, s.weights[weight], first)
            second = fma(value, s.weights[weight + 1], second)
            third = fma(value, s.weights[weight + 2], third)
            fourth = fma(value, s.weights[weight + 3], fourth)
        store(out, i, first)
        store(out, i + WIDTH, second)
        if SUMS_AT_ONCE == 4:  # otherwise these two are compiled away
            store(out, i + 2 * WIDTH, third)
            store(out, i + 3 * WIDTH, fourth)
    return 0


def by_stencil(s: Weights, field: Pointer, out: Pointer, h: float, t: float) -> int:
    """For a short K in one lane, on a copy of the field with a halo as wide as K."""
    halo, offsets, weights = s.halo, s.offsets, s.weights
    for k in range(s.halo_sources[0]):
        source = s.halo_sources[k + 1]
        halo[k] = field[source] if source >= 0 else 0.0
    for row in range(s.halo_rows[0]):
        start, in_halo = s.halo_rows[2 * row + 1], s.halo_rows[2 * row + 2]
        for i in range(0, s.row_length, WIDTH):
            first = second = third = fourth = splat(0.0)
            centre = in_halo + i
            for k in range(0, offsets[0], BLOCK):
                first = fma(load(halo, centre + offsets[k + 1]), weights[k], first)
                second = fma(load(halo, centre + offsets[k + 2]), weights[k + 1], second)
                third = fma(load(halo, centre + offsets[k + 3]), weights[k + 2], third)
                fourth = fma(load(halo, centre + offsets[k + 4]), weights[k + 3], fourth)
            store(out, start + i, (first + second) + (third + fourth))
    return 0


def _matrix(kernel: PairKernel) -> np.ndarray:
    index = np.indices(kernel.grid.shape).reshape(kernel.grid.axes, -1)
    return kernel.wrapped[tuple(index[:, :, None] - index[:, None])]


def matrix_pass(matrix: np.ndarray, layout: Layout) -> BoundPass:
    """`matrix` is [from a cell][to a cell]."""
    s = Weights(grid=layout.geometry, weights=aligned_zeros(layout.grid.cells * layout.slots))
    s.weights.reshape(layout.grid.cells, -1)[:, layout.cell_slots] = matrix
    return BoundPass(by_matrix, s)


def _stencil_pass(kernel: PairKernel, layout: Layout) -> BoundPass:
    s = Weights(grid=layout.geometry, row_length=layout.grid.shape[-1])
    sources, reach = layout.index[layout.interior], [count // 2 for count in kernel.weights.shape]
    for axis, periodic in enumerate(layout.grid.periodic):
        widths = [(reach[axis],) * 2 if other == axis else (0, 0) for other in range(len(reach))]
        sources = np.pad(sources, widths, "wrap") if periodic else np.pad(sources, widths, constant_values=-1)
    places = np.arange(sources.size).reshape(sources.shape)
    rows = places[tuple(slice(r, r + n) for r, n in zip(reach, layout.grid.shape, strict=True))][..., 0]
    offsets = places[tuple(map(slice, kernel.weights.shape))] - places[tuple(reach)]
    used = kernel.weights != 0
    padding = (0, -used.sum() % BLOCK)
    s.weights = np.pad(kernel.weights[used], padding)
    s.offsets = counted(np.pad(offsets[used], padding))
    s.halo, s.halo_sources = aligned_zeros(sources.size + WIDTH), counted(sources.ravel())
    s.halo_rows = counted(layout.index[layout.interior][..., 0].ravel(), rows.ravel())
    return BoundPass(by_stencil, s)


def transform_costs(shape: tuple[int, ...]) -> dict[str, float]:
    """Of SciPy's, there and back, and of ours where it applies."""
    costs: dict[str, float] = {"transform": _CALL_COST + _TRANSFORM_COST * math.prod(shape)}
    if len(shape) > 1:
        in_whole_vectors = math.prod(length + -length % WIDTH for length in shape)
        costs["hartley"] = (
            _HARTLEY_COST * in_whole_vectors * sum(4 + sum(radices(length)) for length in shape)
        )
    return costs


def convolution_method(kernel: PairKernel) -> str:
    cells = kernel.grid.cells
    if cells <= SMALL_GRID:  # no other method serves 16 lanes
        return "matrix"
    stencil = float(np.count_nonzero(kernel.weights) * cells)
    costs = {"stencil": stencil} | transform_costs(kernel.transform_shape)
    return min(costs, key=costs.__getitem__)


def convolution_pass(
    kernel: PairKernel, layout: Layout, faults: list[BaseException], folds: bool
) -> BoundPass:
    """`folds` allows the grid's symmetries to be used, which changes the rounding."""

    def by_transform(source: np.ndarray, target: np.ndarray, _t: float) -> None:
        with np.errstate(all="ignore"):  # a step that fails may bring anything
            layout.cells_of(target)[...] = kernel.convolve(layout.cells_of(source))

    method = convolution_method(kernel)
    if method == "matrix" and folds and len(group := symmetries(layout.grid)) > 1:
        return symmetric_pass(_matrix(kernel), group, layout)
    if method == "transform":
        return python_pass(by_transform, layout.size, faults)
    if method == "matrix":
        return matrix_pass(_matrix(kernel), layout)
    return {"stencil": _stencil_pass, "hartley": hartley_pass}[method](kernel, layout)
