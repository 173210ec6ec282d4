"""Fits arrays of values to the grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES

Centres = Sequence[np.ndarray]
_ROUNDING = 1e-3  # of a cell: how far printed coordinates may fall short of the grid


class Reading(NamedTuple):
    values: np.ndarray  # at the cell centres
    part: str  # of the file that they came from, in words


def size(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape)) or "a single number"


def as_field(values: Any, centres: Centres, source: object) -> np.ndarray:
    """An array of the grid's shape, or the reason why `values` is not one."""
    shape = tuple(map(len, centres))
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{source} has rows of different lengths. The grid is {size(shape)}.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {array.dtype} values. A field needs real numbers.")
    if np.ma.is_masked(values):
        raise InputError(f"{source} has masked values. Fill them in.")
    if np.squeeze(array).shape != tuple(n for n in shape if n > 1):
        raise InputError(
            f"{source} has the shape {size(array.shape)}, but the grid is {size(shape)}. "
            "Give one value for each cell, with x as the first axis."
        )
    with np.errstate(over="ignore"):
        return array.reshape(shape).astype(float)


def _slack(wanted: np.ndarray) -> float:
    return _ROUNDING * (np.ptp(wanted) / max(len(wanted) - 1, 1) or abs(wanted[0]))


def are_centres(given: np.ndarray, wanted: np.ndarray) -> bool:
    return len(given) == len(wanted) and bool((abs(given - wanted) <= _slack(wanted)).all())


def covers(given: np.ndarray, wanted: np.ndarray) -> bool:
    return bool(given[0] <= wanted[0] + _slack(wanted) and given[-1] >= wanted[-1] - _slack(wanted))


def to_outer_edges(points: Centres, values: np.ndarray) -> tuple[Centres, np.ndarray]:
    """The values are of bins, and the outer ones reach half a bin beyond their centres."""
    edges = [np.pad(x, 1, "reflect", reflect_type="odd") for x in points]
    wider = [np.r_[e[:2].mean(), x, e[-2:].mean()] for x, e in zip(points, edges, strict=True)]
    return wider, np.pad(values, 1, "edge")


def interpolate(points: Centres, values: np.ndarray, centres: Centres, source: object) -> np.ndarray:
    """Linearly along each axis, and never beyond the points."""
    for axis, (given, wanted) in enumerate(zip(points, centres, strict=True)):
        if not covers(given, wanted):
            raise InputError(
                f"{source} covers {AXES[axis]} from {given[0]:g} to {given[-1]:g}, but the cell centres run "
                f"from {wanted[0]:g} to {wanted[-1]:g}. Extend it, or change grid.origin or grid.length."
            )
        values = np.apply_along_axis(lambda line, g=given, w=wanted: np.interp(w, g, line), axis, values)
    return values
