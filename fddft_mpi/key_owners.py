"""Lets a layer above `case` own keys of a case. The top of the package says where the owners are."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol


class KeyOwner(Protocol):
    @property
    def Keys(self) -> Any:
        """A `Section` with its keys, each of which has a default."""

    def faults(self, settings: Any) -> Iterator[str]:
        """What is wrong with its keys, beyond their types."""


# By section. Each is called when a case is first read, so that importing the package stays quick.
OWNERS: dict[str, Callable[[], Sequence[KeyOwner]]] = {}
