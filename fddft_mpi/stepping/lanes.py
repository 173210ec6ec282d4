"""The lanes of a batch, and how far each has come.

A set of lanes is an integer with a bit for each. *Free* lanes keep their own time: one takes the next
trajectory as soon as its own has ended, and halves a step while the others go on. Other lanes keep in step.
"""

import enum

import numpy as np

from fddft_mpi.random.streams import Stream
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import aligned_zeros, load
from fddft_mpi.simd.structs import Doubles, Integers, Struct
from fddft_mpi.simd.vectors import WIDTH, bit_set


class Count(enum.IntEnum):
    HALVINGS = 0
    FALLBACKS = 1


class Lanes(Struct):
    """The arrays have 16 entries, unless they say otherwise."""

    are_free: int
    least_density: float  # a step that goes below it has failed
    busy: Integers  # [1]: the lanes whose trajectory is under way
    rows: Integers
    steps: Integers
    stops: Integers  # the next step at which to look at the lane
    samples: Integers  # the next to take
    targets: Integers  # where the sample that is due goes, or −1
    nodes: Integers
    lengths: Doubles  # of the step under way
    length_roots: Doubles
    reached: Doubles  # the lowest density after it, or NaN
    counts: Integers  # [Count]


@inline
def failed_lanes(lanes: Lanes) -> int:
    return lanes.busy[0] & ~bit_set(load(lanes.reached, 0) >= lanes.least_density)


def build_lanes(stream: Stream) -> Lanes:
    s = Lanes(busy=[0], steps=stream.lane_steps, nodes=stream.lane_nodes, counts=np.zeros(len(Count)))
    s.rows, s.stops, s.samples, s.targets = (aligned_zeros(WIDTH, np.int64) for _ in range(4))
    s.lengths, s.length_roots, s.reached = (aligned_zeros(WIDTH) for _ in range(3))
    return s
