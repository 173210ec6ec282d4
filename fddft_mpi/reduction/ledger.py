"""Everything that a run has gathered so far. One rank holds it, and a checkpoint is a copy of it."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fddft_mpi.engines.health import Health
from fddft_mpi.reduction.kept_values import KeptValues
from fddft_mpi.reduction.row_store import RowStore, blocks
from fddft_mpi.reduction.state_rows import StateRows
from fddft_mpi.reduction.tree import Arrays, Node, Reducer, join

# Two levels beside the tree's own. Trajectories 2n and 2n + 1 always form a pair, however a run is split.
BASE = -1  # holds earlier, finished runs
HEAD = -2  # holds a first trajectory of odd index, whose partner may come with a merge


class Totals:
    """For each sample, the forest over the trajectories that have reached it.

    It is a binary counter: level n holds a node where bit n of the sample's count is set. A head has
    the position −1, so with one the counts start there.

    A sample that has *settled* is kept by someone else, with all its pairs `folded` into its base. If more
    trajectories come after all, its nodes hold only the positions beyond those.
    """

    read_settled: Callable[[int, range], Arrays]  # by level and samples

    def __init__(self, samples: int, reducer: Reducer, folder: Path, has_head: bool) -> None:
        self._reducer, self._folder, self.has_head = reducer, folder, has_head
        self.counts = np.full(samples, -int(has_head), np.int64)
        self.folded = np.zeros(samples, np.int64)
        self.base_count = self.base_pairs = self.settled = self._settled_row_bytes = 0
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

    def _held(self, level: int, sample: int) -> int:
        """How many trajectories the node at this level holds, if there is one."""
        count, folded = int(self.counts[sample]), int(self.folded[sample])
        if count < 0:
            return 0
        if level < 0:
            return self.base_count + folded if level == BASE else int(self.has_head)
        return max(0, min(count & 1 << level, (count >> level << level) - folded))

    def get(self, level: int, samples: range, at_hand: dict[int, Node] | None = None) -> Node:
        """One that is `at_hand` is taken from there."""
        if at_hand and level in at_hand:
            return at_hand.pop(level)
        if samples.start < self.settled:
            arrays = self.read_settled(level, samples)
        else:
            arrays = {name: store.read(samples).swapaxes(0, 1) for name, store in self._stores[level].items()}
        count = self._held(level, samples.start)
        if level == BASE:
            return Node(0, count, self.base_pairs + (count - self.base_count) // 2, arrays)
        return Node(0, count, count // 2, arrays, is_leaf=count == 1)

    def _grow(self, samples: range, nodes: list[Node]) -> Iterator[tuple[range, dict[int, Node]]]:
        """Counts in the nodes that come next. Yields the new nodes by level, for each run of like samples."""
        for stretch in list(self._alike(samples)):
            grown: dict[int, Node] = {}
            rows = slice(stretch.start - samples.start, stretch.stop - samples.start)
            for whole in nodes:
                node, held, level = whole.at(rows), whole.first, whole.count.bit_length() - 1
                if stretch.stop == samples.stop:
                    whole.arrays = {}  # so that joining frees them
                assert self.counts[stretch.start] == held
                while held > 0 and held >> level & 1:
                    if self._held(level, stretch.start):
                        node = join(self.get(level, stretch, grown), node, self._reducer)
                    level += 1
                self.counts[stretch.start : stretch.stop] += whole.count
                grown[HEAD if held < 0 else level] = node
            yield stretch, grown

    def add(self, samples: range, nodes: list[Node]) -> None:
        """Uses up the nodes, which come next for these samples."""
        for stretch, grown in self._grow(samples, nodes):
            for level, node in grown.items():
                self.put(level, stretch.start, node.arrays)

    def compacted(self, samples: range, at_hand: dict[int, Node] | None = None) -> dict[int, Node]:
        """The forest of like samples with all pairs folded into the base, which comes first."""
        levels = self.levels(samples.start)
        paired = [level for level in levels if level not in (HEAD, 0)]
        forest = {BASE: self.fold(self.get(level, samples, at_hand) for level in paired)} if paired else {}
        return forest | {level: self.get(level, samples, at_hand) for level in levels if level not in paired}

    def settle(self, samples: range, nodes: list[Node]) -> Iterator[tuple[range, dict[int, Node]]]:
        """Like `add` for the last nodes of the next samples, but hands over their compacted forests."""
        assert samples.start == self.settled
        for stretch, grown in self._grow(samples, nodes):
            forest = self.compacted(stretch, grown)
            self.folded[stretch.start : stretch.stop] = self.counts[stretch.start] // 2 * 2
            self.settled = stretch.stop
            self._settled_row_bytes = sum(node.nbytes for node in forest.values()) // len(stretch)
            yield stretch, forest

    def levels(self, sample: int) -> list[int]:
        """Those that hold a node, from the earliest trajectories to the latest."""
        tree = reversed(range(int(self.counts[sample]).bit_length()))
        return [level for level in (HEAD, BASE, *tree) if self._held(level, sample)]

    def _alike(self, samples: range) -> Iterator[range]:
        rows = slice(samples.start, samples.stop)
        changes = np.flatnonzero(np.diff(self.counts[rows]) | np.diff(self.folded[rows])) + samples.start + 1
        edges = {samples.start, samples.stop, *changes.tolist()}
        edges |= {self.settled} if self.settled in samples else set()
        return itertools.starmap(range, itertools.pairwise(sorted(edges)))

    def stretches(self, first: int = 0) -> Iterator[range]:
        """Runs of samples with the same forest, short enough for memory. Samples with none are left out."""
        stored = (sum(store.row_bytes for store in stores.values()) for stores in self._stores.values())
        row_bytes = max([self._settled_row_bytes, *stored])
        for samples in self._alike(range(first, len(self.counts))):
            if self.levels(samples.start):
                yield from blocks(samples, row_bytes)

    def fold(self, nodes: Iterable[Node]) -> Node:
        summarised = (node.summarised(self._reducer) for node in nodes)
        return functools.reduce(lambda a, b: join(a, b, self._reducer), summarised)

    def total(self, samples: range) -> Node:
        """Of samples with the same forest."""
        return self.fold(self.get(level, samples) for level in self.levels(samples.start))

    def rewind(self, sample: int) -> None:
        """Forget the samples after this one. The base then counts among the positions, as if it had settled."""
        self.counts[sample + 1 :], self.folded[sample + 1 :] = -self.has_head, 0
        if self.base_count:
            for samples in self.stretches():
                if shared := range(samples.start, min(samples.stop, sample + 1)):
                    self.put(BASE, shared.start, self.compacted(shared)[BASE].arrays)
            self.counts[: sample + 1] += self.base_count
            self.folded[: sample + 1] = self.counts[: sample + 1] // 2 * 2
            self.base_count = self.base_pairs = 0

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
    values: KeptValues
    earlier: list[range]  # the indices of the head and of the base
    origin: int
    suspended: list[Suspended]
    health: Health
    states: dict[int, StateRows]  # by sample, with a row for each trajectory that has reached it
    resume_health: Health  # of the steps up to the first of those samples
    is_carried_on: bool = False  # from a shorter run, whose step it keeps

    @property
    def finished(self) -> int:
        return int(self.samples.reached[-1])

    def finished_indices(self) -> list[range]:
        return joined([*self.earlier, range(self.origin, self.origin + int(self.samples.counts[-1]))])

    def rewind(self, sample: int) -> None:
        """Make ready for all trajectories to take the samples after this one. Their indices have no gaps."""
        shift = self.samples.base_count
        self.samples.rewind(sample)
        self.origin -= shift
        self.earlier = joined([range(self.origin - self.samples.has_head, self.origin)])
        for one in self.suspended:
            one.positions = range(one.positions.start + shift, one.positions.stop + shift)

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
        self.resume_health += other.resume_health
        self.is_carried_on |= other.is_carried_on


def joined(spans: Iterable[range]) -> list[range]:
    """As few ranges as can hold these, which are in order."""
    merged: list[range] = []
    for span in filter(None, spans):
        if merged and merged[-1].stop == span.start:
            span = range(merged.pop().start, span.stop)
        merged.append(span)
    return merged
