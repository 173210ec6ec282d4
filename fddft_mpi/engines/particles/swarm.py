"""What the kernels know of one trajectory's Brownian particles.

Arrays are [axis][particle], with rows of `capacity`, and positions are measured from the grid's low corner.
Loops run over whole vectors. The spare lanes hold stand-ins, which move but are never felt or counted.
"""

from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.structs import Doubles, Integers, Pass, Singles, Struct
from fddft_mpi.simd.vectors import WIDTH


class Swarm(Struct):
    axes: int
    capacity: int
    count: Integers  # [1]: of the trajectory under way
    shape: Integers  # [axis]: of the grid
    origin: Doubles  # [axis]
    length: Doubles  # [axis]
    periodic: Integers  # [axis]
    cell_volume: float
    temperature: float
    force: Doubles  # [axis]
    seed: int

    is_free: int  # no step has any error
    leaps: int  # from sample to sample
    longest_substep: float
    longest_drift: float  # down the potential, in √(2Th)

    evaluate: Pass  # positions -> V, then −∇V along each axis
    has_potential: int
    has_moving_potential: int
    move_table: Pass
    has_moving_table: int
    table: Doubles  # V at the cell centres, with one more beyond each end

    pair_forces: Pass  # positions -> `force` plus that of the other particles; the density in `crowding`
    has_pairs: int
    pair_table: Singles  # −u′(r)/r at even steps of r, ending in two zeros
    pair_intervals: int
    pair_range: float
    boxes: Integers  # [3]: the cells of the cell lists
    box_volume: float
    neighbours: Integers  # count, then offsets of three numbers: one of each opposite pair, zero first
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
    box_of: Integers
    box_starts: Integers
    order: Integers
    sorted_positions: Doubles  # three rows, however many axes
    sorted_forces: Singles  # likewise
    runs: Integers  # (start, stop) pairs in the sorted order
    run_shifts: Doubles  # three for each run: to its periodic image


@inline
def filled(s: Swarm) -> int:
    """The count, rounded up to whole vectors."""
    return s.count[0] + -s.count[0] % WIDTH
