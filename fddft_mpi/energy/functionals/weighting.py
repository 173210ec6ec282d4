"""From the densities of a periodic grid to their weighted densities, and the transpose of that."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import copy_images
from fddft_mpi.domain.grid import Waves
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import cell_range
from fddft_mpi.energy.functionals.shapes import Weight
from fddft_mpi.energy.hartley_setup import hartley_transforms, laid_out_whole, mode_rows
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, fma, splat


class Stencils(Struct):
    """Each field that is written is a weighted sum over the neighbours in the fields that are read."""

    grid: Geometry
    sources: int
    targets: int
    starts: Integers  # [target + 1]: its first entry in the next two
    offsets: Integers
    weights: Doubles


def sum_stencils(s: Stencils, fields: Pointer, out: Pointer, h: float, t: float) -> int:
    grid, offsets, weights = s.grid, s.offsets, s.weights
    for source in range(s.sources):
        copy_images(grid, shifted(fields, source * grid.size))
    for target in range(s.targets):
        for i in cell_range(grid):
            first = second = splat(0.0)
            for k in range(s.starts[target], s.starts[target + 1], 2):
                first = fma(load(fields, i + offsets[k]), weights[k], first)
                second = fma(load(fields, i + offsets[k + 1]), weights[k + 1], second)
            store(out, target * grid.size + i, first + second)
    return 0


def _stencils(entries: list[list[tuple[np.ndarray, np.ndarray]]], sources: int, layout: Layout) -> BoundPass:
    """For each target, pieces of its offsets and weights."""
    offsets, weights = (
        [np.concatenate([piece[part] for piece in own]) for own in entries] for part in (0, 1)
    )
    s = Stencils(grid=layout.geometry, sources=sources, targets=len(entries))
    s.offsets, s.weights = (
        np.concatenate([np.pad(one, (0, len(one) % 2)) for one in all_]) for all_ in (offsets, weights)
    )
    s.starts = np.cumsum([0, *(len(one) + len(one) % 2 for one in offsets)])
    return BoundPass(sum_stencils, s)


def by_stencils(weights: list[Weight], species: int, layout: Layout) -> tuple[BoundPass, BoundPass]:
    """The layout has as many ghosts as the weights reach."""
    spread, gather = [], [list[tuple[np.ndarray, np.ndarray]]() for _ in range(species)]
    for place, weight in enumerate(weights):
        used = np.argwhere(weight.values)
        offsets = (used - np.array(weight.values.shape) // 2) @ layout.strides * layout.lanes
        values = weight.values[tuple(used.T)]
        spread.append([(weight.species * layout.size + offsets, values)])
        gather[weight.species].append((place * layout.size - offsets, values))
    return _stencils(spread, species, layout), _stencils(gather, len(weights), layout)


class Filters(Struct):
    """A weight that is odd along an axis joins the Hartley modes k and −k along it."""

    size: int  # of a field
    forward: Pass
    backward: Pass
    count: int  # of the weights
    species: Integers  # [weight]
    odd_axes: Integers  # [weight]; −1 for none
    axes: int
    rows: int
    row_length: int
    starts: Integers  # [1 + axis][row]: where it lies in the modes, and where its mirror image does
    mode_size: int
    spectra: Doubles  # [weight] modes
    modes: Doubles
    product: Doubles
    turned: Doubles  # a row


@inline
def _multiply(s: Filters, weight: int, sign: float, adds: bool) -> None:
    """`product` becomes, or gains, the modes times the spectrum."""
    axis, length = s.odd_axes[weight], s.row_length
    mirrors, spectrum = shifted(s.starts, (1 + axis) * s.rows), shifted(s.spectra, weight * s.mode_size)
    factor = sign if axis >= 0 else 1.0
    for row in range(s.rows):
        start, source = s.starts[row], shifted(s.modes, mirrors[row])
        if axis == s.axes - 1:
            s.turned[0] = source[0]
            for k in range(1, length):
                s.turned[k] = source[length - k]
            source = s.turned
        for k in range(0, length, WIDTH):
            kept = load(s.product, start + k) if adds else splat(0.0)
            store(s.product, start + k, fma(load(source, k) * factor, load(spectrum, start + k), kept))


def spread_modes(s: Filters, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    for weight in range(s.count):
        if weight == 0 or s.species[weight] != s.species[weight - 1]:
            run(s.forward, shifted(densities, s.species[weight] * s.size), s.modes, h, t)
        _multiply(s, weight, -1.0, False)
        run(s.backward, s.product, shifted(out, weight * s.size), h, t)
    return 0


def gather_modes(s: Filters, slopes: Pointer, out: Pointer, h: float, t: float) -> int:
    for weight in range(s.count):
        run(s.forward, shifted(slopes, weight * s.size), s.modes, h, t)
        _multiply(s, weight, 1.0, weight > 0 and s.species[weight] == s.species[weight - 1])
        if weight == s.count - 1 or s.species[weight] != s.species[weight + 1]:
            run(s.backward, s.product, shifted(out, s.species[weight] * s.size), h, t)
    return 0


def by_hartley(weights: list[Weight], species: int, layout: Layout) -> tuple[BoundPass, BoundPass]:
    """For one lane and two or three axes. The weights of a species follow each other."""
    shape = layout.grid.shape
    transforms, rows = hartley_transforms(shape, layout), mode_rows(shape)
    s = Filters(
        size=layout.size, forward=transforms.forward, backward=transforms.backward, count=len(weights)
    )
    s.species = [one.species for one in weights]
    s.odd_axes = [-1 if one.odd_axis is None else one.odd_axis for one in weights]
    mirrored = [rows.take(-np.arange(cells), axis) for axis, cells in enumerate(shape[:-1])]
    s.axes, s.rows, s.row_length, s.starts = len(shape), rows.size, shape[-1], [rows, *mirrored, rows]
    waves = Waves([2 * np.pi * np.fft.fftfreq(cells) for cells in shape])
    s.spectra = np.concatenate(
        [laid_out_whole(waves.of_stencil(one.values, one.odd_axis)) for one in weights]
    )
    s.mode_size, s.modes, s.product = (
        transforms.size,
        aligned_zeros(transforms.size),
        aligned_zeros(transforms.size),
    )
    s.turned = aligned_zeros(shape[-1] + WIDTH)
    return BoundPass(spread_modes, s), BoundPass(gather_modes, s)
