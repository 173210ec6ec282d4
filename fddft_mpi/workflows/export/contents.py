"""What a results file holds, known by its own axes, so that a new variable needs no word here."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fddft_mpi.errors import InputError, suggestion
from fddft_mpi.storage.results import Results, axes_of


@dataclass(frozen=True)
class Array:
    name: str
    axes: tuple[str, ...]
    dataset: Any

    def read(self, where: Mapping[str, int | slice]) -> np.ndarray:
        """Axes that `where` does not name are read whole."""
        return np.asarray(self.dataset[tuple(where.get(axis, slice(None)) for axis in self.axes)])


class Contents:
    """Of a partial run, `time` ends at the last sample that a trajectory has reached."""

    def __init__(self, results: Results, file: Any) -> None:
        self.path, self.attrs = results.path, results.attrs
        self.variables: dict[str, Array] = {}
        self.coordinates: dict[str, np.ndarray] = {}
        for name in results:
            dataset = file[name]
            if dataset.is_scale:
                self.coordinates[name] = (dataset.asstr() if dataset.dtype.kind in "OS" else dataset)[()]
            else:
                self.variables[name] = Array(name, axes_of(dataset), dataset)
        if "sample_count" in results:
            reached = np.count_nonzero(file["sample_count"][()])
            if not reached:
                raise InputError(f"{self.path} holds no sample yet. Export it after its next checkpoint.")
            self.coordinates["time"] = self.coordinates["time"][:reached]

    def shape(self, axes: Iterable[str]) -> tuple[int, ...]:
        return tuple(len(self.coordinates[axis]) for axis in axes)

    def members(self, name: str, axes: Sequence[str]) -> Iterator[tuple[str, dict[str, int]]]:
        """A name and an index for each point along these axes, as in density_mean_a."""
        for labelled in itertools.product(*(enumerate(self.coordinates[axis].tolist()) for axis in axes)):
            labels = (str(label) for _, label in labelled)
            yield (
                "_".join([name, *labels]),
                {axis: index for axis, (index, _) in zip(axes, labelled, strict=True)},
            )

    def variable(self, name: str, others: Iterable[str] = ()) -> Array:
        """`others` are names that the caller knows too."""
        if name in self.coordinates:
            raise InputError(
                f"{name} is a coordinate, which goes with every variable along it. Name only variables."
            )
        if name not in self.variables:
            raise InputError(
                f"{self.path} has no variable {name}. {suggestion(name, [*self.variables, *others])}"
            )
        return self.variables[name]


def in_brackets(array: Array) -> str:
    return f"{array.name} ({', '.join(array.axes) or 'a single number'})"
