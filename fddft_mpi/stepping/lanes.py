"""Moves trajectories into and out of the lanes of a batch."""

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.simd.compiling import inline, kernel, routine
from fddft_mpi.simd.memory import TILE, Pointer, load, pointer, prefetch, shifted, store, transpose
from fddft_mpi.simd.vectors import WIDTH, bit_set, first_lane, lane, lane_numbers, lane_total, minimum, splat
from fddft_mpi.stepping.observables import total_density
from fddft_mpi.transport.thin import Status

_WORTH_TRANSPOSING = 5  # lanes


@routine
def put(b: Batch, row: Pointer, field: Pointer, place: int) -> None:
    own = shifted(field, place)
    for cell in range(b.cells):
        own[b.cell_slots[cell]] = row[cell]


@routine
def get(b: Batch, field: Pointer, place: int, row: Pointer) -> None:
    own = shifted(field, place)
    for cell in range(b.cells):
        row[cell] = own[b.cell_slots[cell]]


@inline
def put_flags(b: Batch, row: Pointer, place: int) -> None:
    for cell in range(b.cells * b.keeps_thin_flags):
        b.thin.flags[b.cell_slots[cell] + place] = row[cell]
    b.thin.status[Status.ALL_THICK.value] = 0


@inline
def get_flags(b: Batch, place: int, row: Pointer) -> None:
    for cell in range(b.cells * b.keeps_thin_flags):
        row[cell] = b.thin.flags[b.cell_slots[cell] + place]


@inline
def copy_flags(source: Batch, source_place: int, target: Batch, target_place: int) -> None:
    for cell in range(source.cells * source.keeps_thin_flags):
        flag = source.thin.flags[source.cell_slots[cell] + source_place]
        target.thin.flags[target.cell_slots[cell] + target_place] = flag
    target.thin.status[Status.ALL_THICK.value] = 0


@inline
def _put_all(b: Batch, rows: Pointer, field: Pointer) -> None:
    """Into every lane at once, from rows that start at `lane_rows`."""
    for place in range(0, WIDTH, TILE):
        for tile in range(0, b.cells, TILE):
            cell = min(tile, b.cells - TILE)
            transpose(
                shifted(rows, cell),
                shifted(b.lane_rows, place),
                shifted(field, place),
                shifted(b.cell_slots, cell),
            )


@inline
def get_marked(b: Batch, field: Pointer, rows: Pointer) -> None:
    """Each lane with an entry in `lane_targets` goes to that place of `rows`, and the entry is cleared."""
    marked = bit_set(load(b.lane_targets, 0) >= 0)
    if lane_total(marked) >= _WORTH_TRANSPOSING and b.cells >= TILE:
        for place in range(0, WIDTH, TILE):
            targets = shifted(b.lane_targets, place)
            for tile in range(0, b.cells, TILE):
                cell = min(tile, b.cells - TILE)
                transpose(shifted(field, place), shifted(b.cell_slots, cell), shifted(rows, cell), targets)
                for row in range(TILE):  # the next sample's place arrives while the lanes step
                    prefetch(rows, targets[row] + b.cells + cell)
    else:
        while marked:
            place, marked = first_lane(marked), marked & (marked - 1)
            get(b, field, place, shifted(rows, b.lane_targets[place]))
    store(b.lane_targets, 0, splat(-1))


@inline
def sample_at(b: Batch, samples: Pointer, samples_each: int, row: int, sample: int) -> Pointer:
    return shifted(samples, (row * samples_each + sample) * b.cells)


@kernel
def measure(b: Batch, samples: np.ndarray, times: np.ndarray, totals: np.ndarray) -> None:
    """The particle number and the free energy of `samples` [trajectory][sample][cell]."""
    count, each, values, out = len(samples), len(times), pointer(samples), pointer(totals)
    for first in range(0, count, b.lanes):
        filled = min(b.lanes, count - first)
        store(b.lane_rows, 0, minimum(lane_numbers(), filled - 1) * (each * b.cells))
        for sample in range(each):
            if b.lanes > 1 and b.cells >= TILE:
                _put_all(b, sample_at(b, values, each, first, sample), b.trial)
            else:
                for place in range(filled):
                    put(b, sample_at(b, values, each, first + place, sample), b.trial, place)
            fill_ghosts(b, b.trial, b.held_density)
            particles = total_density(b, b.trial) * b.cell_volume
            b.energy(b, b.trial, b.measured, 0.0, pointer(times)[sample])
            for place in range(filled):
                entry = 2 * ((first + place) * each + sample)
                out[entry], out[entry + 1] = lane(particles, place), b.measured[place]
