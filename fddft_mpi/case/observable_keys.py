"""The section [observables]: numbers of a whole trajectory that a case defines for itself."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from fddft_mpi.errors import suggestion
from fddft_mpi.keys import AXES, Section

BUILT_IN = ("max_density", "mean_density", "free_energy")  # that a first passage can watch
KINDS = ("integral", "maximum", "minimum", "through")


class Bins(Section, frozen=True, kw_only=True):
    low: float = 0.0
    high: float
    bins: Annotated[int, Meta(ge=1, le=10_000)] = 40

    @property
    def edges(self) -> np.ndarray:
        return np.linspace(self.low, self.high, self.bins + 1)

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def faults(self, key: str) -> Iterator[str]:
        if self.high <= self.low:
            yield f"{key}.high ({self.high:g}) must be above its low ({self.low:g}). Raise it."


class PlaneKeys(Section, frozen=True, kw_only=True):
    x: float | None = None
    y: float | None = None
    z: float | None = None

    @property
    def given(self) -> dict[str, float]:
        return {axis: at for axis, at in msgspec.structs.asdict(self).items() if at is not None}


class ObservableKeys(Section, frozen=True, kw_only=True):
    integral: str | None = None
    maximum: str | None = None
    minimum: str | None = None
    through: PlaneKeys | None = None
    species: str | None = None
    keep: bool = False
    histogram: Bins | None = None

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in KINDS if getattr(self, kind) is not None]


def observable_faults(
    observables: Mapping[str, ObservableKeys], watched: str | None, axes: int
) -> Iterator[str]:
    for name, keys in observables.items():
        key = f"observables.{name}"
        if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII) or name in BUILT_IN:
            yield f"An observable cannot be named {name[:80]!r}. Use a new name of letters, digits and _."
        if len(keys.kinds) != 1:
            yield f'{key} needs exactly one of {", ".join(KINDS)}, as in {{ integral = "rho*x" }}.'
        if keys.through and list(keys.through.given) not in [[axis] for axis in AXES[:axes]]:
            yield f"{key}.through needs exactly one axis of the grid, as in {{ {AXES[axes - 1]} = 5.0 }}."
        if keys.species and not keys.through:
            yield f"{key}.species belongs to through. In an expression, write the name of the species."
        if keys.histogram:
            yield from keys.histogram.faults(f"{key}.histogram")
    if watched is not None and watched not in (choices := [*BUILT_IN, *observables]):
        yield (
            f"statistics.first_passage.observable is {watched[:80]!r}, which is neither built in nor a name in "
            f"[observables]. {suggestion(watched.lower(), choices)}"
        )
