"""The frame of such a step, and what each species does in any of them."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.stencils import per_cell
from fddft_mpi.random.streams import Purpose, Stream, draw
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import Pointer, load, shifted, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.structs import Doubles, Integers, Pass, Passes, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, bit_set, lane_total, lanes_of, minimum, splat, where
from fddft_mpi.stepping.lanes import Count, Lanes
from fddft_mpi.transport.flux import FaceRates
from fddft_mpi.transport.limiting import Limiter, limit_transfers
from fddft_mpi.transport.thin import Status


class Stages(Struct):
    """Two stages, before each of which something is found for all species."""

    species: int
    size: int  # of the field of one
    before_first: Pass  # on the densities
    between: Pass  # on `stage`
    before_second: Pass  # on `middle`
    stage: Doubles  # [species] fields, which the first stage writes
    middle: Doubles
    first: Passes  # [species]: density -> density
    second: Passes
    conclude: Passes  # density -> the verdict on all
    reached: Doubles  # [16]: that verdict
    own_reached: Doubles  # [species][16]


class Mover(Struct):
    """One species."""

    grid: Geometry
    lanes: Lanes
    stream: Stream
    faces: FaceRates
    limiter: Limiter
    status: Integers  # of the whole, for the node of the step
    has_ideal_term: int
    is_noisy: int
    may_empty: int  # or else an empty cell has no finite φ, and a step that ends negative is halved
    mobility: float  # without the ideal term, unless the faces have one
    tally: Pass  # `observing.tally.add`, if transfers are added up
    stage: Doubles  # the density at which φ is found for the second stage


@inline
def draw_noise(s: Mover) -> None:
    if s.is_noisy:
        draw(s.stream, s.stream.draws, s.stream.step[0], Purpose.INCREMENT.value, s.status[Status.NODE.value])


@inline
def central_flux(s: Mover, axis: int, up: int, i: int) -> tuple[Vector, Vector]:
    """Without the ideal term: the flux through a face, in units of D/Δx; and the face's mobility."""
    faces, face = s.faces, axis * s.grid.size + i
    fall = load(faces.potential, i) - load(faces.potential, i + up)
    if not faces.is_weighted:
        return (fall + faces.push[axis]) * (s.mobility / faces.temperature), splat(s.mobility)
    weight, fall = per_cell(s.grid, faces.weights, face), fall + per_cell(s.grid, faces.pushes, face)
    if not faces.has_mobility:
        return fall * weight * (s.mobility / faces.temperature), weight * s.mobility
    # The two differ at a reservoir, by the drift that the noise there calls for.
    upward, downward = (
        load(faces.upward_mobility, face) * weight,
        load(faces.downward_mobility, face) * weight,
    )
    mobility = 0.5 * (upward + downward)
    return fall * mobility * (1.0 / faces.temperature) + (upward - downward), mobility


@routine
def keep_positive(s: Mover, density: Pointer, out: Pointer) -> None:
    """What leaves a cell that has ended negative is scaled down. The other lanes keep their bits."""
    grid, reached = s.grid, load(s.lanes.reached, 0)
    negative = bit_set(reached < s.lanes.least_density) & s.lanes.busy[0]
    if negative and s.may_empty:
        lanes = negative if grid.lanes > 1 else (1 << WIDTH) - 1
        store(
            s.lanes.reached,
            0,
            where(lanes_of(lanes), limit_transfers(s.limiter, density, out, lanes), reached),
        )
        s.lanes.counts[Count.FALLBACKS.value] += lane_total(negative)


def add_to_tally(s: Mover, _: Pointer, reached: Pointer, h: float, t: float) -> int:
    if s.tally:
        run(s.tally, s.limiter.transfers, reached, h, t)
    return 0


def step(s: Stages, densities: Pointer, out: Pointer, h: float, t: float) -> int:
    """What depends on time is held at the middle of the step."""
    middle, lowest = t + 0.5 * h, splat(np.inf)
    if s.before_first:
        run(s.before_first, densities, out, h, middle)
    for one in range(s.species):
        run(s.first[one], shifted(densities, one * s.size), shifted(out, one * s.size), h, middle)
    if s.between:
        run(s.between, s.stage, out, h, middle)
    if s.before_second:
        run(s.before_second, s.middle, out, h, middle)
    for one in range(s.species):
        run(s.second[one], shifted(densities, one * s.size), shifted(out, one * s.size), h, middle)
    for one in range(s.species):
        reached = load(s.own_reached, one * WIDTH)
        lowest = where((reached == reached) & (lowest == lowest), minimum(lowest, reached), np.nan)
    store(s.reached, 0, lowest)
    for one in range(s.species):
        run(s.conclude[one], densities, s.reached, h, t)
    return 0
