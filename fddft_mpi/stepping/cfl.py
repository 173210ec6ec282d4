"""The paper's lemma: how long an Euler step of the upwind flux and upwind noise keeps every cell positive."""

import math

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.stencils import cell_range, is_inside
from fddft_mpi.domain.sums import grid_minimum
from fddft_mpi.random.streams import ROOT_NODE, Purpose, draw, draw_auxiliaries
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load
from fddft_mpi.simd.structs import Struct
from fddft_mpi.simd.vectors import Vector, lane, maximum, minimum, splat, sqrt, where
from fddft_mpi.stepping.integrators import Integrator, start_step
from fddft_mpi.stepping.lanes import Count
from fddft_mpi.stepping.positivity import GaussianStep, attempt
from fddft_mpi.transport.velocities import sides_of_face


class Lemma(Struct):
    grid: Geometry
    step: GaussianStep
    parts: Integrator
    second_order: int


@inline
def _share(drift: Vector, kick: Vector, content: Vector) -> Vector:
    """The largest s with s drift⁺ + √s kick⁺ ≤ content."""
    drift, kick = maximum(drift, 0.0), maximum(kick, 0.0)
    root = 2.0 * content / (kick + sqrt(kick * kick + 4.0 * drift * content))
    return where(drift + kick > content, maximum(root * root, 0.0), 1.0)


@routine
def _safe_share(s: Lemma, density: Pointer, h: float, t: float) -> float:
    """The share of h in which no face takes more than its own part of a cell."""
    grid = s.grid
    start_step(s.parts, density, h, t)
    share, part = splat(1.0), 0.5 / grid.axes
    for axis in range(grid.axes):
        up = grid.stride[axis]
        for i in cell_range(grid):
            above = axis * grid.size + i
            east, west = (
                sides_of_face(s.second_order, density, i, up)[0],
                sides_of_face(s.second_order, density, i - up, up)[1],
            )
            upward = _share(load(s.parts.first_drift, above), load(s.parts.kicks, above), part * east)
            downward = _share(
                -load(s.parts.first_drift, above - up), -load(s.parts.kicks, above - up), part * west
            )
            share = minimum(share, where(is_inside(grid, i), minimum(upward, downward), 1.0))
    return lane(grid_minimum(grid, share), 0)


def shorten(s: Lemma, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Take a step that has failed in pieces that obey the lemma, with new draws for each."""
    stream, left, piece, out[0] = s.step.stream, h, ROOT_NODE, math.inf
    while True:
        if s.step.has_noise:
            draw(stream, stream.draws, stream.step[0], Purpose.INCREMENT.value, piece)
        draw_auxiliaries(stream, stream.step[0], piece)
        now = t + (h - left)
        length = min(left, max(left * _safe_share(s, density, left, now), h / (1 << s.step.deepest)))
        reached = attempt(s.step, density, piece, length, now, True)
        if math.isnan(reached):
            return 1
        left, piece, out[0] = left - length, piece + 1, min(out[0], reached)
        if left < 1e-12 * h:
            return 0
        s.step.lanes.counts[Count.HALVINGS.value] += 1
