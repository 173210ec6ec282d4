"""How the fields of a batch of trajectories lie in memory.

A *slot* is a cell of the grid padded with ghost cells. A *field* is a flat array [slot][lane], so a
neighbour is a fixed offset away. A batch has 16 lanes, one trajectory each, or one lane, and then a vector
holds 16 neighbouring cells; the same loops serve both. A *face field* is one field for each axis, where a
slot stands for its upper face. A *table* is a field without lanes. A *transfer* is the density that crosses
a face in one step, upwards.

Loops run over whole vectors from `first` to `stop`, ghosts between the rows included. What they write
there is overwritten or masked, and every array has a margin for the last vector.
"""

from fddft_mpi.simd.structs import Bytes, Doubles, Integers, Struct


class Geometry(Struct):
    """In elements of a field."""

    lanes: int
    axes: int
    size: int
    first: int
    stop: int
    stride: Integers  # [axis]
    first_stride: int  # the same again, where the compiler can keep them in registers
    second_stride: int
    first_face: Integers  # [axis]; before `first` where there is a reservoir below
    cells: int
    fluid_cells: int
    cell_slots: Integers
    inside: Bytes  # table: 1 in the cells of the grid that are not solid
    mobile: Bytes  # table: 0 in the cells of a reservoir
    cell_volume: float
    inverse_square: Doubles  # [axis]: 1/Δx²
    ceiling: float  # the density of close packing
    # For `domain.ghosts` alone
    ghost_links: Integers  # (ghost, source) pairs, then −1
    face_links: Integers  # (face, periodic source) pairs, then −1
    wall_faces: Integers  # faces, then −1
    has_reservoir: int
    held_slots: Integers  # the ghosts of reservoirs, then −1
    held_density: Doubles
    held_zeros: Doubles
