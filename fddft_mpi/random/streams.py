"""Counter-based draws: Threefry-4x32 (Salmon et al., doi:10.1145/2063384.2063405) and Box–Muller.

A draw is a function of its address, so there is no state to save:

    counter   place, trajectory, step (low 32 bits), step (high bits)
    key       seed (low 32 bits), seed (high bits), 4 × purpose + axis, bridge node
"""

import enum
import math
from typing import Any, TypeAlias

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.ghosts import copy_links
from fddft_mpi.domain.layout import Layout
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import polynomial, polynomial_of_both
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, shifted, store
from fddft_mpi.simd.structs import Generator, Integers, Singles, Struct
from fddft_mpi.simd.vectors import (
    WIDTH,
    Vector,
    cast,
    fma,
    lane_numbers,
    pinned,
    splat,
    sqrt,
    view,
)

DRAWS_AT_ONCE = 4 * WIDTH
ROOT_NODE = 1
EACH_LANES_OWN = -1  # in place of a step: the draws that each free lane needs at its own step and node
Key: TypeAlias = Any  # a number, or a vector of them
Place = tuple[Vector, Vector]  # slots counted from the first cell, and trajectories
Words = tuple[Vector, Vector, Vector, Vector]


class Purpose(enum.IntEnum):
    INCREMENT = 0
    BRIDGE = 1
    PARTICLE_MOVE = 2
    PARTICLE_TEST = 3
    HOP = 4  # two draws of a round in the place of each axis
    HOP_ATTEMPT = 5  # and 6: one draw of a round in the place of each axis
    INFLOW = 7
    CROSSING = 8
    THIN_HOP = 9
    AUXILIARY = 256  # and upwards: the Lévy-area terms of Milstein, the signs of rk2
    REACTION = 2**26  # and upwards: by the node of the step, its half, and the reaction


class Stream(Struct):
    """The addresses of a batch's draws, and the normals of its faces."""

    grid: Geometry
    fill_normals: Generator
    seed: int
    trajectories: Integers  # [16]
    step: Integers  # [1]: the number of the step under way
    lane_steps: Integers  # [16]: the same for free lanes, and their nodes
    lane_nodes: Integers
    draws: Singles  # [1 + auxiliary_draws] face fields
    auxiliary_draws: int
    first_draw: Integers  # [axis]
    draw_stop: int
    spare: Singles  # 64 draws
    draw_links: Integers  # (draw, periodic source) pairs, then −1


_ROTATIONS = ((10, 26, 11, 21, 13, 27, 23, 5), (6, 20, 17, 11, 25, 10, 18, 20))
_KEY_PARITY = 0x1BD11BDA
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
def threefry_12(a: Vector, b: Vector, c: Vector, d: Vector, k0: Key, k1: Key, k2: Key, k3: Key) -> Words:
    """Four uint32 counter words and four key words to four random words, in the fewest rounds that pass BigCrush."""
    k4 = k0 ^ k1 ^ k2 ^ k3 ^ _KEY_PARITY
    a, b, c, d = _four_rounds(a + k0, b + k1, c + k2, d + k3, _ROTATIONS[0])
    a, b, c, d = _four_rounds(a + k1, b + k2, c + k3, d + (k4 + 1), _ROTATIONS[1])
    a, b, c, d = _four_rounds(a + k2, b + k3, c + k4, d + (k0 + 2), _ROTATIONS[0])
    return a + k3, b + k4, c + k0, d + (k1 + 3)


@inline
def threefry(a: Vector, b: Vector, c: Vector, d: Vector, k0: Key, k1: Key, k2: Key, k3: Key) -> Words:
    """The same in the usual 20 rounds."""
    k4 = k0 ^ k1 ^ k2 ^ k3 ^ _KEY_PARITY
    a, b, c, d = threefry_12(a, b, c, d, k0, k1, k2, k3)
    a, b, c, d = _four_rounds(a, b, c, d, _ROTATIONS[1])
    a, b, c, d = _four_rounds(a + k4, b + k0, c + k1, d + (k2 + 4), _ROTATIONS[0])
    return a + k0, b + k1, c + k2, d + (k3 + 5)


@inline
def _mantissa_and_exponent(word: Vector) -> tuple[Vector, Vector]:
    """f and e of the uniform number (1 + f) 2ᵉ that 31 bits stand for."""
    whole = cast(word & pinned(0x7FFFFFFF, word), np.float32)
    bits = view(fma(whole, pinned(2.0**-31, whole), pinned(2.0**-32, whole)), np.int32)
    exponent = (bits - pinned(_SQRT_HALF_BITS, word)) >> 23
    return view(bits - (exponent << 23), np.float32) - pinned(1.0, whole), cast(exponent, np.float32)


