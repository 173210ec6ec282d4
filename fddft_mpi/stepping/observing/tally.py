"""The sum of the transfers through each face since t = 0. Only a step that is accepted adds to it."""

import numpy as np

from fddft_mpi.domain.geometry import Geometry
from fddft_mpi.domain.layout import Layout
from fddft_mpi.domain.stencils import face_range
from fddft_mpi.simd.compiling import kernel
from fddft_mpi.simd.memory import Pointer, aligned_zeros, load, load_some, pointer, shifted, store, store_some
from fddft_mpi.simd.structs import BoundPass, Doubles, Integers, Pass, Struct
from fddft_mpi.simd.vectors import WIDTH, splat, where
from fddft_mpi.stepping.lanes import Lanes
from fddft_mpi.stepping.loading import get_marked


class Tally(Struct):
    grid: Geometry
    lanes: Lanes
    count: int  # of the faces that a trajectory carries along; 0 if nothing is tallied
    slots: Integers  # where those lie in `sums`
    sums: Doubles  # a face field, and a last slot that stays zero and stands for walls
    marks: Integers  # [16]: where each lane's sample goes, or −1
    row: Doubles
    add: Pass  # transfers, each lane's lowest density after them
    sample: Pass


def add(s: Tally, transfers: Pointer, reached: Pointer, h: float, t: float) -> int:
    grid = s.grid
    accepted = (splat(reached[0]) if grid.lanes == 1 else load(reached, 0)) >= s.lanes.least_density
    for axis in range(grid.axes):
        sums, own = shifted(s.sums, axis * grid.size), shifted(transfers, axis * grid.size)
        for i in face_range(grid, axis):
            store(sums, i, where(accepted, load(sums, i) + load(own, i), load(sums, i)))
    return 0


def sample(s: Tally, _: Pointer, samples: Pointer, h: float, t: float) -> int:
    get_marked(s.slots, s.count, s.sums, samples, s.marks)
    return 0


class Plane(Struct):
    tally: Tally
    count: int
    slots: Integers


def through(s: Plane, density: Pointer, out: Pointer, h: float, t: float) -> int:
    grid, sums, total = s.tally.grid, s.tally.sums, splat(0.0)
    for face in range(s.count):
        total += load(sums, s.slots[face]) if grid.lanes > 1 else splat(sums[s.slots[face]])
    store(out, 0, total * grid.cell_volume)
    return 0


@kernel
def differences(samples: np.ndarray, last: np.ndarray) -> None:
    """The sums [trajectory][sample][face] become their gains since the sample before, whose sums are `last`."""
    rows, held, faces = samples.shape
    for row in range(rows):
        values, before = shifted(pointer(samples), row * held * faces), shifted(pointer(last), row * faces)
        for first in range(0, held, 4):  # few enough rows for the processor to fetch ahead
            for i in range(0, faces, WIDTH):
                earlier = load_some(before, i, faces - i)
                for place in range(first * faces + i, min(first + 4, held) * faces, faces):
                    now = load_some(values, place, faces - i)
                    store_some(values, place, now - earlier, faces - i)
                    earlier = now
                store_some(before, i, earlier, faces - i)


def slots_of_faces(layout: Layout) -> np.ndarray:
    """Where each lies in a face field, by its `face_numbers`. Those that nothing crosses lie just beyond its end."""
    slots, axes = [], layout.grid.axes
    for axis in range(axes):
        own = layout.face_slots(axis)
        if layout.grid.periodic[axis]:
            own = own.take(np.r_[-1, 1 : own.shape[axis]], axis)
        slots.append(
            np.where(layout.box.open_faces(axis), axis * layout.slots + own, axes * layout.slots).ravel()
        )
    return np.concatenate(slots) * layout.lanes


def build_tally(layout: Layout, lanes: Lanes, faces: np.ndarray) -> Tally:
    """For the faces with these `face_numbers`."""
    s = Tally(grid=layout.geometry, lanes=lanes, count=len(faces))
    if not len(faces):
        return s
    s.slots, s.sums = slots_of_faces(layout)[faces], aligned_zeros(layout.grid.axes * layout.size + WIDTH)
    s.marks, s.row = np.full(WIDTH, -1), np.zeros(len(faces))
    s.add, s.sample = BoundPass(add, s), BoundPass(sample, s)
    return s
