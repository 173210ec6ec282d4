"""What the fused passes work on."""

import math

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import load
from fddft_mpi.simd.structs import Doubles, Pass, Singles, Struct
from fddft_mpi.simd.vectors import Vector, splat
from fddft_mpi.stepping.lanes import Lanes
from fddft_mpi.transport.flux import FaceRates
from fddft_mpi.transport.thin import ThinCells


class Fused(Struct):
    grid: Geometry
    lanes: Lanes
    faces: FaceRates
    thin: ThinCells
    draws: Singles
    noise_scale: Doubles  # [axis]: transfer = scale × √(h m ΔV) × Z
    is_heun: int
    early_noise: float  # the share of the noise that the first drift sees
    predict: Pass  # density -> Euler's transfers
    stage: Doubles
    # Face fields
    transfers: Doubles
    kicks: Doubles
    singles: Singles


@inline
def step_lengths(lanes: Lanes, h: float) -> tuple[Vector, Vector]:
    """h and √h."""
    if lanes.are_free:
        return load(lanes.lengths, 0), load(lanes.length_roots, 0)
    return splat(h), splat(math.sqrt(h))
