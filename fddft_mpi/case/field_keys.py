"""The keys of a case that take fields: how they are loaded, compared and echoed."""

import hashlib
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from fddft_mpi.case import fields
from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.terms import TERMS
from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES, FieldData
from fddft_mpi.readers.arrays import Centres
from fddft_mpi.readers.packing import unpack

FIELD_KEYS = (
    ("grid", "solid"),
    ("fluid", "diffusion"),
    ("fluid", "potential"),
    ("fluid", "force"),
    ("initial", "density"),
)
_FORCE = "fluid.force"  # it alone takes a list of fields, one for each axis
_FORMULA_KEYS = (
    "fluid.temperature",
    "fluid.excess",
    "fluid.kernel",
    "fluid.pair_potential",
    "fluid.g",
    "fluid.mobility",
)


def is_from_python(given: Any) -> bool:
    return callable(given) or isinstance(given, np.ndarray | list)


def _is_by_axis(key: str, given: Any) -> bool:
    return key == _FORCE and (isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 1)


def _entries(key: str, given: Any) -> list[Any]:
    return list(given) if _is_by_axis(key, given) else [given]


def given_from_python(data: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the keys that hold arrays or functions."""
    tables = [(section, name) for section, name in FIELD_KEYS if isinstance(data.get(section), dict)]
    given = {f"{section}.{name}": data[section].get(name) for section, name in tables}
    return {key: value for key, value in given.items() if any(map(is_from_python, _entries(key, value)))}


def stand_ins(from_python: Mapping[str, Any]) -> dict[str, Any]:
    """What the schema sees in their place."""
    return {
        key: [1.0 if is_from_python(one) else one for one in given] if _is_by_axis(key, given) else 1.0
        for key, given in from_python.items()
    }


def loaded_field(
    field: Any, given: Any, earlier: Any, key: str, folder: Path, centres: Centres, end: float
) -> Any:
    if is_from_python(given):
        return fields.from_python(given, centres, key, end)
    if isinstance(field, FieldData) and field.function:
        raise InputError(f"{key} was a Python function of time. Give it again, from Python.")
    if isinstance(field, FieldData) and field.values is None:
        return fields.from_file(field, folder, centres, key, earlier)
    return field


def loaded(
    settings: Settings,
    from_python: Mapping[str, Any],
    folder: Path,
    centres: Centres,
    remembered: Settings | None,
) -> Settings:
    """With every file, array and function packed in."""
    for section, name in FIELD_KEYS:
        key, table = f"{section}.{name}", getattr(settings, section)
        field, earlier = getattr(table, name), remembered and getattr(getattr(remembered, section), name)
        own, *others = (_entries(key, one) for one in (field, from_python.get(key), earlier))
        each = [
            loaded_field(one, given, before, key, folder, centres, settings.time.end)
            for one, given, before in itertools.islice(itertools.zip_longest(own, *others), len(own))
        ]
        table = msgspec.structs.replace(table, **{name: tuple(each) if _is_by_axis(key, field) else each[0]})
        settings = msgspec.structs.replace(settings, **{section: table})
    read = [term.read_files(settings.fluid, folder, remembered and remembered.fluid) for term in TERMS]
    fluid = msgspec.structs.replace(settings.fluid, **{key: one[key] for one in read for key in one})
    return msgspec.structs.replace(settings, fluid=fluid)


def one_spelling(value: Any, key: str) -> Any:
    if isinstance(value, str):
        return "".join(value.split()).replace("**", "^")
    if isinstance(value, dict) and "values" in value:
        digest = hashlib.sha256(unpack(value["values"], key).tobytes()).hexdigest()
        return f"values with checksum {digest[:12]}"
    return value


def respelt(keys: Mapping[str, Any], axes: int) -> dict[str, Any]:
    """The fields and formulas among these values, each in one spelling."""
    found = {
        key: one_spelling(keys[key], key)
        for key in (*map(".".join, FIELD_KEYS), *_FORMULA_KEYS)
        if key in keys
    }
    for key in (key for key in keys if key.startswith("observables.")):
        found[key] = {name: one_spelling(one, key) for name, one in keys[key].items()}
    force = [one_spelling(one, _FORCE) for one in _entries(_FORCE, keys[_FORCE])]
    return found | {_FORCE: force * (axes // len(force)) if axes > 1 else force[0]}


def echoes(settings: Settings) -> dict[str, str]:
    """What was read for each key that names a file."""
    given = {f"{section}.{name}": getattr(getattr(settings, section), name) for section, name in FIELD_KEYS}
    if isinstance(force := given[_FORCE], tuple):
        given |= {f"{_FORCE}, {axis}": one for axis, one in zip(AXES, force, strict=False)}
    return {
        key: fields.echo(one, key) for key, one in given.items() if isinstance(one, FieldData) and one.file
    } | {f"fluid.{key}": echo for term in TERMS for key, echo in term.echoes(settings.fluid).items()}
