"""The structs that a `Batch` holds. Terms such as field and table are those of `domain.geometry`."""

from fddft_mpi.simd.structs import Bytes, Doubles, Integers, Singles, Struct, Unsigned


class FaceTables(Struct):
    """Those of `transport.faces`."""

    is_weighted: int  # or else every open face has the weight 1, and the push of its axis
    push: Doubles  # [axis] tables
    weights: Doubles  # [upward, downward][axis] tables
    bare_push: Doubles  # the same before V has had its say
    bare_weights: Doubles  # [axis] tables
    sides: (
        Integers  # (face, cell, stride inwards or 0 for no slope, end) of each reservoir at a side, then −1
    )
    is_slowed: int
    fastest_exit: Doubles  # table
    slowing: Doubles  # table
    time: Doubles  # [1]: for which the tables hold


class ThinCells(Struct):
    flags: Bytes  # field: 1 in a thin cell. A face is thin if either of its cells is
    thin_below: float  # densities
    thick_from: float
    tolerance: float  # a count this near a whole number is that number
    listed: Integers  # the starts of the vectors of cells that have a thin face
    status: Integers  # [thin.Status]
    hops: Doubles  # face field: the transfers through thin faces; zero between steps
    queued: Integers  # for each of `listed`: its lanes that are in the queue of `multinomial`
    singles: Singles  # the rows of that queue
    doubles: Doubles
    places: Unsigned
    # What E gains when one particle enters a cell, and loses when one leaves it
    insertion: Doubles
    removal: Doubles
    own_weight: float  # of K: of a cell on itself
    neighbour_weights: Doubles  # [axis]
    own_overlap: float  # Σ w², and Σ w × the w one cell on, for a nonlinear g
    neighbour_overlaps: Doubles  # [axis]
    slope: Doubles  # g′
    bend: Doubles  # ρg″/2


class Crossings(Struct):
    before: Doubles  # [16]: the observable at the start of the step
    after: Doubles
    fastest_exit: float  # these two bound the variance of a step
    inflow: float  # particles from all reservoirs, in unit time
