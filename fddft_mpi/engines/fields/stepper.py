"""Single steps of the solver's own passes, on densities and draws that the caller supplies."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.case.case import Case
from fddft_mpi.engines.fields.assembly import assemble
from fddft_mpi.engines.fields.steps import add_gaussian_step
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.errors import RunError
from fddft_mpi.simd.structs import passes_of
from fddft_mpi.stepping.fused.parts import Fused
from fddft_mpi.transport.higher_order import Sources
from fddft_mpi.transport.noises import Noise


class Stepper:
    def __init__(self, case: Case) -> None:
        self.plan = make_plan(case.settings, case.potential_function)
        self.parts, self.grid = assemble(self.plan, 1, []), self.plan.model.grid
        self.layout, self.stream = self.parts.layout, self.parts.batch.stream
        self.gaussian = add_gaussian_step(self.parts)

    def field(self, density: np.ndarray) -> np.ndarray:
        return self.layout.fill_ghosts(self.layout.table(density), self.layout.geometry.held_density)

    def set_noise(self, scale: Sequence[float], is_linear: bool = False) -> None:
        """Its scale along each axis. A linear one has the amplitude m in place of √m."""
        for struct in {one.struct for one in passes_of(self.gaussian)}:
            noise = struct.noise if isinstance(struct, Sources) else struct
            if isinstance(noise, Noise):
                noise.scale[:], noise.is_linear = scale, is_linear
            elif isinstance(noise, Fused):
                noise.noise_scale[:] = scale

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
