"""The paper's lemma: how long an Euler step of the upwind flux and upwind noise keeps every cell positive."""

import math

from fddft_mpi.domain.geometry import Batch, Count, cell_range, is_inside
from fddft_mpi.random.streams import ROOT_NODE, Purpose, draw, draw_auxiliaries
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.maths import lane_minimum
from fddft_mpi.simd.memory import Pointer, load
from fddft_mpi.simd.vectors import Vector, lane, maximum, minimum, splat, sqrt, where
from fddft_mpi.stepping.integrators import start_step
from fddft_mpi.stepping.positivity import attempt
from fddft_mpi.transport.fluxes import sides_of_face


@inline
def _share(drift: Vector, kick: Vector, content: Vector) -> Vector:
    """The largest s with s drift⁺ + √s kick⁺ ≤ content."""
    drift, kick = maximum(drift, 0.0), maximum(kick, 0.0)
    root = 2.0 * content / (kick + sqrt(kick * kick + 4.0 * drift * content))
    return where(drift + kick > content, maximum(root * root, 0.0), 1.0)


@routine
def _safe_share(b: Batch, density: Pointer, h: float, t: float) -> float:
    """The share of h in which no face takes more than its own part of a cell."""
    start_step(b, density, h, t)
    share, part = splat(1.0), 0.5 / b.axes
    for axis in range(b.axes):
        up = b.stride[axis]
        for i in cell_range(b):
            above = axis * b.size + i
            east, west = sides_of_face(b, density, i, up)[0], sides_of_face(b, density, i - up, up)[1]
            upward = _share(load(b.first_drift, above), load(b.kicks, above), part * east)
            downward = _share(-load(b.first_drift, above - up), -load(b.kicks, above - up), part * west)
            share = minimum(share, where(is_inside(b, i), minimum(upward, downward), 1.0))
    return lane(lane_minimum(share), 0)


def shorten(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Take a step that has failed in pieces that obey the lemma, with new draws for each."""
    left, piece, out[0] = h, ROOT_NODE, math.inf
    while True:
        if b.has_noise:
            draw(b, b.draws, b.step[0], Purpose.INCREMENT.value, piece)
        draw_auxiliaries(b, b.step[0], piece)
        now = t + (h - left)
        length = min(left, max(left * _safe_share(b, density, left, now), h / (1 << b.deepest)))
        reached = attempt(b, density, piece, length, now, True)
        if math.isnan(reached):
            return 1
        left, piece, out[0] = left - length, piece + 1, min(out[0], reached)
        if left < 1e-12 * h:
            return 0
        b.counts[Count.HALVINGS.value] += 1
