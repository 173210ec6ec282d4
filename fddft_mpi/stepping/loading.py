"""Moves trajectories into and out of the lanes of a batch."""

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.simd.compiling import inline, routine
from fddft_mpi.simd.memory import TILE, Pointer, load, prefetch, shifted, store, transpose
from fddft_mpi.simd.vectors import WIDTH, bit_set, first_lane, lane_total, splat
from fddft_mpi.transport.thin import Status, ThinCells

_WORTH_TRANSPOSING = 5  # lanes


@routine
def put_slots(slots: Pointer, count: int, row: Pointer, field: Pointer, place: int) -> None:
    own = shifted(field, place)
    for entry in range(count):
        own[slots[entry]] = row[entry]


@routine
def get_slots(slots: Pointer, count: int, field: Pointer, place: int, row: Pointer) -> None:
    own = shifted(field, place)
    for entry in range(count):
        row[entry] = own[slots[entry]]


@inline
def put(grid: Geometry, row: Pointer, field: Pointer, place: int) -> None:
    put_slots(grid.cell_slots, grid.cells, row, field, place)


@inline
def get(grid: Geometry, field: Pointer, place: int, row: Pointer) -> None:
    get_slots(grid.cell_slots, grid.cells, field, place, row)


@inline
def put_all(grid: Geometry, rows: Pointer, starts: Pointer, field: Pointer) -> None:
    """Into every lane at once, from the rows at these `starts`."""
    for place in range(0, WIDTH, TILE):
        for tile in range(0, grid.cells, TILE):
            cell = min(tile, grid.cells - TILE)
            transpose(
                shifted(rows, cell),
                shifted(starts, place),
                shifted(field, place),
                shifted(grid.cell_slots, cell),
            )


@inline
def get_marked(slots: Pointer, count: int, field: Pointer, rows: Pointer, marks: Pointer) -> None:
    """Each lane with an entry in `marks` goes to that place of `rows`, and the entry is cleared."""
    marked = bit_set(load(marks, 0) >= 0)
    if lane_total(marked) >= _WORTH_TRANSPOSING and count >= TILE:
        for place in range(0, WIDTH, TILE):
            targets = shifted(marks, place)
            for tile in range(0, count, TILE):
                cell = min(tile, count - TILE)
                transpose(shifted(field, place), shifted(slots, cell), shifted(rows, cell), targets)
                for row in range(TILE):  # the next sample's place arrives while the lanes step
                    prefetch(rows, targets[row] + count + cell)
    else:
        while marked:
            place, marked = first_lane(marked), marked & (marked - 1)
            get_slots(slots, count, field, place, shifted(rows, marks[place]))
    store(marks, 0, splat(-1))


@inline
def put_flags(thin: ThinCells, row: Pointer, place: int) -> None:
    for cell in range(thin.grid.cells * thin.keeps_flags):
        thin.flags[thin.grid.cell_slots[cell] + place] = row[cell]
    thin.status[Status.ALL_THICK.value] = 0


@inline
def get_flags(thin: ThinCells, place: int, row: Pointer) -> None:
    for cell in range(thin.grid.cells * thin.keeps_flags):
        row[cell] = thin.flags[thin.grid.cell_slots[cell] + place]


@inline
def copy_flags(source: ThinCells, source_place: int, target: ThinCells, target_place: int) -> None:
    for cell in range(source.grid.cells * source.keeps_flags):
        flag = source.flags[source.grid.cell_slots[cell] + source_place]
        target.flags[target.grid.cell_slots[cell] + target_place] = flag
    target.status[Status.ALL_THICK.value] = 0
