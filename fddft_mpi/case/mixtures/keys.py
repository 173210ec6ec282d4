"""The sections [species] and [pair]."""

from typing import TYPE_CHECKING, Any, Literal

from fddft_mpi.energy.terms.pairs import Pairs
from fddft_mpi.keys import Field, FieldData, NonNegative, Positive, Section, with_keys

# Where a species gives none, that of [fluid] holds.
OWN_FIELDS = ("diffusion", "potential", "force")
OWN_OR_COMMON = (*OWN_FIELDS, "mobility", "square_gradient", "sigma", "mass")


class SpeciesKeys(Section, frozen=True, kw_only=True):
    density: Field | None = None
    diffusion: Positive | str | FieldData | None = None
    potential: Field | None = None
    force: Field | tuple[Field, ...] | None = None
    charge: float = 0.0
    mobility: NonNegative | str | None = None
    square_gradient: NonNegative | None = None
    sigma: Positive | None = None
    mass: NonNegative | None = None


class _AnyPair(Section, frozen=True, kw_only=True):
    model: Literal["custom", "gaussian-core"] = "custom"
    reciprocal: bool = True


if TYPE_CHECKING:

    class PairKeys(_AnyPair, frozen=True):
        def __getattr__(self, key: str) -> Any: ...

else:
    PairKeys = with_keys("PairKeys", _AnyPair, [Pairs.Keys])
