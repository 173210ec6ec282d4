"""Which atoms are counted, and for which species."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.errors import InputError, suggestion

Choice = (
    list[str] | dict[str, list[str]]
)  # the types of a single fluid, where none means all; or of each species
LEFT_OUT, UNKNOWN = -1, -2  # in place of a species
_NO_SPECIES = "_"  # no species can have this name


def in_words(choice: Choice) -> str:
    if isinstance(choice, dict):
        return "types " + " ".join(f"{name}={','.join(types)}" for name, types in choice.items())
    return "type " + ", ".join(sorted(choice)) if choice else "every type"


def _owners(given: Sequence[str], species: Sequence[str]) -> dict[str, str]:
    """The species of each type, from words such as a=1,3."""
    owners: dict[str, str] = {}
    for word in given:
        name, _, listed = (part.strip() for part in word.partition("="))
        types = listed.replace(",", " ").split()
        if not (name and types):
            raise InputError(
                f"--type {word[:80]!r} must give a species and its atom types, as in --type {species[0]}=1,3."
            )
        if name not in (*species, _NO_SPECIES):
            raise InputError(
                f"--type names {name[:80]!r}, which is not in [species]. {suggestion(name, species)}"
            )
        for one in types:
            if owners.setdefault(one, name) != name:
                raise InputError(f"--type gives type {one} to both {owners[one]} and {name}. Choose one.")
    if set(owners.values()) <= {_NO_SPECIES}:
        owners = {str(number): name for number, name in enumerate(species, 1)} | owners
    for name in (name for name in species if name not in owners.values()):
        raise InputError(
            f"The species {name} has no atom type. Give every species its own, with --type {name}=TYPE."
        )
    return owners


class AtomTypes:
    """From the words of --type. A single fluid leaves out the types that are not named, and a mixture refuses them."""

    def __init__(self, given: Sequence[str], species: Sequence[str]) -> None:
        self.species, self._places = tuple(species), dict.fromkeys(given, 0)
        if species:
            places = {name: place for place, name in enumerate(species)} | {_NO_SPECIES: LEFT_OUT}
            self._places = {one: places[name] for one, name in _owners(given, species).items()}
        self.named = sorted(self._places)
        self.counted = [one for one in self.named if self._places[one] != LEFT_OUT]

    @property
    def choice(self) -> Choice:
        """As a results file keeps it."""
        each = enumerate(self.species)
        return {
            name: [one for one in self.counted if self._places[one] == place] for place, name in each
        } or self.counted

    def species_of(self, types: np.ndarray) -> np.ndarray:
        """The index of each atom's."""
        found = np.full(len(types), UNKNOWN if self.species else LEFT_OUT)
        for one, place in self._places.items():
            found[types == one] = place
        return found

    def unknown(self, one: str) -> str:
        """What is wrong with an atom of that type."""
        return (
            f"this atom has type {one}, which belongs to no species: they have the {in_words(self.choice)}. Give "
            f"every species its types, as in --type {self.species[0]}={one}, or leave this one out with "
            f"--type {_NO_SPECIES}={one}."
        )

    def require_among(self, seen: set[str]) -> None:
        if absent := [one for one in self.counted if one not in seen]:
            found = ", ".join(sorted(seen, key=lambda one: (len(one), one))[:20]) or "none"
            hint = f" The species have the {in_words(self.choice)}." if self.species else ""
            if not self.species and "=" in "".join(absent):
                hint = " Only a case with [species] takes a name before the types."
            raise InputError(
                f"No atom has type {' or '.join(absent)}. Check --type: the dumps have {found}.{hint}"
            )
