"""Gives a batch the passes and the tables of `engines.hopping.rounds`."""

import numpy as np

from fddft_mpi.engines.fields.assembly import Assembly
from fddft_mpi.engines.hopping import hop_rates, rounds
from fddft_mpi.engines.hopping.hop_rates import ROUNDS, Face, Known, Rounds
from fddft_mpi.errors import BlowUp
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH


class Uncountable(BlowUp):
    def __str__(self) -> str:
        return (
            f"Trajectory {self.args[0]} cannot hop on from t = {self.args[1]:g}: fluid.potential is not finite or "
            f"too steep there, or a cell holds over {rounds.MOST_PARTICLES:.0e} particles. Soften the potential."
        )


def add_rounds(parts: Assembly) -> None:
    batch, layout, model, grid = parts.batch, parts.layout, parts.plan.model, parts.layout.grid
    sides = [(axis, end) for axis in range(grid.axes) for end in (0, 1)]
    s = Rounds(grid=batch.grid, stream=batch.stream, faces=parts.faces, pitch=layout.slots + WIDTH)
    s.kinds = np.zeros((len(sides), s.pitch), np.uint8)
    for table, (axis, end) in zip(s.kinds, sides, strict=True):
        table[layout.cell_slots] = Face.OPEN
        if not grid.periodic[axis]:
            edge = layout.index[layout.interior].take(-end, axis)
            table[edge] = Face.RESERVOIR if (axis, end) in model.reservoirs else Face.CLOSED
    s.reservoirs = [model.reservoirs.get(side, 0.0) * grid.cell_volume for side in sides]
    s.chances, s.inflow = aligned_zeros(2 * s.kinds.size), aligned_zeros(s.pitch)
    s.inflows, s.tally, s.crossed = aligned_zeros(s.kinds.size), batch.tally.add, layout.face_field()
    s.turns, s.numbers = aligned_zeros(3 * ROUNDS), np.full(len(Known), np.nan)
    s.waiting, s.moved, s.reached = layout.field(), layout.field(), batch.lanes.reached
    s.set_rates = BoundPass(hop_rates.set_rates, s)
    batch.thin.flags[: layout.size] = 1
    batch.step = BoundPass(rounds.step, s)  # it fails only beyond all bounds, which no repair would cure
    if not model.is_driven:  # if this fails, the rate of turns stays NaN and so fails the first step
        s.set_rates(batch.density, batch.next_density)
