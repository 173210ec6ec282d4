"""The sections on where trajectories start, and on what is kept of them."""

from typing import Literal

import numpy as np

from fddft_mpi.domain.fields import refuse_cells
from fddft_mpi.errors import InputError
from fddft_mpi.keys import Field, Index, NonNegative, Section
from fddft_mpi.readers.arrays import Centres


class States(Section, frozen=True, kw_only=True):
    """The final states in a results file. Once it has been read, the other keys describe them."""

    file: str
    checksum: str | None = None
    grid: str = ""
    species: tuple[str, ...] = ()
    indices: tuple[tuple[Index, Index], ...] = ()  # the start and the stop of each range of trajectories
    lowest: float = 0.0  # density
    highest: float = 0.0
    most_particles: float = 0.0
    typical: str = ""  # a packed field, by which the run is planned


def require_room_for(
    states: States, typical: np.ndarray, solid: np.ndarray, centres: Centres, ceiling: float
) -> None:
    """`typical` is zero only where every state is."""
    cause = (
        f" on average, but grid.solid or inf in fluid.potential makes that cell solid. Give {states.file} "
        "the same solid, or use a high but finite potential."
    )
    refuse_cells(solid & (typical != 0), typical, centres, "initial.states", cause)
    if states.highest >= ceiling:
        raise InputError(
            f"initial.states: {states.file} reaches the density {states.highest:.4g}, and this fluid's close "
            f"packing is {ceiling:.4g}. Make the states with a fluid that is as hard, or with larger cells."
        )


class InitialSection(Section, frozen=True, kw_only=True):
    density: Field
    sample: Literal["none", "poisson", "multinomial"] = "none"
    states: str | States | None = None

    @property
    def loaded_states(self) -> States | None:
        return self.states if isinstance(self.states, States) else None

    @property
    def is_sharp(self) -> bool:
        """Whether all trajectories start from `density`, but for rounding."""
        return self.sample == "none" and self.states is None


class OutputSection(Section, frozen=True, kw_only=True):
    keep_trajectories: Index = 0
    keep_final: bool | None = None
    checkpoint_every: NonNegative = 300.0
