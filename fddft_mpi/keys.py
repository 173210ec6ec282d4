"""What the sections of a case are made of. Terms and fluxes declare their own keys with these."""

from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta

AXES = ("x", "y", "z")

Positive: TypeAlias = Annotated[float, Meta(gt=0)]
NonNegative: TypeAlias = Annotated[float, Meta(ge=0)]
Count: TypeAlias = Annotated[int, Meta(ge=1)]
Index: TypeAlias = Annotated[int, Meta(ge=0)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class FieldData(Section, frozen=True, kw_only=True):
    """A field that is neither a number nor an expression. Once loaded, `values` holds it, packed."""

    file: str | None = None
    dataset: str | None = None
    column: Count | str | None = None
    read_as: str | None = None
    function: str | None = None
    values: str | None = None


Field: TypeAlias = float | str | FieldData


def with_keys(
    name: str, common: type[Section], parts: Iterable[type[Section]], **more: tuple[Any, Any]
) -> Any:
    """A section that has the keys of its parts too, and `more` as (type, default)."""
    fields = {
        one.name: (one.type, one.default) for part in parts for one in msgspec.structs.fields(part)
    } | more
    declared = [(key, *described) for key, described in fields.items()]
    return msgspec.defstruct(
        name, declared, bases=(common,), module=common.__module__, frozen=True, kw_only=True
    )
