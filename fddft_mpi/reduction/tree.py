"""The fixed binary tree over trajectories, which makes results independent of who computed what.

A node covers 2ⁿ trajectories and starts at a multiple of 2ⁿ. A *forest* is the few nodes that cover a range.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fddft_mpi.reduction import covariance, moments
from fddft_mpi.reduction.moments import MODES
from fddft_mpi.simd.memory import aligned_zeros

Arrays = dict[str, np.ndarray]
# From what trajectories recorded, each [trajectory][sample]..., to accumulators, each [component][sample]...
Summarise = Callable[[Arrays], Arrays]

COVARIANCE = "covariance"
PAIRED = "pair_"  # an accumulator with this prefix has one value for each pair of trajectories
_THREAD = threading.local()


@dataclass
class Node:
    """A *leaf* holds one trajectory's record as it is, since a pair is needed to summarise it."""

    first: int
    count: int
    pairs: int
    arrays: Arrays
    is_leaf: bool = False

    def summarised(self, summarise: Summarise) -> "Node":
        return Node(self.first, 1, 0, summarise(self.arrays)) if self.is_leaf else self


def _space() -> np.ndarray:
    """One for each thread."""
    if not hasattr(_THREAD, "space"):
        _THREAD.space = aligned_zeros(moments.SPACE)
    return np.asarray(_THREAD.space)


def accumulate(rows: np.ndarray, components: int) -> np.ndarray:
    """The accumulator of 0, 1, 2, 4, ... rows."""
    out = np.zeros((components, *rows.shape[1:]))
    if len(rows) > 1 and out.size:
        flat = np.ascontiguousarray(rows).reshape(len(rows), -1).view(float)
        moments.reduce_rows(flat, out.reshape(components, -1), _space())
    elif len(rows) == 1:
        out[0] = rows[0].real
        if components == MODES:
            out[1] = rows[0].imag
    return out


def accumulate_covariance(rows: np.ndarray) -> np.ndarray:
    count, samples, cells = rows.shape
    out, stack = np.empty((cells + 1, samples, cells)), np.empty((count.bit_length(), cells + 1, cells))
    for sample in range(samples):
        covariance.reduce_rows(np.ascontiguousarray(rows[:, sample]), stack)
        out[:, sample] = stack[0]
    return out


def _join_arrays(name: str, a: np.ndarray, b: np.ndarray, count_a: int, count_b: int) -> np.ndarray:
    if not (count_a and count_b and a.size):
        return a if count_a else b
    out = np.empty(a.shape)
    if name == COVARIANCE:
        for sample in range(a.shape[1]):
            joined = a[:, sample].copy()
            covariance.join(joined, b[:, sample].copy(), float(count_a), float(count_b))
            out[:, sample] = joined
    else:
        a, b = (np.require(one, requirements=["C", "W"]).reshape(len(a), -1) for one in (a, b))
        moments.join(a, b, float(count_a), float(count_b), out.reshape(len(a), -1), _space())
    return out


def node_of(first: int, records: Arrays, summarise: Summarise) -> Node:
    count = len(next(iter(records.values())))
    if count == 1:
        return Node(first, 1, 0, records, is_leaf=True)
    return Node(first, count, count // 2, summarise(records))


def join(a: Node, b: Node, summarise: Summarise) -> Node:
    """Uses up both nodes, so that large arrays are freed one by one."""
    if a.is_leaf and b.is_leaf:
        records = {name: np.concatenate([a.arrays.pop(name), b.arrays.pop(name)]) for name in list(a.arrays)}
        return node_of(a.first, records, summarise)
    a, b, arrays = a.summarised(summarise), b.summarised(summarise), {}
    for name in list(a.arrays):
        counts = (a.pairs, b.pairs) if name.startswith(PAIRED) else (a.count, b.count)
        arrays[name] = _join_arrays(name, a.arrays.pop(name), b.arrays.pop(name), *counts)
    return Node(a.first, a.count + b.count, a.pairs + b.pairs, arrays)


def grow(forest: list[Node], nodes: Iterable[Node], summarise: Summarise) -> None:
    """Append the nodes that come next, joining siblings."""
    for node in nodes:
        while forest and forest[-1].count == node.count and node.first & node.count:
            node = join(forest.pop(), node, summarise)
        forest.append(node)


def aligned_blocks(span: range, largest: int) -> Iterator[range]:
    """Cover a range of positions with nodes of at most `largest`, a power of two."""
    first = span.start
    while first < span.stop:
        count = min(largest, first & -first or largest, 1 << (span.stop - first).bit_length() - 1)
        yield range(first, first + count)
        first += count
