"""What the kernels know of one trajectory's Brownian particles.

Arrays are [axis][particle], with rows of `capacity`, and positions are measured from the grid's low corner.
Loops run over whole vectors. The spare lanes hold stand-ins, which move but are never felt or counted.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer
from fddft_mpi.simd.struct_types import type_of
from fddft_mpi.simd.structs import Doubles, Integers, Pass, Singles, Struct
from fddft_mpi.simd.vectors import WIDTH


class Swarm(Struct):
    """The particles of one species."""

    axes: int
    capacity: int
    count: Integers  # [1]: of the trajectory under way
    shape: Integers  # [axis]: of the grid
    length: Doubles  # [axis]
    periodic: Integers  # [axis]
    cell_volume: float
    conditions: (
        Doubles  # T; and a vector on, the friction T/D. The moves take h over that, and so need only T
    )
    move_conditions: Pass
    force: Doubles  # [axis]: where it is uniform
    field_forces: Pass  # otherwise: positions -> the force
    field_push: Doubles
    seed: int
    longest_drift: float  # down the potential, in √(2Dh)

    evaluate: Pass  # positions -> V, then −∇V along each axis
    has_moving_potential: int
    move_table: Pass
    table: Doubles

    # Work space
    normals: Singles
    chances: Singles  # random bits
    here: Doubles  # what `evaluate` gives, at the positions
    there: Doubles  # and at `trial`
    trial: Doubles
    moved: Doubles  # before any reflection or wrapping
    mirrored: Doubles  # −1 after an odd number of reflections, else 1
    push: Doubles  # this species' part of the crowd's
    cell_of: Integers


class Crowd(Struct):
    """All the species, which take their substeps together. Its arrays are theirs, end to end."""

    species: int
    swarms: Integers  # their addresses
    size: int  # of the positions of one
    is_free: int  # no step has any error
    leaps: int  # from sample to sample
    longest_substep: float

    pair_forces: Pass  # positions -> `Swarm.force` plus that of the other particles; and sets `crowding`
    crowding: Doubles  # [1]
    pair_substep: float  # the longest at `usual_crowding`
    usual_crowding: float

    has_pushes: int  # that vary from place to place
    push: Doubles  # all forces but the potential's
    later_push: Doubles
    predicted: Doubles


class Terrain(Struct):
    """What `Swarm.evaluate` reads."""

    axes: int
    capacity: int
    count: Integers
    shape: Integers
    origin: Doubles
    length: Doubles
    table: Doubles  # V at the cell centres, with one more beyond each end


@intrinsic
def _swarm_at(_typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return type_of(Swarm)(types.int64), emit


@inline
def swarm_of(crowd: Crowd, species: int) -> Swarm:
    swarm: Swarm = _swarm_at(crowd.swarms[species])
    return swarm


@inline
def filled(s: Swarm) -> int:
    """The count, rounded up to whole vectors."""
    return s.count[0] + -s.count[0] % WIDTH


def interpolate(s: Terrain, x: Pointer, out: Pointer, h: float, t: float) -> int:
    """V and −∇V, linear along each axis between the entries of the table."""
    row = s.capacity
    nx, ny, nz = s.shape[0], s.shape[1] if s.axes > 1 else 0, s.shape[2] if s.axes > 2 else 0
    kx, ky, kz = nx / s.length[0], ny / s.length[1] if ny else 0.0, nz / s.length[2] if nz else 0.0
    # An axis that the grid lacks has the stride 0, so nothing varies along it.
    sz, sy = 1 if nz else 0, (nz + 2 if nz else 1) if ny else 0
    sx = (ny + 2) * sy if ny else 1
    for i in range(s.count[0] + -s.count[0] % WIDTH):
        u, v, w = (
            x[i] * kx + 0.5,
            x[row + i] * ky + 0.5 if ny else 0.0,
            x[2 * row + i] * kz + 0.5 if nz else 0.0,
        )
        corner = int(u) * sx + int(v) * sy + int(w) * sz
        u, v, w = u - int(u), v - int(v), w - int(w)
        value = along_x = along_y = along_z = 0.0
        for b in range(2 if ny else 1):
            for c in range(2 if nz else 1):
                low = s.table[corner + b * sy + c * sz]
                rise = s.table[corner + b * sy + c * sz + sx] - low
                on_edge, weight_y, weight_z = low + u * rise, v if b else 1 - v, w if c else 1 - w
                value += weight_y * weight_z * on_edge
                along_x += weight_y * weight_z * rise
                along_y += (2 * b - 1) * weight_z * on_edge
                along_z += (2 * c - 1) * weight_y * on_edge
        out[i], out[row + i] = value, -kx * along_x
        if ny:
            out[2 * row + i] = -ky * along_y
        if nz:
            out[3 * row + i] = -kz * along_z
    return 0
