"""The keys of a case that take fields: how they are loaded, compared and echoed."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from fddft_mpi.case import fields
from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.terms import TERMS
from fddft_mpi.errors import InputError
from fddft_mpi.keys import FieldData
from fddft_mpi.readers.arrays import Centres
from fddft_mpi.readers.packing import unpack

FIELD_KEYS = (("grid", "solid"), ("fluid", "diffusion"), ("fluid", "potential"), ("initial", "density"))
_FORMULA_KEYS = ("fluid.excess", "fluid.kernel", "fluid.pair_potential", "fluid.g")


def given_from_python(data: Mapping[str, Any]) -> dict[str, Any]:
    """The arrays and functions of a case, by key."""
    return {
        f"{section}.{name}": given
        for section, name in FIELD_KEYS
        if isinstance(data.get(section), dict)
        and (callable(given := data[section].get(name)) or isinstance(given, np.ndarray | list))
    }


def stand_ins(from_python: Mapping[str, Any]) -> dict[str, Any]:
    """What the schema sees in their place."""
    return dict.fromkeys(from_python, 1.0)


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
        field = getattr(table, name)
        if key in from_python:
            field = fields.from_python(from_python[key], centres, key, settings.time.end)
        elif isinstance(field, FieldData) and field.function:
            raise InputError(f"{key} was a Python function of time. Give it again, from Python.")
        elif isinstance(field, FieldData) and field.values is None:
            earlier = getattr(getattr(remembered, section), name) if remembered else None
            field = fields.from_file(field, folder, centres, key, earlier)
        table = msgspec.structs.replace(table, **{name: field})
        settings = msgspec.structs.replace(settings, **{section: table})
    read = [term.read_files(settings.fluid, folder, remembered and remembered.fluid) for term in TERMS]
    fluid = msgspec.structs.replace(settings.fluid, **{key: one[key] for one in read for key in one})
    return msgspec.structs.replace(settings, fluid=fluid)


def _terse(formula: str) -> str:
    return "".join(formula.split()).replace("**", "^")


def respelt(keys: Mapping[str, Any], axes: int) -> dict[str, Any]:
    """The fields and formulas among these values, each in one spelling."""
    force = keys["fluid.force"] if isinstance(keys["fluid.force"], list) else [keys["fluid.force"]] * axes
    found = {"fluid.force": force if axes > 1 else force[0]}
    for key in (*map(".".join, FIELD_KEYS), *_FORMULA_KEYS):
        if isinstance(keys.get(key), str):
            found[key] = _terse(keys[key])
        elif isinstance(keys.get(key), dict) and "values" in keys[key]:
            digest = hashlib.sha256(unpack(keys[key]["values"], key).tobytes()).hexdigest()
            found[key] = f"values with checksum {digest[:12]}"
    for key in (key for key in keys if key.startswith("observables.")):
        found[key] = {name: _terse(one) if isinstance(one, str) else one for name, one in keys[key].items()}
    return found


def echoes(settings: Settings) -> dict[str, str]:
    """What was read for each key that names a file."""
    given = {f"{section}.{name}": getattr(getattr(settings, section), name) for section, name in FIELD_KEYS}
    return {
        key: fields.echo(one, key) for key, one in given.items() if isinstance(one, FieldData) and one.file
    } | {f"fluid.{key}": echo for term in TERMS for key, echo in term.echoes(settings.fluid).items()}
