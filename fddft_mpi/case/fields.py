"""Fields: numbers, expressions, files, arrays and functions, all taken at the cell centres.

Files, arrays and functions of space are packed into the case itself, so that it needs nothing beside it.
"""

import hashlib
import inspect
import math
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from fddft_mpi.domain.fields import FieldFunction, call, coordinates, refuse_cells, require_finite
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import Expression, parse
from fddft_mpi.keys import AXES, Field, FieldData
from fddft_mpi.readers.arrays import Centres, as_field, size
from fddft_mpi.readers.field_files import read_field
from fddft_mpi.readers.locating import locate
from fddft_mpi.readers.packing import pack, unpack


def takes_time(function: FieldFunction) -> bool:
    try:
        return "t" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def from_python(given: Any, centres: Centres, key: str, end: float) -> FieldData:
    """An array or a function. A function of time is known by its values at a few moments."""
    if callable(given) and takes_time(given):
        if key != "fluid.potential":
            if key == "fluid.force":
                raise InputError(f"{key} takes no function of time. Write it as an expression of t.")
            raise InputError(f"{key} cannot depend on time. Remove the argument t.")
        moments = [call(given, centres, key, t=end * share) for share in (0, 0.137, 0.618, 1)]
        with np.errstate(all="ignore"):
            rounded = np.array(moments, np.float32)
        return FieldData(function=hashlib.sha256(rounded.tobytes()).hexdigest()[:16])
    return FieldData(
        values=pack(call(given, centres, key) if callable(given) else as_field(given, centres, key))
    )


def from_file(
    field: FieldData, folder: Path, centres: Centres, key: str, remembered: Field | None
) -> FieldData:
    path = locate(field, folder, key, remembered, "values.csv")
    if isinstance(path, FieldData):
        return path
    try:
        reading = read_field(path, centres, field.dataset, field.column)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return msgspec.structs.replace(field, read_as=reading.part, values=pack(reading.values))


def _source(field: FieldData) -> str:
    return ", ".join(filter(None, [field.file, field.read_as or field.dataset]))


def echo(field: FieldData, key: str) -> str:
    """Where the values came from, and their range, for the user to recognise."""
    values = unpack(field.values or "", key)
    present = values[~np.isnan(values)]
    extent = f"{present.min():.6g} to {present.max():.6g}" if present.size else "no values"
    missing = f", missing in {values.size - present.size} cell(s)" * (present.size < values.size)
    return f"{_source(field)}: {extent}{missing}"


def require_present(field: Field, solid: np.ndarray | bool, centres: Centres, key: str) -> None:
    """A file may leave out the values of solid cells."""
    if isinstance(field, FieldData) and field.file:
        values = values_of(field, centres, key)
        cause = f": {field.file} has a missing value or a fill value there. Fill it in."
        refuse_cells(np.isnan(values) & np.logical_not(solid), values, centres, key, cause)


def parse_temperature(text: str | float) -> Expression:
    return parse(text, "fluid.temperature", ["t"])


def parse_potential(text: str | float, axes: int, temperature: Expression | float) -> Expression:
    return parse(text, "fluid.potential", [*AXES[:axes], "t"], inf=math.inf, T=temperature)


def evaluate(field: Field, centres: Centres, key: str) -> np.ndarray:
    """A field that does not depend on time."""
    require_present(field, False, centres, key)
    values = values_of(field, centres, key)
    require_finite(values, centres, key)
    return values


def values_of(field: Field, centres: Centres, key: str, **constants: float) -> np.ndarray:
    """Finite or not."""
    if isinstance(field, FieldData):
        values, shape = unpack(field.values or "", key), tuple(map(len, centres))
        if values.shape != shape:
            raise InputError(
                f"{key} holds {size(values.shape)} values, but grid.cells is {size(shape)}. "
                "Give the field again."
            )
        return values
    return parse(field, key, AXES[: len(centres)], **constants)(**coordinates(centres))
