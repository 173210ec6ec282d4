"""Gives a batch the passes and the tables of `engines.hopping.rounds`."""

import numpy as np

from fddft_mpi.domain.geometry import Batch
from fddft_mpi.domain.layout import Layout
from fddft_mpi.engines.hopping import hop_rates, rounds
from fddft_mpi.engines.hopping.hop_rates import ROUNDS, Face, Known
from fddft_mpi.errors import BlowUp
from fddft_mpi.simd.memory import aligned_zeros
from fddft_mpi.simd.vectors import WIDTH


class Uncountable(BlowUp):
    def __str__(self) -> str:
        return (
            f"Trajectory {self.args[0]} cannot hop on from t = {self.args[1]:g}: fluid.potential is not finite or "
            f"too steep there, or a cell holds over {rounds.MOST_PARTICLES:.0e} particles. Soften the potential."
        )


def describe_hopping(batch: Batch, layout: Layout) -> None:
    model, grid = layout.model, layout.grid
    sides = [(axis, end) for axis in range(grid.axes) for end in (0, 1)]
    batch.hop_pitch = pitch = layout.slots + WIDTH
    faces = np.zeros((len(sides), pitch), np.uint8)
    for table, (axis, end) in zip(faces, sides, strict=True):
        table[layout.cell_slots] = Face.OPEN
        if not grid.periodic[axis]:
            edge = layout.index[layout.interior].take(-end, axis)
            table[edge] = Face.RESERVOIR if (axis, end) in model.reservoirs else Face.CLOSED
    batch.hop_faces = faces
    batch.hop_reservoirs = [model.reservoirs.get(side, 0.0) * grid.cell_volume for side in sides]
    batch.hop_chances, batch.hop_inflow = aligned_zeros(2 * faces.size), aligned_zeros(pitch)
    batch.hop_turns, batch.hop_numbers = aligned_zeros(3 * ROUNDS), np.full(len(Known), np.nan)
    batch.thin.flags[:] = 1
    batch.hop_rates = hop_rates.set_rates
    batch.sweep, batch.sweep_planes, batch.repair = rounds.step, grid.shape[0], rounds.give_up
    if not model.potential.moves:  # if this fails, the rate of turns stays NaN and so fails the first step
        batch.call(hop_rates.set_rates, batch.density, batch.next_density, 0.0, 0.0)
