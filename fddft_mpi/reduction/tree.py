"""The fixed binary tree over trajectories, which makes results independent of who computed what.

A node covers 2ⁿ trajectories and starts at a multiple of 2ⁿ. A *forest* is the few nodes that cover a range.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

Arrays = dict[str, np.ndarray]
Merge = Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]  # two accumulators, and their counts

PAIRED = "pair_"  # an accumulator with this prefix has one value for each pair of trajectories


class Reducer(Protocol):
    def summarise(self, records: Arrays) -> Arrays:
        """From records, each [trajectory][sample]..., to accumulators, each [component][sample]..."""

    def merge(self, name: str, a: np.ndarray, b: np.ndarray, count_a: int, count_b: int) -> np.ndarray:
        """Of two halves, it must give the bits that `summarise` gives of the whole."""


@dataclass
class Node:
    """A *leaf* holds one trajectory's record as it is, since a pair is needed to summarise it."""

    first: int
    count: int
    pairs: int
    arrays: Arrays
    is_leaf: bool = False

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    def at(self, samples: slice) -> "Node":
        return replace(self, arrays={name: array[:, samples] for name, array in self.arrays.items()})

    def summarised(self, reducer: Reducer) -> "Node":
        return Node(self.first, 1, 0, reducer.summarise(self.arrays)) if self.is_leaf else self


def node_of(first: int, records: Arrays, reducer: Reducer) -> Node:
    count = len(next(iter(records.values())))
    if count == 1:
        return Node(first, 1, 0, records, is_leaf=True)
    return Node(first, count, count // 2, reducer.summarise(records))


def join(a: Node, b: Node, reducer: Reducer) -> Node:
    """Uses up both nodes, so that large arrays are freed one by one."""
    if a.is_leaf and b.is_leaf:
        records = {name: np.concatenate([a.arrays.pop(name), b.arrays.pop(name)]) for name in list(a.arrays)}
        return node_of(a.first, records, reducer)
    a, b, arrays = a.summarised(reducer), b.summarised(reducer), {}
    for name in list(a.arrays):
        count_a, count_b = (a.pairs, b.pairs) if name.startswith(PAIRED) else (a.count, b.count)
        ours, theirs = a.arrays.pop(name), b.arrays.pop(name)
        if count_a and count_b and ours.size:
            arrays[name] = reducer.merge(name, ours, theirs, count_a, count_b)
        else:
            arrays[name] = ours if count_a else theirs
    return Node(a.first, a.count + b.count, a.pairs + b.pairs, arrays)


def grow(forest: list[Node], nodes: Iterable[Node], reducer: Reducer) -> None:
    """Append the nodes that come next, joining siblings."""
    for node in nodes:
        while forest and forest[-1].count == node.count and node.first & node.count:
            node = join(forest.pop(), node, reducer)
        forest.append(node)


def aligned_blocks(span: range, largest: int) -> Iterator[range]:
    """Cover a range of positions with nodes of at most `largest`, a power of two."""
    first = span.start
    while first < span.stop:
        count = min(largest, first & -first or largest, 1 << (span.stop - first).bit_length() - 1)
        yield range(first, first + count)
        first += count
