"""Everything that a run has gathered so far. One rank holds it, and a checkpoint is a copy of it."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fddft_mpi.engines.health import Health
from fddft_mpi.reduction.row_store import RowStore, blocks
from fddft_mpi.reduction.tree import Arrays, Node, Reducer, join

# Two levels beside the tree's own. Trajectories 2n and 2n + 1 always form a pair, however a run is split.
BASE = -1  # holds earlier, finished runs
HEAD = -2  # holds a first trajectory of odd index, whose partner may come with a merge


class Totals:
    """For each sample, the forest over the trajectories that have reached it.

    It is a binary counter: level n holds a node where bit n of the sample's count is set. A head has
    the position −1, so with one the counts start there.
    """

    def __init__(self, samples: int, reducer: Reducer, folder: Path, has_head: bool) -> None:
        self._reducer, self._folder, self.has_head = reducer, folder, has_head
        self.counts = np.full(samples, -int(has_head), np.int64)
        self.base_count = self.base_pairs = 0
        self._stores: dict[int, dict[str, RowStore]] = {}

    @property
    def before(self) -> int:
        """How many trajectories come before position 0."""
        return self.base_count + self.has_head

    @property
    def reached(self) -> np.ndarray:
        """How many trajectories each sample holds."""
        return self.before + self.counts

    def put(self, level: int, first_sample: int, arrays: Arrays) -> None:
        stores = self._stores.setdefault(level, {})
        for name, array in arrays.items():
            rows = array.swapaxes(0, 1)
            if name not in stores:
                stores[name] = RowStore(len(self.counts), rows.shape[1:], self._folder)
            stores[name].write(first_sample, rows)

    def get(self, level: int, samples: range) -> Node:
        arrays = {name: store.read(samples).swapaxes(0, 1) for name, store in self._stores[level].items()}
        if level == BASE:
            return Node(0, self.base_count, self.base_pairs, arrays)
        count = 1 << max(level, 0)
        return Node(0, count, count // 2, arrays, is_leaf=count == 1)

    def add(self, node: Node, samples: range) -> None:
        """The node that comes next for these samples."""
        held, level = node.first, node.count.bit_length() - 1
        assert (self.counts[samples.start : samples.stop] == held).all()
        self.counts[samples.start : samples.stop] += node.count
        if held < 0:
            level = HEAD
        while held > 0 and held >> level & 1:
            node, level = join(self.get(level, samples), node, self._reducer), level + 1
        self.put(level, samples.start, node.arrays)

    def levels(self, sample: int) -> list[int]:
        """Those that hold a node, from the earliest trajectories to the latest."""
        count = int(self.counts[sample])
        if count < 0:
            return []
        earlier = [level for level, held in ((HEAD, self.has_head), (BASE, self.base_count)) if held]
        return earlier + [level for level in reversed(range(count.bit_length())) if count >> level & 1]

    def stretches(self) -> Iterator[range]:
        """Runs of samples with the same forest, short enough for memory. Samples with none are left out."""
        row_bytes = max(
            [sum(s.row_bytes for s in stores.values()) for stores in self._stores.values()] or [0]
        )
        edges = [0, *(np.flatnonzero(np.diff(self.counts)) + 1), len(self.counts)]
        for start, stop in itertools.pairwise(edges):
            if self.levels(start):
                yield from blocks(range(start, stop), row_bytes)

    def fold(self, nodes: Iterable[Node]) -> Node:
        summarised = (node.summarised(self._reducer) for node in nodes)
        return functools.reduce(lambda a, b: join(a, b, self._reducer), summarised)

    def total(self, samples: range) -> Node:
        """Of samples with the same forest."""
        return self.fold(self.get(level, samples) for level in self.levels(samples.start))

    def absorb(self, other: "Totals", adjacent: bool) -> None:
        """Add the finished run that comes next. This one holds at most a head, a base and a last leaf."""
        totals, is_first = (self.base_count, self.base_pairs), not self.reached.any()
        for samples in other.stretches():
            ours = {level: self.get(level, samples) for level in self.levels(samples.start) if level != HEAD}
            theirs = {level: other.get(level, samples) for level in other.levels(samples.start)}
            if HEAD in theirs and is_first:
                self.put(HEAD, samples.start, theirs.pop(HEAD).arrays)
            elif HEAD in theirs and adjacent:
                ours[0] = join(ours[0], theirs.pop(HEAD), self._reducer)
            if 0 in theirs:
                self.put(0, samples.start, theirs.pop(0).arrays)
            if ours or theirs:
                base = self.fold([*ours.values(), *theirs.values()])
                self.put(BASE, samples.start, base.arrays)
                totals = base.count, base.pairs
        self.counts[:], (self.base_count, self.base_pairs) = other.counts % 2, totals


@dataclass
class Suspended:
    """Trajectories that are under way, with their state at `step`."""

    positions: range
    step: int
    state: dict[str, RowStore]
    offset: int = 0  # the row of the first of them

    def rows(self, positions: range) -> Arrays:
        first = self.offset + positions.start - self.positions.start
        return {name: store.read(range(first, first + len(positions))) for name, store in self.state.items()}


@dataclass
class Ledger:
    """A trajectory's *position* counts from `origin`, an even index."""

    samples: Totals
    stationary: Totals | None
    kept: RowStore  # rows [trajectory][sample]
    arrivals: RowStore | None
    earlier: list[range]  # the indices of the head and of the base
    origin: int
    suspended: list[Suspended]
    health: Health

    @property
    def finished(self) -> int:
        return int(self.samples.reached[-1])

    def finished_indices(self) -> list[range]:
        return joined([*self.earlier, range(self.origin, self.origin + int(self.samples.counts[-1]))])

    def absorb(self, other: "Ledger") -> None:
        """Add the totals of the finished run that comes next."""
        theirs = other.finished_indices()
        ours = self.finished_indices() if self.finished else []
        for totals, their_totals in ((self.samples, other.samples), (self.stationary, other.stationary)):
            if totals and their_totals:
                totals.absorb(their_totals, adjacent=bool(ours) and ours[-1].stop == theirs[0].start)
        self.origin = other.origin + int(other.samples.counts[-1]) // 2 * 2
        self.earlier = joined([*ours, *other.earlier, range(other.origin, self.origin)])
        self.health += other.health


def joined(spans: Iterable[range]) -> list[range]:
    """As few ranges as can hold these, which are in order."""
    merged: list[range] = []
    for span in filter(None, spans):
        if merged and merged[-1].stop == span.start:
            span = range(merged.pop().start, span.stop)
        merged.append(span)
    return merged
