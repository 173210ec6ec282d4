"""The section [electrostatics]."""

from collections.abc import Iterator
from typing import Any

from fddft_mpi.keys import Positive, Section


class ElectrostaticsSection(Section, frozen=True, kw_only=True):
    bjerrum_length: Positive


def faults(settings: Any) -> Iterator[str]:
    if settings.electrostatics or any(keys.charge for keys in settings.species.values()):
        yield "Charges cannot be simulated yet. Remove [electrostatics], and the charge of every species."
