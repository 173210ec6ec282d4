"""Everything that a run has gathered so far. One rank holds it, and a checkpoint is a copy of it."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fddft_mpi.statistics.health import Health
from fddft_mpi.statistics.shelf import Shelf, blocks
from fddft_mpi.statistics.tree import Arrays, Node, Summarise, join

BASE = -1  # the level of the node that holds earlier, finished runs


class Totals:
    """For each sample, the forest over the trajectories that have reached it.

    It is a binary counter: level n holds a node where bit n of the sample's count is set.
    """

    def __init__(self, samples: int, summarise: Summarise, folder: Path) -> None:
        self.summarise, self._folder = summarise, folder
        self.counts = np.zeros(samples, np.int64)
        self.base_count = self.base_pairs = 0
        self._shelves: dict[int, dict[str, Shelf]] = {}

    def put(self, level: int, first_sample: int, arrays: Arrays) -> None:
        shelves = self._shelves.setdefault(level, {})
        for name, array in arrays.items():
            rows = array.swapaxes(0, 1)
            if name not in shelves:
                shelves[name] = Shelf(len(self.counts), rows.shape[1:], self._folder)
            shelves[name].write(first_sample, rows)

    def get(self, level: int, samples: range) -> Node:
        arrays = {name: shelf.read(samples).swapaxes(0, 1) for name, shelf in self._shelves[level].items()}
        if level == BASE:
            return Node(0, self.base_count, self.base_pairs, arrays)
        return Node(0, 1 << level, 1 << level >> 1, arrays, is_leaf=level == 0)

    def add(self, node: Node, samples: range) -> None:
        """The node that comes next for these samples."""
        held, level = node.first, node.count.bit_length() - 1
        assert (self.counts[samples.start : samples.stop] == held).all()
        self.counts[samples.start : samples.stop] += node.count
        while held >> level & 1:
            node, level = join(self.get(level, samples), node, self.summarise), level + 1
        self.put(level, samples.start, node.arrays)

    def levels(self, sample: int) -> list[int]:
        """Those that hold a node, from the earliest trajectories to the latest."""
        count = int(self.counts[sample])
        return [BASE] * bool(self.base_count) + [n for n in range(count.bit_length())[::-1] if count >> n & 1]

    def stretches(self) -> Iterator[range]:
        """Runs of samples with the same forest, short enough for memory. Samples with none are left out."""
        row_bytes = max(
            [sum(s.row_bytes for s in shelves.values()) for shelves in self._shelves.values()] or [0]
        )
        edges = [0, *(np.flatnonzero(np.diff(self.counts)) + 1), len(self.counts)]
        for start, stop in itertools.pairwise(edges):
            if self.levels(start):
                yield from blocks(range(start, stop), row_bytes)

    def total(self, samples: range) -> Node:
        """All trajectories, for one of the `stretches`."""
        nodes = (self.get(level, samples).summarised(self.summarise) for level in self.levels(samples.start))
        return functools.reduce(lambda a, b: join(a, b, self.summarise), nodes)

    def absorb(self, other: "Totals") -> None:
        """Add another finished run to the base."""
        count, pairs = self.base_count + other.base_count, self.base_pairs + other.base_pairs
        for samples in other.stretches():
            node = other.total(samples)
            node = join(self.get(BASE, samples), node, self.summarise) if self.base_count else node
            self.put(BASE, samples.start, node.arrays)
        self.base_count, self.base_pairs = count, pairs


@dataclass
class Parked:
    """Trajectories that are under way, with their state at `step`."""

    positions: range
    step: int
    state: dict[str, Shelf]
    offset: int = 0  # the row of the first of them

    def rows(self, positions: range) -> Arrays:
        first = self.offset + positions.start - self.positions.start
        return {name: shelf.read(range(first, first + len(positions))) for name, shelf in self.state.items()}


@dataclass
class Ledger:
    """A trajectory's *position* counts from the first one that the base does not hold."""

    samples: Totals
    stationary: Totals | None
    kept: Shelf  # rows [trajectory][sample]
    arrivals: Shelf | None
    earlier: list[range]  # the indices of the trajectories in the base
    origin: int  # the index of position 0
    parked: list[Parked]
    health: Health

    @property
    def finished(self) -> int:
        return self.samples.base_count + int(self.samples.counts[-1])

    def finished_indices(self) -> list[range]:
        """As few ranges as can hold them."""
        merged: list[range] = []
        for span in (*self.earlier, range(self.origin, self.origin + int(self.samples.counts[-1]))):
            if merged and merged[-1].stop == span.start:
                merged[-1] = range(merged[-1].start, span.stop)
            elif span:
                merged.append(span)
        return merged
