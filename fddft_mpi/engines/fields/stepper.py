"""Single steps of the solver's own passes, on densities and draws that the caller supplies."""

import numpy as np

from fddft_mpi.case.case import Case
from fddft_mpi.engines.fields.scheme_setup import layout_for
from fddft_mpi.engines.fields.solver import Solver
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.errors import RunError


class Stepper:
    def __init__(self, case: Case) -> None:
        self.plan = make_plan(case.settings, case.potential_function)
        self.batch, self.grid = Solver(self.plan).single, self.plan.model.grid
        self.layout = layout_for(self.plan.model, self.plan.settings, 1)

    def field(self, density: np.ndarray) -> np.ndarray:
        return self.layout.fill_ghosts(self.layout.table(density), self.batch.held_density)

    def pad_draws(self, draws: np.ndarray) -> np.ndarray:
        """From [...][cells of the grid] to the ghosts too. Those of a closed axis get draws of their own."""
        lead, width = [(0, 0)] * (draws.ndim - self.grid.axes), self.layout.ghosts
        return np.pad(draws, lead + [(width, width)] * self.grid.axes, "wrap")

    def step(self, density: np.ndarray, draws: np.ndarray, h: float) -> np.ndarray:
        """`draws` is [field][axis][padded grid]."""
        batch, layout = self.batch, self.layout
        batch.draws.reshape(-1, batch.axes, batch.size)[: len(draws), :, layout.index] = draws
        if batch.call(batch.integrate, self.field(density), batch.transfers, h, 0.0):
            raise RunError(f"A step of {h:g} did not converge.")
        transfers, slots = batch.transfers.reshape(batch.axes, -1), layout.cell_slots
        lost = np.zeros(len(slots))
        for along, stride in zip(transfers, layout.strides, strict=True):
            lost += along[slots] - along[slots - stride]
        return density - lost.reshape(density.shape)
