import numpy as np

from fddft_mpi.solver.scheme_setup import layout_for
from fddft_mpi.solver.solver import Solver
from tests.support.cases import plan_of


class Stepper:
    """Calls the product's own passes, on densities and draws that the test supplies."""

    def __init__(self, case):
        self.plan = plan_of(case)
        self.batch, self.grid = Solver(self.plan).single, self.plan.model.grid
        self.layout = layout_for(self.plan.model, self.plan.settings, 1)

    def field(self, density):
        return self.layout.fill_ghosts(self.layout.table(density), self.batch.held_density)

    def pad_draws(self, draws):
        """From [...][cells of the grid] to the ghosts too. Those of a closed axis get draws of their own."""
        lead, width = [(0, 0)] * (draws.ndim - self.grid.axes), self.layout.ghosts
        return np.pad(draws, lead + [(width, width)] * self.grid.axes, "wrap")

    def step(self, density, draws, h):
        """`draws` is [field][axis][padded grid]."""
        batch, layout = self.batch, self.layout
        batch.draws.reshape(-1, batch.axes, batch.size)[: len(draws), :, layout.index] = draws
        assert batch.call(batch.integrate, self.field(density), batch.transfers, h, 0.0) == 0
        transfers, slots = batch.transfers.reshape(batch.axes, -1), layout.cell_slots
        lost = sum(
            along[slots] - along[slots - stride]
            for along, stride in zip(transfers, layout.strides, strict=True)
        )
        return density - lost.reshape(density.shape)

    def free_energy(self, density):
        self.batch.call(self.batch.energy, self.field(density), self.batch.measured, 0.0, 0.0)
        return self.batch.measured[0]

    def excess_potential(self, density):
        self.batch.call(self.batch.update_potential, self.field(density), self.batch.potential, 0.0, 0.0)
        return self.layout.cells_of(self.batch.potential).copy()
