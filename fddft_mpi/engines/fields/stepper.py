"""Single steps of the solver's own passes, on densities and draws that the caller supplies."""

import numpy as np

from fddft_mpi.case.case import Case
from fddft_mpi.engines.fields.assembly import assemble
from fddft_mpi.engines.fields.steps import add_gaussian_step
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.errors import RunError
from fddft_mpi.stepping.implicit import Implicit
from fddft_mpi.transport.higher_order import Sources


class Stepper:
    def __init__(self, case: Case) -> None:
        self.plan = make_plan(case.settings, case.potential_function)
        self.parts, self.grid = assemble(self.plan, 1, []), self.plan.grid
        self.layout, self.stream = self.parts.layout, self.parts.batch.stream
        self.gaussian = add_gaussian_step(self.parts)

    def field(self, density: np.ndarray) -> np.ndarray:
        return self.layout.fill_ghosts(self.layout.table(density), self.layout.geometry.held_density)

    def make_noise_linear(self) -> None:
        """The amplitude m in place of √m. For the general path."""
        step = self.gaussian.integrate.struct
        kicks = (step.parts if isinstance(step, Implicit) else step).noise.struct
        (kicks.noise if isinstance(kicks, Sources) else kicks).is_linear = True

    def pad_draws(self, draws: np.ndarray) -> np.ndarray:
        """From [...][cells of the grid] to the ghosts too. Those of a closed axis get draws of their own."""
        lead, width = [(0, 0)] * (draws.ndim - self.grid.axes), self.layout.ghosts
        return np.pad(draws, lead + [(width, width)] * self.grid.axes, "wrap")

    def step(self, density: np.ndarray, draws: np.ndarray | None, h: float) -> np.ndarray:
        """`draws` is [field][axis][padded grid]."""
        layout, transfers = self.layout, self.gaussian.limiter.transfers
        if draws is not None:
            self.stream.draws.reshape(-1, self.grid.axes, layout.size)[: len(draws), :, layout.index] = draws
        if self.gaussian.integrate(self.field(density), transfers, h):
            raise RunError(f"A step of {h:g} did not converge.")
        transfers, slots = transfers.reshape(self.grid.axes, -1), layout.cell_slots
        lost = np.zeros(len(slots))
        for along, stride in zip(transfers, layout.strides, strict=True):
            lost += along[slots] - along[slots - stride]
        return density - lost.reshape(density.shape)
