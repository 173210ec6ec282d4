"""`final_density` by trajectory. In the file of a mixture, the axis of the species comes before theirs."""

import math
from typing import Any

import numpy as np


class _BehindSpecies:
    def __init__(self, dataset: Any) -> None:
        species, rows, *space = dataset.shape
        self._dataset, self.dtype, self.shape = dataset, dataset.dtype, (rows, species, *space)
        self.size = math.prod(self.shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, rows: slice) -> np.ndarray:
        return np.ascontiguousarray(self._dataset[:, rows].swapaxes(0, 1))

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        self._dataset[:, rows] = values.swapaxes(0, 1)


def by_trajectory(dataset: Any) -> Any:
    """It takes slices of trajectories."""
    return _BehindSpecies(dataset) if "species" in dataset.file else dataset
