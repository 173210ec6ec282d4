"""Fields: numbers, expressions, files, arrays and functions, all taken at the cell centres.

Files, arrays and functions of space are packed into the case itself, so that it needs nothing beside it.
"""

import base64
import hashlib
import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fddft_mpi.case.expressions import parse
from fddft_mpi.case.field_files import Centres, as_field, read_field
from fddft_mpi.case.schema import AXES, Field, FieldData
from fddft_mpi.errors import InputError

FieldFunction = Callable[..., Any]


def pack(values: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values, "<f8").tobytes())).decode()


def unpack(packed: str, key: str) -> np.ndarray:
    try:
        return np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<f8").astype(float)
    except (ValueError, zlib.error):
        raise InputError(f"{key}.values is damaged. Remove it, and give the field as a file.") from None


def coordinates(centres: Centres) -> dict[str, np.ndarray]:
    return dict(zip(AXES, np.meshgrid(*centres, indexing="ij"), strict=False))


def takes_time(function: FieldFunction) -> bool:
    try:
        return "t" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def call(function: FieldFunction, centres: Centres, key: str, **time: float) -> np.ndarray:
    """The user's function of x[, y[, z]] on the whole grid."""
    mesh = list(coordinates(centres).values())
    try:
        values = function(*mesh, **time)
    except Exception as error:
        raise InputError(
            f"{key}: the function raised {error!r}. It is called with {len(mesh)} array(s) of coordinates."
        ) from error
    return as_field(np.full(mesh[0].shape, values) if np.isscalar(values) else values, centres, key)


def require_finite(values: np.ndarray, centres: Centres, key: str, when: str = "") -> None:
    refuse_cells(~np.isfinite(values), values, centres, key, f"{when}. It must be finite in every cell.")


def refuse_cells(faulty: np.ndarray, values: np.ndarray, centres: Centres, key: str, rest: str) -> None:
    if faulty.any():
        cell = tuple(np.argwhere(faulty)[0])
        place = ", ".join(f"{AXES[axis]} = {centres[axis][index]:g}" for axis, index in enumerate(cell))
        raise InputError(f"{key} is {values[cell]:g} at {place}{rest}")


def from_python(given: Any, centres: Centres, key: str, end: float) -> FieldData:
    """An array or a function. A function of time is known by its values at a few moments."""
    if callable(given) and takes_time(given):
        if key != "fluid.potential":
            raise InputError(f"{key} cannot depend on time. Remove the argument t.")
        moments = [call(given, centres, key, t=end * share) for share in (0, 0.137, 0.618, 1)]
        return FieldData(function=hashlib.sha256(np.float32(moments).tobytes()).hexdigest()[:16])
    return FieldData(
        values=pack(call(given, centres, key) if callable(given) else as_field(given, centres, key))
    )


def from_file(
    field: FieldData, folder: Path, centres: Centres, key: str, remembered: Field | None
) -> FieldData:
    """`remembered` stands in for a file that is gone, if it came from a file of that name."""
    if field.file is None:
        raise InputError(f'{key} needs a file, as in {{ file = "values.csv" }}.')
    path = folder / Path(field.file).expanduser()
    if not path.exists():
        if isinstance(remembered, FieldData) and (remembered.file, remembered.dataset) == (
            field.file,
            field.dataset,
        ):
            return remembered
        raise InputError(f"{key}: there is no file {path}. File names are relative to the case file.")
    try:
        values = read_field(path, field.dataset, centres)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return FieldData(file=field.file, dataset=field.dataset, values=pack(values))


def evaluate(field: Field, centres: Centres, key: str) -> np.ndarray:
    """A field that does not depend on time."""
    if isinstance(field, FieldData):
        flat, shape = unpack(field.values or "", key), tuple(map(len, centres))
        if flat.size != np.prod(shape):
            raise InputError(
                f"{key} holds {flat.size} values, which do not fit grid.cells. Give the field again."
            )
        values = flat.reshape(shape)
    else:
        values = parse(field, key, AXES[: len(centres)])(**coordinates(centres))
    require_finite(values, centres, key)
    return values
