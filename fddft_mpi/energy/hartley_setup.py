"""The tables of `energy.hartley`: where each pass finds its columns, and where it puts them."""

import math

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy import hartley
from fddft_mpi.energy.hartley import COLUMNS, Entry
from fddft_mpi.energy.pair_kernel import PairKernel
from fddft_mpi.simd.memory import TILE, aligned_zeros
from fddft_mpi.simd.vectors import WIDTH


def radices(length: int) -> list[int]:
    found = []
    for radix in (4, *range(2, math.isqrt(length) + 1)):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return sorted(found + [length] * (length > 1), key=lambda radix: radix == 4)


def _order(length: int) -> np.ndarray:
    """Decimation in frequency leaves the digits of a frequency reversed."""
    frequencies, places, size = np.arange(length), np.zeros(length, int), length
    for radix in radices(length):
        size //= radix
        places, frequencies = places + frequencies % radix * size, frequencies // radix
    return places * COLUMNS


def _rows_of(shape: tuple[int, ...]) -> np.ndarray:
    """The start of each row along the last axis, in an array between passes. Rows avoid each other's cache sets."""
    pitch = shape[-1] + -shape[-1] % WIDTH + TILE
    return pitch * np.arange(math.prod(shape[:-1])).reshape(shape[:-1])


def describe_hartley(batch: Batch, kernel: PairKernel, layout: Layout) -> None:
    """For two or three axes. Beyond the cells of an axis that is not periodic there are zeros, never stored."""
    axes, cells, lengths = layout.grid.axes, layout.grid.shape, kernel.transform_shape
    in_field = layout.index[layout.interior][..., 0]
    tables: list[np.ndarray] = [np.zeros((2 * axes, len(Entry)), int)]
    roots: list[np.ndarray] = []
    shape, source_rows, largest = cells, in_field, 0

    def listed(values: object) -> int:
        tables.append(np.ravel(np.asarray(values)))
        return sum(table.size for table in tables[:-1])

    for turn, entry in enumerate(tables[0]):
        length, is_last = lengths[turn % axes], turn == 2 * axes - 1
        kept = length if turn < axes else cells[turn % axes]
        if turn == axes:
            batch.kernel_weights = aligned_zeros(int(source_rows.max()) + shape[-1] + COLUMNS)
            spectrum = np.take(
                kernel.spectrum, np.abs(np.fft.fftfreq(shape[-1], 1 / shape[-1])).round().astype(int), -1
            )
            batch.kernel_weights[source_rows[..., None] + np.arange(shape[-1])] = spectrum / (
                4**axes * spectrum.size
            )
        target_rows = in_field if is_last else _rows_of((*shape[1:], kept))
        along = np.arange(0, shape[-1], WIDTH)
        starts = np.add.outer(source_rows[0] - source_rows.flat[0], along).ravel()
        blocks = np.stack([starts, np.resize(shape[-1] - along, len(starts))], axis=1)
        targets = np.pad(target_rows, [(0, 0)] * (axes - 2) + [(0, -shape[-1] % WIDTH)], constant_values=-1)
        entry[[Entry.LENGTH, Entry.BLOCKS, Entry.KEPT, Entry.ROOTS]] = (
            length,
            len(starts),
            kept,
            2 * sum(map(len, roots)),
        )
        entry[Entry.RADICES] = listed([*radices(length), 1])
        entry[Entry.ORDER] = listed(np.pad(_order(length), (0, TILE)))
        firsts = source_rows.reshape(shape[0], -1)[:, 0]
        entry[Entry.SOURCE_ROWS] = listed(np.pad(firsts, (0, length - shape[0]), constant_values=-1))
        entry[Entry.SOURCE_BLOCKS] = listed(np.pad(blocks, [(0, 1), (0, 0)]))
        entry[Entry.TARGET_ROWS] = listed(np.pad(targets.ravel(), (0, WIDTH), constant_values=-1))
        roots.append(np.exp(-2j * np.pi * np.arange(length) / length))
        largest = max(largest, int(target_rows.max()) + kept + COLUMNS)
        shape, source_rows = (*shape[1:], kept), target_rows
    batch.hartley_tables = np.concatenate([table.ravel() for table in tables])
    batch.hartley_roots, batch.hartley_work = (
        np.concatenate(roots).view(float),
        aligned_zeros(2 * max(lengths) * COLUMNS),
    )
    batch.hartley_even, batch.hartley_odd, batch.convolve = (
        aligned_zeros(largest),
        aligned_zeros(largest),
        hartley.convolve,
    )
