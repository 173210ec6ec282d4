"""Counter-based normal draws: Threefry-4x32-20 (Salmon et al., doi:10.1145/2063384.2063405) and Box–Muller.

A draw is a function of its address, so there is no state to save:

    counter   slot // 4, trajectory, step (low 32 bits), step (high bits)
    key       seed (low 32 bits), seed (high bits), 4 × purpose + axis, bridge node
"""

import enum
import math

import numpy as np

from fddft_mpi.kernels.batch import Batch
from fddft_mpi.kernels.boundaries import copy_links
from fddft_mpi.kernels.jit import inline, routine
from fddft_mpi.kernels.maths import polynomial
from fddft_mpi.kernels.simd import (
    WIDTH,
    Pointer,
    Vector,
    cast,
    fma,
    interleave,
    lane_numbers,
    load,
    shifted,
    splat,
    sqrt,
    store,
    view,
)

DRAWS_AT_ONCE = 4 * WIDTH
ROOT_NODE = 1
Words = tuple[Vector, Vector, Vector, Vector]


class Purpose(enum.IntEnum):
    INCREMENT = 0
    BRIDGE = 1
    PARTICLE_MOVE = 2
    PARTICLE_TEST = 3
    AUXILIARY = 256  # and upwards: the Lévy-area terms of Milstein, the signs of rk2


_ROTATIONS = ((10, 26, 11, 21, 13, 27, 23, 5), (6, 20, 17, 11, 25, 10, 18, 20))
_KEY_PARITY = 0x1BD11BDA
_CHUNK = 16 * DRAWS_AT_ONCE
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
# Chebyshev interpolants, good to 1e-7: −2 ln(1 + f)/f on [√½ − 1, √2 − 1]; sin(πx/2)/x and cos(πx/2) in x².
_LOG = (
    *(-0.170666261, 0.285385164, -0.299548026, 0.331559858, -0.399118667),
    *(0.500027044, -0.666683866, 0.999999928, -1.99999995),
)
_SINE = (0.000151671704, -0.00467414384, 0.0796899183, -0.64596376, 1.57079632)
_COSINE = (0.000858134467, -0.0208105152, 0.253650674, -1.2336982, 0.999999953)


@inline
def _mix(a: Vector, b: Vector, rotation: int) -> tuple[Vector, Vector]:
    a += b
    return a, (b << rotation | b >> (32 - rotation)) ^ a


@inline
def _four_rounds(a: Vector, b: Vector, c: Vector, d: Vector, r: tuple[int, ...]) -> Words:
    (a, b), (c, d) = _mix(a, b, r[0]), _mix(c, d, r[1])
    (a, d), (c, b) = _mix(a, d, r[2]), _mix(c, b, r[3])
    (a, b), (c, d) = _mix(a, b, r[4]), _mix(c, d, r[5])
    (a, d), (c, b) = _mix(a, d, r[6]), _mix(c, b, r[7])
    return a, b, c, d


@inline
def threefry(a: Vector, b: Vector, c: Vector, d: Vector, k0: int, k1: int, k2: int, k3: int) -> Words:
    """Four uint32 counter words and four key words to four random words."""
    k4 = k0 ^ k1 ^ k2 ^ k3 ^ _KEY_PARITY
    a, b, c, d = _four_rounds(a + k0, b + k1, c + k2, d + k3, _ROTATIONS[0])
    a, b, c, d = _four_rounds(a + k1, b + k2, c + k3, d + (k4 + 1), _ROTATIONS[1])
    a, b, c, d = _four_rounds(a + k2, b + k3, c + k4, d + (k0 + 2), _ROTATIONS[0])
    a, b, c, d = _four_rounds(a + k3, b + k4, c + k0, d + (k1 + 3), _ROTATIONS[1])
    a, b, c, d = _four_rounds(a + k4, b + k0, c + k1, d + (k2 + 4), _ROTATIONS[0])
    return a + k0, b + k1, c + k2, d + (k3 + 5)


@inline
def box_muller(values: Pointer, start: int, stop: int) -> None:
    """Turn random bits into normals in place, two vectors at a time. The tails reach 6.66.

    Short loops keep more vectors in flight than one long one.
    """
    for i in range(start, stop, 2 * WIDTH):
        word = view(load(values, i), np.int32)
        bits = view(fma(cast(word & 0x7FFFFFFF, np.float32), 2.0**-31, 2.0**-32), np.int32)
        exponent = (bits - _SQRT_HALF_BITS) >> 23
        f = view(bits - (exponent << 23), np.float32) - 1.0
        square = fma(cast(exponent, np.float32), -2 * math.log(2.0), f * polynomial(f, _LOG))
        # The angle covers half a turn. The spare bit, kept in the sign, picks the half.
        store(values, i, view(view(square, np.int32) & 0x7FFFFFFF | word & -0x80000000, np.float32))
    for i in range(start, stop, 2 * WIDTH):
        signed = load(values, i)
        radius = view(view(sqrt(abs(signed)), np.int32) | view(signed, np.int32) & -0x80000000, np.float32)
        x = cast(view(load(values, i + WIDTH), np.int32), np.float32) * 2.0**-31
        store(values, i, radius * polynomial(x * x, _COSINE))
        store(values, i + WIDTH, radius * (x * polynomial(x * x, _SINE)))


def fill_normals(
    b: Batch, out: Pointer, count: int, step: int, axis: int, first_slot: int, purpose: int, node: int
) -> int:
    """Write `count` draws, rounded up to 64, as [slot][lane]. `first_slot` is a multiple of four."""
    groups_at_once = WIDTH if b.lanes == 1 else 1
    group = cast((lane_numbers() & (groups_at_once - 1)) + (first_slot >> 2), np.uint32)
    trajectory = cast(load(b.trajectories, 0), np.uint32)
    low, high = cast(splat(step), np.uint32), cast(splat(step >> 32), np.uint32)
    for start in range(0, count, _CHUNK):
        stop = min(start + _CHUNK, count + -count % DRAWS_AT_ONCE)
        for i in range(start, stop, DRAWS_AT_ONCE):
            words = threefry(group, trajectory, low, high, b.seed, b.seed >> 32, 4 * purpose + axis, node)
            for k in range(4):
                store(out, i + k * WIDTH, view(words[k], np.float32))
            group += groups_at_once
        box_muller(out, start, stop)
        for i in range(start, stop if b.lanes == 1 else start, DRAWS_AT_ONCE):
            even = interleave(load(out, i), load(out, i + 2 * WIDTH))
            odd = interleave(load(out, i + WIDTH), load(out, i + 3 * WIDTH))
            in_order = interleave(even[0], odd[0]) + interleave(even[1], odd[1])
            for k in range(4):
                store(out, i + k * WIDTH, in_order[k])
    return 0


@routine
def draw(b: Batch, out: Pointer, step: int, purpose: int, node: int) -> None:
    """One face field of normals."""
    for axis in range(b.axes):
        start = b.first_draw[axis]
        b.fill_normals(
            b, shifted(out, axis * b.size + start), b.draw_stop - start, step, axis, 0, purpose, node
        )
    copy_links(b, out, b.draw_links)


@inline
def draw_auxiliaries(b: Batch, step: int, node: int) -> None:
    for k in range(b.auxiliary_draws):
        draw(b, shifted(b.draws, (k + 1) * b.axes * b.size), step, Purpose.AUXILIARY.value + k, node)
