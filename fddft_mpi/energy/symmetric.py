"""K∗ρ on a small grid, in a half or a quarter of the products.

Mirroring an axis, or shifting a periodic one by half its length, leaves K as it is. So K maps the parts of a field
that are even or odd under such a symmetry to parts of the same kind, and each part is known from a share of the cells.
"""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.grid import Grid
from fddft_mpi.domain.layout import Layout
from fddft_mpi.simd.compiling import SUMS_AT_ONCE, inline
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, shifted, store
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, lane, splat


class Symmetric(Struct):
    grid: Geometry
    parts: int  # 2 or 4
    orbits: int  # sets of that many cells, which the symmetries map into each other
    pitch: int  # that, rounded up to a multiple of 4
    cells: Integers  # [orbit][4]: their places in a field
    weights: Doubles  # [part][orbit][pitch]
    split: Doubles  # [part][pitch] vectors
    products: Doubles


@inline
def _value(s: Symmetric, field: Pointer, place: int) -> Vector:
    """One lane takes the same sums as 16, for the same bits."""
    return splat(field[s.cells[place]]) if s.grid.lanes == 1 else load(field, s.cells[place])


@inline
def _set(s: Symmetric, field: Pointer, place: int, value: Vector) -> None:
    if s.grid.lanes == 1:
        field[s.cells[place]] = lane(value, 0)
    else:
        store(field, s.cells[place], value)


@inline
def _multiply(s: Symmetric, weights: Pointer, values: Pointer, out: Pointer) -> None:
    for row in range(0, s.orbits, SUMS_AT_ONCE):
        first = second = third = fourth = splat(0.0)
        for orbit in range(s.orbits):
            value, weight = load(values, orbit * WIDTH), shifted(weights, orbit * s.pitch + row)
            first, second = fma(value, weight[0], first), fma(value, weight[1], second)
            third, fourth = fma(value, weight[2], third), fma(value, weight[3], fourth)
        store(out, row * WIDTH, first)
        store(out, (row + 1) * WIDTH, second)
        if SUMS_AT_ONCE == 4:  # otherwise these two are compiled away
            store(out, (row + 2) * WIDTH, third)
            store(out, (row + 3) * WIDTH, fourth)


def convolve(s: Symmetric, field: Pointer, out: Pointer, h: float, t: float) -> int:
    part = s.pitch * WIDTH
    for orbit in range(s.orbits):
        split, a, b = (
            shifted(s.split, orbit * WIDTH),
            _value(s, field, 4 * orbit),
            _value(s, field, 4 * orbit + 1),
        )
        even, odd = a + b, a - b
        if s.parts == 4:
            c, d = _value(s, field, 4 * orbit + 2), _value(s, field, 4 * orbit + 3)
            store(split, 2 * part, even - (c + d))
            store(split, 3 * part, odd - (c - d))
            even, odd = even + (c + d), odd + (c - d)
        store(split, 0, even)
        store(split, part, odd)
    for kind in range(s.parts):
        weights = shifted(s.weights, kind * s.orbits * s.pitch)
        _multiply(s, weights, shifted(s.split, kind * part), shifted(s.products, kind * part))
    for orbit in range(s.orbits):
        products = shifted(s.products, orbit * WIDTH)
        even, odd = load(products, 0), load(products, part)
        if s.parts == 4:
            c, d = load(products, 2 * part), load(products, 3 * part)
            _set(s, out, 4 * orbit + 2, (even - c) + (odd - d))
            _set(s, out, 4 * orbit + 3, (even - c) - (odd - d))
            even, odd = even + c, odd + d
        _set(s, out, 4 * orbit, even + odd)
        _set(s, out, 4 * orbit + 1, even - odd)
    return 0


def symmetries(grid: Grid) -> np.ndarray:
    """[symmetry][cell]: where up to four of them, the identity first, take each cell. No other leaves one in place."""
    cells = np.arange(grid.cells).reshape(grid.shape)
    candidates = [np.flip(cells, axis) for axis in range(grid.axes)]
    for axis, (count, periodic) in enumerate(zip(grid.shape, grid.periodic, strict=True)):
        if periodic and count % 2 == 0:
            candidates.append(np.roll(cells, count // 2, axis))
    group = cells.reshape(1, -1)
    for candidate in candidates:
        more = candidate.ravel()[group]
        if len(group) < 4 and (more != group[0]).all():
            group = np.concatenate([group, more])
    return group


def symmetric_pass(matrix: np.ndarray, group: np.ndarray, layout: Layout) -> BoundPass:
    """`matrix` is K from cell to cell."""
    members = group[:, group.min(axis=0) == group[0]]
    parts, orbits = members.shape
    s = Symmetric(grid=layout.geometry, parts=parts, orbits=orbits, pitch=orbits + -orbits % 4)
    s.cells = np.pad(s.grid.cell_slots[members.T], [(0, 0), (0, 4 - parts)])
    signs = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])[:parts, :parts]
    blocks = (signs[:, :, None, None] * matrix[members][:, :, members[0]]).sum(axis=1) / parts
    s.weights = np.pad(blocks, [(0, 0), (0, 0), (0, s.pitch - orbits)])
    s.split, s.products = (aligned_zeros(parts * s.pitch * WIDTH) for _ in range(2))
    return BoundPass(convolve, s)
