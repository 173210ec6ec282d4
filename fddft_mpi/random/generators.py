"""The normals of the faces, by either value of `ensemble.generator`.

Each function writes `count` draws, rounded up to 64, as [slot][lane]. `first_slot` is a multiple of `BLOCK`.
"""

import numpy as np

from fddft_mpi.domain.layout import Layout
from fddft_mpi.random.streams import (
    DRAWS_AT_ONCE,
    EACH_LANES_OWN,
    ROOT_NODE,
    Purpose,
    Stream,
    Words,
    box_muller,
    threefry,
    threefry_12,
)
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, shifted, store
from fddft_mpi.simd.vectors import WIDTH, Vector, cast, interleave, lane_numbers, maximum, splat, view, where

BLOCK = 16 * DRAWS_AT_ONCE
SMALL_GRID = 128  # cells. Up to here a vector holds trajectories, and beyond it cells


@inline
def _address(s: Stream, step: int, axis: int, purpose: int, node: int) -> tuple[Vector, ...]:
    """All the words of the counter and the key but the first."""
    steps, uses, nodes = splat(step), splat(4 * purpose + axis), splat(node)
    if step == EACH_LANES_OWN:
        steps, own = load(s.lane_steps, 0), load(s.lane_nodes, 0)
        uses = where(own == ROOT_NODE, splat(4 * Purpose.INCREMENT.value), 4 * Purpose.BRIDGE.value) + axis
        nodes = maximum(own >> 1, ROOT_NODE)
    return (
        cast(load(s.trajectories, 0), np.uint32),
        cast(steps, np.uint32),
        cast(steps >> 32, np.uint32),
        cast(splat(s.seed), np.uint32),
        cast(splat(s.seed >> 32), np.uint32),
        cast(uses, np.uint32),
        cast(nodes, np.uint32),
    )


def by_threefry(
    s: Stream, out: Pointer, count: int, step: int, axis: int, first_slot: int, purpose: int, node: int
) -> int:
    """Four slots share a counter, whose place is slot // 4."""
    groups_at_once = WIDTH if s.grid.lanes == 1 else 1
    group = cast((lane_numbers() & (groups_at_once - 1)) + (first_slot >> 2), np.uint32)
    address = _address(s, step, axis, purpose, node)
    for start in range(0, count, BLOCK):
        stop = min(start + BLOCK, count + -count % DRAWS_AT_ONCE)
        for i in range(start, stop, DRAWS_AT_ONCE):
            words = threefry(group, *address)
            for k in range(4):
                store(out, i + k * WIDTH, view(words[k], np.float32))
            group += groups_at_once
        box_muller(out, start, stop)
        for i in range(start, stop if s.grid.lanes == 1 else start, DRAWS_AT_ONCE):
            even = interleave(load(out, i), load(out, i + 2 * WIDTH))
            odd = interleave(load(out, i + WIDTH), load(out, i + 3 * WIDTH))
            in_order = interleave(even[0], odd[0]) + interleave(even[1], odd[1])
            for k in range(4):
                store(out, i + k * WIDTH, in_order[k])
    return 0


@inline
def xoshiro_words(state: Words, out: Pointer, start: int, stop: int) -> Words:
    """xoshiro128++ (Blackman and Vigna, doi:10.1145/3460772), in each lane."""
    a, b, c, d = state
    for i in range(start, stop, WIDTH):
        total = a + d
        store(out, i, view((total << 7 | total >> 25) + a, np.float32))
        odd = d ^ b
        a, b, c, d = a ^ odd, b ^ c ^ a, c ^ a ^ b << 9, odd << 11 | odd >> 21
    return a, b, c, d


@inline
def seeded(s: Stream, places: Vector, step: int, axis: int, purpose: int, node: int) -> Words:
    return threefry_12(cast(places, np.uint32), *_address(s, step, axis, purpose, node))


def by_xoshiro(
    s: Stream, out: Pointer, count: int, step: int, axis: int, first_slot: int, purpose: int, node: int
) -> int:
    """Threefry seeds short runs of xoshiro. On a small grid one run serves all the faces of an axis.

    On a large one, a block of slots has 16 runs, which take the slots in turn. Their places are 16 × block + run.
    """
    is_small, count = s.grid.cells <= SMALL_GRID, count + -count % DRAWS_AT_ONCE
    # One lane of a small grid makes the vectors that 16 would, and keeps a number of each.
    keeps_one = is_small and s.grid.lanes == 1
    zero = splat(np.uint32(0))
    piece, state = DRAWS_AT_ONCE // WIDTH if keeps_one else BLOCK, (zero, zero, zero, zero)
    for start in range(0, count, piece):
        if start == 0 or not is_small:
            places = splat(0) if is_small else lane_numbers() + (first_slot + start) // BLOCK * WIDTH
            state = seeded(s, places, step, axis, purpose, node)
        target = s.spare if keeps_one else shifted(out, start)
        size = DRAWS_AT_ONCE if keeps_one else min(BLOCK, count - start)
        state = xoshiro_words(state, target, 0, size)
        box_muller(target, 0, size)
        for k in range(piece if keeps_one else 0):
            out[start + k] = target[k * WIDTH]
    return 0


GENERATORS = {"xoshiro": by_xoshiro, "threefry": by_threefry}


def add_normals(s: Stream, layout: Layout, generator: str, auxiliary_draws: int = 0) -> None:
    s.fill_normals, s.auxiliary_draws = GENERATORS[generator], auxiliary_draws
    s.draws, s.spare = (
        layout.face_field(1 + auxiliary_draws, np.float32),
        aligned_zeros(DRAWS_AT_ONCE, np.float32),
    )
