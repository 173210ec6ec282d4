"""Makes one batch of those of several species. Their arrays then lie end to end, or are shared."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import ended
from fddft_mpi.domain.observables import face_count
from fddft_mpi.planning.gauges import Gauges
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping.lanes import build_lanes
from fddft_mpi.stepping.loop import Batch
from fddft_mpi.stepping.observing import tally
from fddft_mpi.stepping.passage import Passage
from fddft_mpi.transport.thin import ThinCells


def _geometry(parts: Sequence[Geometry]) -> Geometry:
    """With what the loop needs of one: its cells and its ghosts."""
    first, count = parts[0], len(parts)

    def joined(name: str, stop: int | None = -1) -> np.ndarray:
        return np.concatenate(
            [getattr(one, name)[:stop] + place * first.size for place, one in enumerate(parts)]
        )

    s = Geometry(
        lanes=first.lanes, size=count * first.size, cells=count * first.cells, cell_volume=first.cell_volume
    )
    s.cell_slots, s.held_density = (
        joined("cell_slots", None),
        np.concatenate([one.held_density for one in parts]),
    )
    s.ghost_links, s.held_slots = ended(joined("ghost_links")), ended(joined("held_slots"))
    return s


def _tally(whole: Batch, parts: Sequence[Batch], gauges: Gauges) -> tally.Tally:
    s = tally.Tally(grid=whole.grid, lanes=whole.lanes, count=gauges.tallied_count)
    if not s.count:
        return s
    pitch, unused = (
        max(len(one.tally.sums) for one in parts if one.tally.count),
        np.zeros(face_count(gauges.box.grid), int),
    )
    s.sums, s.marks, s.row = aligned_zeros(len(parts) * pitch), np.full(WIDTH, -1), np.zeros(s.count)
    slots = [
        place * pitch + (one.tally.slots if one.tally.count else unused) for place, one in enumerate(parts)
    ]
    s.slots, s.sample = np.concatenate(slots)[gauges.tallied], BoundPass(tally.sample, s)
    for place, one in enumerate(parts):
        one.tally.sums = s.sums[place * pitch :]
    return s


def stacked(parts: Sequence[Batch], gauges: Gauges) -> Batch:
    """Before the parts have their steps. It draws what belongs to no species, with the noise of the first."""
    first, grid = parts[0], _geometry([one.grid for one in parts])
    whole = Batch(grid=grid, stream=first.stream, lanes=build_lanes(first.stream), passage=Passage())
    whole.density, whole.next_density, whole.unchanged, whole.row = (
        aligned_zeros(grid.size) for _ in range(4)
    )
    whole.thin = ThinCells(grid=grid, keeps_flags=first.thin.keeps_flags, status=first.thin.status.copy())
    whole.thin.flags, whole.tally = aligned_zeros(grid.size + WIDTH, np.uint8), _tally(whole, parts, gauges)
    for place, one in enumerate(parts):
        one.thin.flags = whole.thin.flags[place * first.grid.size :]
        one.stream.trajectories, one.stream.step = first.stream.trajectories, first.stream.step
        one.lanes.busy, one.lanes.counts = whole.lanes.busy, whole.lanes.counts
    return whole
