"""The values of some observables in every trajectory at every sample."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fddft_mpi.reduction.row_store import RowStore

_TILE = 2**20  # numbers
_MOST_SAMPLES = 2**10  # in a tile


def tiles(trajectories: range, samples: int) -> Iterator[tuple[range, range]]:
    """Pieces that take few reads and writes, both here and in a file."""
    width = min(samples, _MOST_SAMPLES)
    height = _TILE // width
    for row, column in itertools.product(range(0, len(trajectories), height), range(0, samples, width)):
        yield trajectories[row : row + height], range(samples)[column : column + width]


def as_index(rows: range, columns: range, first_row: int = 0) -> tuple[slice, slice]:
    return slice(rows.start - first_row, rows.stop - first_row), slice(columns.start, columns.stop)


class KeptValues:
    """They lie sample by sample, as a span brings a few samples of many trajectories."""

    def __init__(self, names: Sequence[str], trajectories: int, samples: int, folder: Path) -> None:
        self.names, self._trajectories = names, trajectories
        self._stores = {name: RowStore(samples * trajectories, (), folder) for name in names}

    def write(self, name: str, first: int, first_sample: int, values: np.ndarray) -> None:
        """`values` is [trajectory][sample]."""
        for sample, column in enumerate(values.T, first_sample):
            self._stores[name].write(sample * self._trajectories + first, column)

    def read(self, name: str, trajectories: range, samples: range, reached: np.ndarray) -> np.ndarray:
        """NaN beyond the trajectories that have `reached` each sample."""
        values = np.full((len(samples), len(trajectories)), np.nan)
        for row, sample in zip(values, samples, strict=True):
            if count := len(range(trajectories.start, min(trajectories.stop, reached[sample]))):
                first = sample * self._trajectories + trajectories.start
                row[:count] = self._stores[name].read(range(first, first + count))
        return values.T
