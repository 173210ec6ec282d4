"""The section [[reactions]]."""

from collections.abc import Iterator
from typing import Any

from fddft_mpi.keys import NonNegative, Section
from fddft_mpi.transport.reactions.network import Network


class ReactionKeys(Section, frozen=True, kw_only=True):
    equation: str
    rate: NonNegative


def faults(settings: Any) -> Iterator[str]:
    if settings.reactions:
        yield "Reactions cannot be simulated yet. Remove [[reactions]]."


def network_of(settings: Any) -> Network | None:
    return None
