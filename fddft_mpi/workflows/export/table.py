"""A tidy table in CSV: a row for each point, and a column for each coordinate and each variable."""

import csv
import itertools
import math
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.storage.atomic import draft_path, put_in_place
from fddft_mpi.workflows.export.contents import Array, Contents, in_brackets

_CELLS_AT_ONCE = 2**18
_FEWEST_BYTES_A_CELL = 4  # as "0.0,"


def _usual(contents: Contents) -> list[Array]:
    """All that has the axes of the mean density; in a file without one, the commonest axes."""
    variables = contents.variables
    if "density_mean" in variables:
        axes = variables["density_mean"].axes
    else:
        ((axes, _),) = Counter(array.axes for array in variables.values()).most_common(1)
    alike = [array for array in variables.values() if array.axes == axes]
    return sorted(alike, key=lambda array: not array.name.startswith("density_mean"))


def _blocks(shape: Sequence[int], most: int) -> Iterator[tuple[slice, ...]]:
    """In the order of the rows, each of at most `most` points."""
    steps = [max(most // math.prod(shape[axis + 1 :]), 1) for axis in range(len(shape))]
    along = [
        [slice(first, min(first + step, size)) for first in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    ]
    return itertools.product(*along)


def _as_text(values: np.ndarray) -> np.ndarray:
    """The shortest digits that read back as the same number."""
    text = np.array(list(map(str, values.ravel().tolist())), object).reshape(values.shape)
    if values.dtype.kind == "f":
        text[np.isnan(values)] = "NaN"
    return text


class Table:
    """The variable with most axes sets the rows. One that lacks some of them is repeated along those."""

    def __init__(self, contents: Contents, names: Sequence[str]) -> None:
        self._contents = contents
        self._arrays = [contents.variable(name) for name in names] or _usual(contents)
        widest = max(self._arrays, key=lambda array: len(array.axes))
        for array in self._arrays:
            if not set(array.axes) <= set(widest.axes):
                raise InputError(
                    f"{in_brackets(widest)} and {in_brackets(array)} lie along different axes, so they "
                    "cannot share the rows of a table. Export them to separate files."
                )
        self._axes, self._shape = widest.axes, contents.shape(widest.axes)
        self.names = [array.name for array in self._arrays]
        self._header = [*self._axes, *self.names]
        self.least_bytes = _FEWEST_BYTES_A_CELL * len(self._header) * math.prod(self._shape)
        self.extent = f"{math.prod(self._shape):,} row(s)" + f" along {', '.join(self._axes)}" * bool(
            self._axes
        )
        self.notes: list[str] = []

    def is_earlier_export(self, path: Path) -> bool:
        """A table has no room for a signature, so it is known by its header: coordinates, then variables."""
        with path.open(encoding="utf-8", errors="replace") as file:
            header = file.readline(2**16).rstrip("\n").split(",")
        rest = set(itertools.dropwhile(self._contents.coordinates.__contains__, header))
        return bool(rest) and rest <= self._contents.variables.keys()

    def _column(self, values: np.ndarray, axes: Sequence[str], shape: Sequence[int]) -> list[str]:
        ordered = values.transpose([axes.index(axis) for axis in self._axes if axis in axes])
        lacking = [place for place, axis in enumerate(self._axes) if axis not in axes]
        return np.broadcast_to(np.expand_dims(_as_text(ordered), lacking), shape).ravel().tolist()

    def _rows(self, block: tuple[slice, ...]) -> Iterator[tuple[str, ...]]:
        where, shape = dict(zip(self._axes, block, strict=True)), [part.stop - part.start for part in block]
        parts = [(self._contents.coordinates[axis][part], (axis,)) for axis, part in where.items()]
        columns = [self._column(values, axes, shape) for values, axes in parts]
        columns += [self._column(array.read(where), array.axes, shape) for array in self._arrays]
        return zip(*columns, strict=True)

    def write(self, path: Path, confirm: Callable[[], None]) -> None:
        draft = draft_path(path)
        draft.unlink(missing_ok=True)
        try:
            with draft.open("x", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(self._header)
                for block in _blocks(self._shape, _CELLS_AT_ONCE // len(self._header)):
                    writer.writerows(self._rows(block))
                file.flush()
                os.fsync(file.fileno())
            put_in_place(draft, path, confirm)
        finally:
            draft.unlink(missing_ok=True)
