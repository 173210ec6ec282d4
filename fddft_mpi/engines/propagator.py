"""What moves an engine's trajectories."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from fddft_mpi.engines.health import Health

if TYPE_CHECKING:
    from fddft_mpi.engines.fields.solver import Samples

State = dict[str, np.ndarray]  # each array has a row for each trajectory


class Propagator(Protocol):
    lanes: int  # how many trajectories it advances at the cost of one

    def warm_up(self) -> None:
        """Compile, or load from the cache, its kernels."""

    def start_state(self, trajectories: range, ended: State | None = None) -> State:
        """`ended` is where they ended in another run, maybe of another engine. It always has `density`."""

    def advance_state(self, first: int, state: State, start: int, stop: int) -> tuple["Samples", Health]:
        """Take trajectories `first`, `first` + 1, ... from step to step in place, and fill in `arrival`."""