@inline
def _with_sign(value: Vector, word: Vector) -> Vector:
    sign = pinned(-0x80000000, word)
    return view(view(value, np.int32) & ~sign | word & sign, np.float32)


@inline
def box_muller(values: Pointer, start: int, stop: int) -> None:
    """Turn random bits into normals in place, 64 at a time. The tails reach 6.66.

    Short loops keep more vectors in flight than one long one.
    """
    for i in range(start, stop, DRAWS_AT_ONCE):
        one, other = view(load(values, i), np.int32), view(load(values, i + 2 * WIDTH), np.int32)
        (f, e), (g, d) = _mantissa_and_exponent(one), _mantissa_and_exponent(other)
        (of_f, of_g), octave = polynomial_of_both(f, g, _LOG), pinned(-2 * math.log(2.0), f)
        # The angle covers half a turn. The spare bit, kept in the sign, picks the half.
        store(values, i, _with_sign(fma(e, octave, f * of_f), one))
        store(values, i + 2 * WIDTH, _with_sign(fma(d, octave, g * of_g), other))
    for i in range(start, stop, 2 * WIDTH):
        signed = load(values, i)
        radius = _with_sign(sqrt(abs(signed)), view(signed, np.int32))
        x = cast(view(load(values, i + WIDTH), np.int32), np.float32) * pinned(2.0**-31, signed)
        store(values, i, radius * polynomial(x * x, _COSINE))
        store(values, i + WIDTH, radius * (x * polynomial(x * x, _SINE)))


@inline
def _uniform(high: Vector, low: Vector) -> Vector:
    bits = cast(high, np.int64) << 20 | cast(low, np.int64) >> 12
    return view(bits | 0x3FF << 52, np.float64) - (1 - 2.0**-53)


@inline
def place_of(s: Stream, i: int) -> Place:
    """Of elements i to i + 15 of a field."""
    grid = s.grid
    slots = lane_numbers() + (i - grid.first) if grid.lanes == 1 else splat((i - grid.first) >> 4)
    return cast(slots, np.uint32), cast(load(s.trajectories, 0), np.uint32)


@inline
def _word(number: int) -> Vector:
    return splat(np.uint32(number))


@inline
def uniform_pair(s: Stream, place: Place, use: int, node: int) -> tuple[Vector, Vector]:
    """Two numbers of 52 bits in (0, 1). Each slot has its own counter."""
    step, seed = s.step[0], s.seed
    words = threefry(
        place[0],
        place[1],
        _word(step),
        _word(step >> 32),
        _word(seed),
        _word(seed >> 32),
        _word(use),
        _word(node),
    )
    return _uniform(words[0], words[1]), _uniform(words[2], words[3])


@inline
def quick_words(s: Stream, place: Place, use: int, node: int) -> Words:
    """The same counters, through 12 rounds."""
    step, seed = s.step[0], s.seed
    return threefry_12(place[0], place[1], _word(step), _word(step >> 32), seed, seed >> 32, use, node)


@routine
def draw(s: Stream, out: Pointer, step: int, purpose: int, node: int) -> None:
    """One face field of normals."""
    grid = s.grid
    for axis in range(grid.axes):
        start = s.first_draw[axis]
        s.fill_normals(
            s, shifted(out, axis * grid.size + start), s.draw_stop - start, step, axis, 0, purpose, node
        )
    copy_links(grid, out, s.draw_links)


@inline
def draw_auxiliaries(s: Stream, step: int, node: int) -> None:
    for k in range(s.auxiliary_draws):
        draw(
            s, shifted(s.draws, (k + 1) * s.grid.axes * s.grid.size), step, Purpose.AUXILIARY.value + k, node
        )


def build_stream(layout: Layout, seed: int) -> Stream:
    grid = layout.geometry
    s = Stream(
        grid=grid, seed=seed, step=[0], first_draw=grid.first_face, draw_stop=grid.stop, draw_links=[-1]
    )
    s.trajectories, s.lane_steps, s.lane_nodes = (aligned_zeros(WIDTH, np.int64) for _ in range(3))
    if layout.deep:
        s.first_draw = np.full(grid.axes, layout.index.flat[0] * grid.lanes)
        s.draw_stop, s.draw_links = int(layout.index.flat[-1] + 1) * grid.lanes, grid.face_links
    return s
