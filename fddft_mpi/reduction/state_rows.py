"""The states of all trajectories at one sample."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from fddft_mpi.reduction.row_store import RowStore, blocks


class StateRows:
    """Rows are written in order. An entry that any row lacks is dropped, so those that remain are whole."""

    def __init__(self, rows: int, folder: Path) -> None:
        self._rows, self._folder = rows, folder
        self.entries: dict[str, RowStore] = {}

    def drop(self, names: Collection[str]) -> None:
        self.entries = {name: store for name, store in self.entries.items() if name not in names}

    def write(self, first: int, state: Mapping[str, Any]) -> None:
        """`state` holds arrays or HDF5 datasets. A row is stored flat if it is a density."""
        self.drop(self.entries.keys() - state.keys())
        for name, rows in state.items():
            if first == 0:
                shape = (rows.size // len(rows),) if name == "density" else rows.shape[1:]
                self.entries[name] = RowStore(self._rows, shape, self._folder, rows.dtype)
            if store := self.entries.get(name):
                for some in blocks(range(len(rows)), store.row_bytes):
                    values = rows[some.start : some.stop]
                    store.write(first + some.start, values.reshape(len(some), *store.row_shape))
