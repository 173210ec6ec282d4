"""The sections on where trajectories start, and on what is kept of them."""

from typing import Literal

from fddft_mpi.keys import Field, Index, NonNegative, Section


class States(Section, frozen=True, kw_only=True):
    """The final states in a results file. Once it has been read, the other keys describe them."""

    file: str
    checksum: str | None = None
    grid: str = ""
    indices: tuple[tuple[Index, Index], ...] = ()  # the start and the stop of each range of trajectories
    lowest: float = 0.0  # density
    highest: float = 0.0
    most_particles: float = 0.0
    typical: str = ""  # a packed field, by which the run is planned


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
