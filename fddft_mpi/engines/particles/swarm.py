"""What the kernels know of one trajectory's Brownian particles.

Arrays are [axis][particle], with rows of `capacity`, and positions are measured from the grid's low corner.
Loops run over whole vectors. The spare lanes hold stand-ins, which move but are never felt or counted.
"""

from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer
from fddft_mpi.simd.structs import Doubles, Integers, Pass, Singles, Struct
from fddft_mpi.simd.vectors import WIDTH


class Swarm(Struct):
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

    is_free: int  # no step has any error
    leaps: int  # from sample to sample
    longest_substep: float
    longest_drift: float  # down the potential, in √(2Dh)

    evaluate: Pass  # positions -> V, then −∇V along each axis
    has_moving_potential: int
    move_table: Pass
    table: Doubles

    pair_forces: Pass  # positions -> `force` plus that of the other particles; the density in `crowding`
    crowding: Doubles  # [1]
    pair_substep: float  # the longest at `usual_crowding`
    usual_crowding: float

    # Work space
    normals: Singles
    chances: Singles  # random bits
    here: Doubles  # what `evaluate` gives, at the positions
    there: Doubles  # and at `trial`
    trial: Doubles
    moved: Doubles  # before any reflection or wrapping
    mirrored: Doubles  # −1 after an odd number of reflections, else 1
    push: Doubles  # all forces but the potential's
    later_push: Doubles
    predicted: Doubles
    cell_of: Integers


class Terrain(Struct):
    """What `Swarm.evaluate` reads."""

    axes: int
    capacity: int
    count: Integers
    shape: Integers
    origin: Doubles
    length: Doubles
    table: Doubles  # V at the cell centres, with one more beyond each end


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
