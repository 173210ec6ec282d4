"""The default step where the drift is linear, cell by cell, with no transfers in memory.

With w what the noise takes from a cell, D what the drift takes and H what the hops take,

    Y = X − aw        P = X − (D(Y) + w + H̃)/2        X′ = X − (D(P) + w + H)

is the step of `split_heun`, since the mean of two linear drifts is the drift half way between them.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from fddft_mpi.domain.ghosts import close_faces, fill_ghosts
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.moves import verdict
from fddft_mpi.domain.stencils import face_range, is_inside
from fddft_mpi.random.streams import Stream
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, cast, fma, minimum, splat, view, where
from fddft_mpi.stepping.fused.linear_cells import ByAxis, Kind, Linear, by_axis, flow, kick, kicked, lost_by
from fddft_mpi.stepping.fused.parts import Fused
from fddft_mpi.stepping.fused.split_heun import PREDICTED_SCATTER
from fddft_mpi.transport.thin import Status, is_thin_face, snapped

Vectors = tuple[Pointer, int]  # their starts, and how many
Scales = tuple[ByAxis, ByAxis]  # of the noise, and of the drift
# Whether the step is Heun's; whether every vector is one cell of fluid in 1D; whether P must be left in memory
Form = tuple[bool, bool, bool]
_EDGES = ((0, 1, -4, -3, -2, -1), (0, -3, -2, -1), (-2, -1))
_SHORTEST_ROW = 8


@inline
def _shake(s: Linear, density: Pointer, vectors: Vectors, scales: ByAxis, kind: Kind) -> None:
    for entry in range(vectors[1]):
        i = vectors[0][entry]
        noise = kicked(s, i, scales, kind[0], kind[2])
        store(s.noise, i, noise)
        store(s.early, i, fma(noise, -s.fused.early_noise, load(density, i)))


@inline
def _predict(s: Linear, density: Pointer, vectors: Vectors, scales: ByAxis, kind: Kind) -> None:
    for entry in range(vectors[1]):
        i = vectors[0][entry]
        lost = lost_by(s, s.early, i, load(s.noise, i), scales, kind, PREDICTED_SCATTER)
        store(s.midway, i, fma(lost, -0.5, load(density, i)))


@inline
def _finish(
    s: Linear, density: Pointer, out: Pointer, vectors: Vectors, scales: Scales, kind: Kind, form: Form
) -> tuple[Vector, Vector]:
    """Gives the lowest density, and a sum that is finite if they all are."""
    (is_heun, is_row, _), lowest, total = form, splat(np.inf), splat(0.0)
    for entry in range(vectors[1]):
        i = vectors[0][entry]
        noise = load(s.noise, i) if is_heun else kicked(s, i, scales[0], kind[0], kind[2])
        lost = lost_by(s, s.midway if is_heun else density, i, noise, scales[1], kind, np.float64(1.0))
        least = new = (
            snapped(s.fused.thin, i, load(density, i) - lost) if kind[2] else load(density, i) - lost
        )
        if not is_row:
            new, least = where(is_inside(s.grid, i), new, 0.0), where(is_inside(s.grid, i), new, np.inf)
        store(out, i, new)
        lowest, total = minimum(lowest, least), total + new
    return lowest, total


@inline
def _roll(
    s: Linear, density: Pointer, out: Pointer, scales: Scales, uniform: bool, keeps_midway: bool
) -> tuple[Vector, Vector]:
    """All three stages in registers, along a thick row whose `edges` are done. It ends two cells short."""
    first, second, draws = s.grid.first, s.grid.first + WIDTH, s.stream.draws
    noise, next_noise, last_kick = (
        load(s.noise, first),
        load(s.noise, second),
        cast(load(draws, second), np.float64),
    )
    early, midway, lowest, total = load(s.early, second), load(s.midway, first), splat(np.inf), splat(0.0)
    early_flow = flow(s, first, load(s.early, first), early, uniform)
    late_flow = flow(s, first - WIDTH, load(s.midway, first - WIDTH), midway, uniform)
    for i in range(first, s.grid.stop - 2 * WIDTH, WIDTH):
        next_kick = cast(load(draws, i + 2 * WIDTH), np.float64)
        later_noise = (next_kick - last_kick) * scales[0][0]
        next_early = fma(later_noise, -s.fused.early_noise, load(density, i + 2 * WIDTH))
        next_early_flow = flow(s, i + WIDTH, early, next_early, uniform)
        lost = fma(next_early_flow - early_flow, scales[1][0], next_noise)
        next_midway = fma(lost, -0.5, load(density, i + WIDTH))
        if keeps_midway:
            store(s.midway, i + WIDTH, next_midway)
        next_late_flow = flow(s, i, midway, next_midway, uniform)
        new = load(density, i) - fma(next_late_flow - late_flow, scales[1][0], noise)
        store(out, i, new)
        lowest, total = minimum(lowest, new), total + new
        noise, next_noise, last_kick, early, midway = (
            next_noise,
            later_noise,
            next_kick,
            next_early,
            next_midway,
        )
        early_flow, late_flow = next_early_flow, next_late_flow
    return lowest, total


@inline
def _move(
    s: Linear, density: Pointer, out: Pointer, scales: Scales, plain: Kind, form: Form, rolls: bool
) -> Vector:
    """Gives the verdict."""
    grid, thin, mixed = s.grid, s.fused.thin, (plain[0], plain[1], np.bool_(True))
    listed = thin.listed, thin.status[Status.LISTED.value]
    first = second = third = thin.unlisted, thin.status[Status.UNLISTED.value]
    if rolls:
        first, second, third = (s.edges, 6), (shifted(s.edges, 6), 4), (shifted(s.edges, 10), 2)
    if form[0]:
        _shake(s, density, first, scales[0], plain)
        _shake(s, density, listed, scales[0], mixed)
        fill_ghosts(grid, s.early, grid.held_density)
        _predict(s, density, second, scales[1], plain)
        _predict(s, density, listed, scales[1], mixed)
        fill_ghosts(grid, s.midway, grid.held_density)
    lowest, total = _finish(s, density, out, third, scales, plain, form)
    if rolls:
        also_lowest, also_total = _roll(s, density, out, scales, plain[1], form[2])
    else:
        also_lowest, also_total = _finish(s, density, out, listed, scales, mixed, form)
    fill_ghosts(grid, out, grid.held_density)
    return verdict(grid, minimum(lowest, also_lowest), view(abs(total + also_total), np.int64))


@inline
def _scales(s: Linear, h: float, axes: int, uniform: bool) -> Scales:
    drift = h * s.fused.faces.diffusion * (1.0 if uniform else 2.0)
    return by_axis(s.fused.noise_scale, axes, math.sqrt(h)), by_axis(s.grid.inverse_square, axes, drift)


@functools.cache
def _step_for(axes: int, uniform: bool, is_heun: bool, is_row: bool, tallies: bool) -> Callable[..., int]:
    """With these known, the compiler leaves no branch in the loops."""

    def step(s: Linear, density: Pointer, out: Pointer, h: float, t: float) -> int:
        plain, form = (
            (np.int64(axes), np.bool_(uniform), np.bool_(False)),
            (np.bool_(is_heun), np.bool_(is_row), np.bool_(tallies)),
        )
        kick(s, density, plain[0], plain[1])
        scales = _scales(s, h, plain[0], plain[1])
        rolls = (
            form[0]
            and form[1]
            and s.grid.cells >= _SHORTEST_ROW
            and not s.fused.thin.status[Status.LISTED.value]
        )
        while True:
            reached = _move(s, density, out, scales, plain, form, rolls)
            if not (rolls and bit_set(reached < 0.0)):
                break
            rolls = False  # the limiter needs P in memory
        store(s.fused.lanes.reached, 0, reached)
        return 0

    step.__qualname__ = f"step_{axes}_{uniform}_{is_heun}_{is_row}_{tallies}"  # names its machine code
    return step


@inline
def _each_transfer(s: Linear, density: Pointer, out: Pointer, h: float, uniform: bool, adds: bool) -> None:
    grid, thin = s.grid, s.fused.thin
    rho, (noise, drift) = s.midway if s.fused.is_heun else density, _scales(s, h, grid.axes, uniform)
    has_thin, draws = thin.status[Status.LISTED.value], s.stream.draws
    for axis in range(grid.axes):
        first, up, of_noise, of_drift = axis * grid.size, grid.stride[axis], noise[axis], drift[axis]
        for i in face_range(grid, axis):
            face = first + i
            kick = cast(load(draws, face), np.float64) * of_noise
            moved = fma(flow(s, face, load(rho, i), load(rho, i + up), uniform), of_drift, kick)
            if has_thin:
                moved = where(is_thin_face(thin, i, i + up), load(thin.hops, face), moved)
            store(out, face, load(out, face) + moved if adds else moved)


def transfers(s: Linear, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Those of the step that has just been taken."""
    _each_transfer(s, density, out, h, s.fused.faces.has_uniform_rates != 0, np.bool_(False))
    close_faces(s.grid, out)
    return 0


def tally(s: Linear, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Adds them to `sums`."""
    if s.fused.faces.has_uniform_rates:
        _each_transfer(s, density, s.sums, h, np.bool_(True), np.bool_(True))
    else:
        _each_transfer(s, density, s.sums, h, np.bool_(False), np.bool_(True))
    return 0


def linear_passes(
    fused: Fused, stream: Stream, layout: Layout, sums: np.ndarray | None
) -> tuple[BoundPass, BoundPass, BoundPass | None]:
    """The step, its transfers, and what adds those to the `sums` of a tally."""
    s = Linear(grid=layout.geometry, stream=stream, fused=fused)
    s.noise, s.early, s.midway = (layout.field() for _ in range(3))
    s.edges = s.grid.cell_slots.take(np.concatenate(_EDGES), mode="wrap")
    is_row = layout.lanes > 1 and layout.grid.axes == 1 and not layout.box.solid.any()
    uniform, tallies = bool(fused.faces.has_uniform_rates), sums is not None
    step = _step_for(layout.grid.axes, uniform, bool(fused.is_heun), is_row, is_row and tallies)
    if tallies:
        s.sums = sums
    return BoundPass(step, s), BoundPass(transfers, s), BoundPass(tally, s) if tallies else None
