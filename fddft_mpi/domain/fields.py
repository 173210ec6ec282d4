"""Values at the cell centres, and messages that name the cell where one is wrong."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.limits import LARGEST
from fddft_mpi.readers.arrays import Centres, as_field

FieldFunction = Callable[..., Any]


def coordinates(centres: Centres) -> dict[str, np.ndarray]:
    return dict(zip(AXES, np.meshgrid(*centres, indexing="ij"), strict=False))


def call(function: FieldFunction, centres: Centres, key: str, **time: float) -> np.ndarray:
    """The user's function of x[, y[, z]] on the whole grid."""
    mesh = list(coordinates(centres).values())
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused later, with its place
            values = function(*mesh, **time)
    except Exception as error:
        raise InputError(
            f"{key}: the function raised {error!r}. It is called with {len(mesh)} array(s) of coordinates."
        ) from error
    uniform = np.isscalar(values) or getattr(values, "shape", None) == ()
    return as_field(np.full(mesh[0].shape, values) if uniform else values, centres, key)


def require_finite(values: np.ndarray, centres: Centres, key: str, when: str = "") -> None:
    refuse_cells(~np.isfinite(values), values, centres, key, f"{when}. It must be finite in every cell.")
    refuse_cells(np.abs(values) > LARGEST, values, centres, key, f"{when}. Keep its size below {LARGEST:g}.")


def refuse_cells(faulty: np.ndarray, values: np.ndarray, centres: Centres, key: str, rest: str) -> None:
    if faulty.any():
        cell = tuple(np.argwhere(faulty)[0])
        place = ", ".join(f"{AXES[axis]} = {centres[axis][index]:g}" for axis, index in enumerate(cell))
        raise InputError(f"{key} is {values[cell]:g} at {place}{rest}")


def require_finite_energy(values: np.ndarray, centres: Centres, key: str) -> None:
    remedy = " (its value or slope at the initial density). It must be finite in every cell."
    refuse_cells(~np.isfinite(values), values, centres, key, remedy)
