"""The tables of `energy.hartley`: where each pass finds its columns, and where it puts them."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy import hartley
from fddft_mpi.energy.hartley import COLUMNS, Entry, Hartley
from fddft_mpi.energy.pair_kernel import PairKernel
from fddft_mpi.simd.memory import TILE, aligned_zeros
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH


class Transforms(NamedTuple):
    """Between a field and its modes."""

    forward: BoundPass
    backward: BoundPass
    size: int  # of the array of modes
    laid_out: Callable[[np.ndarray], np.ndarray]  # from a spectrum as `rfftn` has it, to the modes' factors


def radices(length: int) -> list[int]:
    found = []
    for radix in (4, *range(2, math.isqrt(length) + 1)):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return sorted(found + [length] * (length > 1), key=lambda radix: radix == 4)


def frequency_places(length: int) -> np.ndarray:
    """Decimation in frequency leaves the digits of a frequency reversed."""
    frequencies, places, size = np.arange(length), np.zeros(length, int), length
    for radix in radices(length):
        size //= radix
        places, frequencies = places + frequencies % radix * size, frequencies // radix
    return places * COLUMNS


def mode_rows(shape: tuple[int, ...]) -> np.ndarray:
    """The start of each row along the last axis, in an array between passes. Rows avoid each other's cache sets."""
    pitch = shape[-1] + -shape[-1] % WIDTH + TILE
    return pitch * np.arange(math.prod(shape[:-1])).reshape(shape[:-1])


def _laid_out(lengths: tuple[int, ...], half: np.ndarray) -> np.ndarray:
    length = lengths[-1]
    return laid_out_whole(np.take(half, np.abs(np.fft.fftfreq(length, 1 / length)).round().astype(int), -1))


def laid_out_whole(whole: np.ndarray) -> np.ndarray:
    """K̂ as the forward passes leave their modes, over the gain of all the passes."""
    length, rows = whole.shape[-1], mode_rows(whole.shape)
    spectrum = aligned_zeros(int(rows.max()) + length + COLUMNS)
    spectrum[rows[..., None] + np.arange(length)] = whole / (4**whole.ndim * whole.size)
    return spectrum


def _lists(
    shape: tuple[int, ...], length: int, source_rows: np.ndarray, target_rows: np.ndarray
) -> dict[Entry, Any]:
    along = np.arange(0, shape[-1], WIDTH)
    starts = np.add.outer(source_rows[0] - source_rows.flat[0], along).ravel()
    blocks = np.stack([starts, np.resize(shape[-1] - along, len(starts))], axis=1)
    targets = np.pad(target_rows, [(0, 0)] * (len(shape) - 2) + [(0, -shape[-1] % WIDTH)], constant_values=-1)
    firsts = source_rows.reshape(shape[0], -1)[:, 0]
    return {
        Entry.RADICES: [*radices(length), 1],
        Entry.ORDER: np.pad(frequency_places(length), (0, TILE)),
        Entry.SOURCE_ROWS: np.pad(firsts, (0, length - shape[0]), constant_values=-1),
        Entry.SOURCE_BLOCKS: np.pad(blocks, [(0, 1), (0, 0)]),
        Entry.TARGET_ROWS: np.pad(targets.ravel(), (0, WIDTH), constant_values=-1),
    }


def _build(lengths: tuple[int, ...], layout: Layout) -> Hartley:
    """For two or three axes. Beyond the cells of an axis that is not periodic there are zeros, never stored."""
    axes, cells = layout.grid.axes, layout.grid.shape
    s, in_field = Hartley(axes=axes), layout.index[layout.interior][..., 0]
    tables: list[np.ndarray] = [np.zeros((2 * axes, len(Entry)), int)]
    roots: list[np.ndarray] = []
    shape, source_rows, largest = cells, in_field, 0
    for turn, entry in enumerate(tables[0]):
        length = lengths[turn % axes]
        kept = length if turn < axes else cells[turn % axes]
        target_rows = in_field if turn == 2 * axes - 1 else mode_rows((*shape[1:], kept))
        lists = _lists(shape, length, source_rows, target_rows)
        entry[Entry.LENGTH], entry[Entry.KEPT], entry[Entry.ROOTS] = length, kept, 2 * sum(map(len, roots))
        entry[Entry.BLOCKS] = len(lists[Entry.SOURCE_BLOCKS]) - 1
        for name, values in lists.items():
            entry[name] = sum(table.size for table in tables)
            tables.append(np.ravel(values))
        roots.append(np.exp(-2j * np.pi * np.arange(length) / length))
        largest = max(largest, int(target_rows.max()) + kept + COLUMNS)
        shape, source_rows = (*shape[1:], kept), target_rows
    s.tables, s.roots = np.concatenate([table.ravel() for table in tables]), np.concatenate(roots).view(float)
    s.work, s.even, s.odd = (
        aligned_zeros(2 * max(lengths) * COLUMNS),
        aligned_zeros(largest),
        aligned_zeros(largest),
    )
    return s


def filter_pass(spectrum: np.ndarray, lengths: tuple[int, ...], layout: Layout) -> BoundPass:
    """Multiplies the modes by a spectrum that is even along each axis."""
    s = _build(lengths, layout)
    s.spectrum = _laid_out(lengths, spectrum)
    return BoundPass(hartley.convolve, s)


def hartley_pass(kernel: PairKernel, layout: Layout) -> BoundPass:
    return filter_pass(kernel.spectrum, kernel.transform_shape, layout)


def hartley_transforms(lengths: tuple[int, ...], layout: Layout) -> Transforms:
    s, size = _build(lengths, layout), int(mode_rows(lengths).max()) + lengths[-1] + COLUMNS
    passes = BoundPass(hartley.forward, s), BoundPass(hartley.backward, s)
    return Transforms(*passes, size, functools.partial(_laid_out, lengths))
