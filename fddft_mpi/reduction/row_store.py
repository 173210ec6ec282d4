"""An array of rows that moves to a nameless scratch file when it is large."""

import math
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

_IN_MEMORY_BYTES = 8 * 2**20
_BLOCK_BYTES = 8 * 2**20


def blocks(rows: range, row_bytes: int) -> Iterator[range]:
    """Pieces small enough to handle at once."""
    size = max(1, _BLOCK_BYTES // max(row_bytes, 1))
    return (rows[first : first + size] for first in range(0, len(rows), size))


class RowStore:
    """Rows must be written before they are read. A memory map would not do: its pages count as resident."""

    def __init__(self, rows: int, row_shape: tuple[int, ...], folder: Path, dtype: DTypeLike = float) -> None:
        self.row_shape, self.dtype = row_shape, np.dtype(dtype)
        self.row_bytes = self.dtype.itemsize * math.prod(row_shape)
        self._memory = (
            np.empty((rows, *row_shape), dtype) if rows * self.row_bytes <= _IN_MEMORY_BYTES else None
        )
        if self._memory is None:
            self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def read(self, rows: range) -> np.ndarray:
        if self._memory is not None:
            return self._memory[rows.start : rows.stop].copy()
        values = np.empty((len(rows), *self.row_shape), self.dtype)
        self._file.seek(rows.start * self.row_bytes)
        left = values.reshape(-1).view(np.uint8)
        while len(left):
            count = self._file.readinto(left.data)
            if not count:
                raise OSError("the scratch file is shorter than what was written to it")
            left = left[count:]
        return values

    def write(self, first: int, values: np.ndarray) -> None:
        if self._memory is not None:
            self._memory[first : first + len(values)] = values
            return
        self._file.seek(first * self.row_bytes)
        left = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8)
        while len(left):
            left = left[self._file.write(left.data) :]
