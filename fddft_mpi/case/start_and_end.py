"""The sections on where trajectories start, and on what is kept of them."""

from typing import Literal

from fddft_mpi.keys import Field, Index, NonNegative, Section


class InitialSection(Section, frozen=True, kw_only=True):
    density: Field
    sample: Literal["none", "poisson", "multinomial"] = "none"


class OutputSection(Section, frozen=True, kw_only=True):
    keep_trajectories: Index = 0
    keep_final: bool | None = None
    checkpoint_every: NonNegative = 300.0
