"""The section [[reactions]]."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from fddft_mpi.errors import suggestion
from fddft_mpi.keys import NonNegative, Section
from fddft_mpi.transport.reactions.network import MOST_REACTIONS, Network

_ARROW = re.compile(r"[-−–=]{1,2}>|[→⟶⇒]")
_OTHER_ARROW = re.compile(r"[<←⟵↔⟷⇌⇋⇄⇆⇔]")
_TERM = re.compile(r"(?:([0-9]{1,9})\s*[*·×]?\s*)?([A-Za-z][A-Za-z0-9_]*)")
_NOTHING = ("0", "∅", "Ø", "ø")
_MOST_REACTANTS, _MOST_PRODUCTS = 8, 1000
_EXAMPLE = 'as in "2 a + b -> 3 a"'


class _Unreadable(Exception):
    """It says why."""


def _side(text: str) -> Counter[str]:
    found = Counter[str]()
    if not text:
        raise _Unreadable('has an empty side. Write 0 for nothing, as in "a -> 0"')
    for term in () if text in _NOTHING else map(str.strip, text.split("+")):
        if not (match := _TERM.fullmatch(term)) or not int(match[1] or 1):
            culprit = repr(term[:40]) if term else "a + with nothing beside it"
            raise _Unreadable(
                f"has {culprit}. Each term is a species, after a whole number from 1 up if need be, {_EXAMPLE}"
            )
        found[match[2]] += int(match[1] or 1)
    return found


def _sides(equation: str) -> tuple[Counter[str], Counter[str]]:
    if _OTHER_ARROW.search(equation):
        raise _Unreadable("must run from left to right only. Give each direction its own table, with ->")
    if len(sides := _ARROW.split(equation)) != 2:
        raise _Unreadable(f"needs exactly one arrow, {_EXAMPLE}")
    taken, made = (_side(side.strip()) for side in sides)
    if taken == made:
        raise _Unreadable("changes nothing. Correct it, or remove it")
    if taken.total() > _MOST_REACTANTS or made.total() > _MOST_PRODUCTS:
        raise _Unreadable(
            f"may take at most {_MOST_REACTANTS} particles, and make at most {_MOST_PRODUCTS}. Split it into steps"
        )
    return taken, made


def _spelt(side: Counter[str]) -> str:
    terms = (name if count == 1 else f"{count} {name}" for name, count in sorted(side.items()))
    return " + ".join(terms) or "0"


class ReactionKeys(Section, frozen=True, kw_only=True):
    equation: str
    rate: NonNegative

    def __post_init__(self) -> None:
        """One spelling is kept, so that cases compare equal. `faults` reports what cannot be read."""
        with contextlib.suppress(_Unreadable):
            msgspec.structs.force_setattr(self, "equation", " -> ".join(map(_spelt, _sides(self.equation))))


def faults(settings: Any) -> Iterator[str]:
    if len(settings.reactions) > MOST_REACTIONS:
        yield f"[[reactions]] has {len(settings.reactions)} tables. Give at most {MOST_REACTIONS}."
    for number, keys in enumerate(settings.reactions, 1):
        subject = f"reactions.{number}.equation = {keys.equation[:80]!r}"
        try:
            taken, made = _sides(keys.equation)
        except _Unreadable as reason:
            yield f"{subject} {reason}."
            continue
        for name in (name for name in taken + made if name not in settings.species):
            yield f"{subject} names {name[:80]!r}, which is not in [species]. {suggestion(name, settings.species)}"


def network_of(settings: Any) -> Network | None:
    if not settings.reactions:
        return None
    counts = np.array(
        [
            [[side[name] for name in settings.species] for side in _sides(keys.equation)]
            for keys in settings.reactions
        ]
    )
    return Network(counts[:, 0], counts[:, 1], np.array([keys.rate for keys in settings.reactions], float))
