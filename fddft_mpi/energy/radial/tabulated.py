"""A radial function from a file. Its numbers are packed into the case, which then needs the file no more."""

from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.keys import FieldData
from fddft_mpi.limits import LARGEST, SMALLEST
from fddft_mpi.readers.locating import locate
from fddft_mpi.readers.packing import pack, unpack
from fddft_mpi.readers.text import read_text


def _points(given: FieldData, key: str) -> np.ndarray:
    points = unpack(given.values or "", key)
    if not (points.ndim == 2 and len(points) == 2 and points.shape[1] > 1):
        raise InputError(f"{key}.values is damaged. Remove it, and give the table as a file.")
    if not (
        (np.abs(points) <= LARGEST).all() and points[0, 0] >= 0 and (np.diff(points[0]) > SMALLEST).all()
    ):
        raise InputError(
            f"{key}: the numbers of {given.file or 'its table'} must be below {LARGEST:g}, and its r more than "
            f"{SMALLEST:g} apart. Leave out the rows of a hard core, or use other units."
        )
    return points


def packed(given: FieldData, folder: Path, key: str, remembered: Any) -> FieldData:
    from fddft_mpi.readers.tables.radial import read_radial

    if given.values is None:
        path = locate(given, folder, key, remembered, "u.table")
        if isinstance(path, FieldData):
            return path
        try:
            points, part = read_radial(path, read_text(path), given.dataset, given.column)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        given = msgspec.structs.replace(given, read_as=part, values=pack(points + 0.0))  # −0 is 0
    _points(given, key)
    return given


def echo(given: FieldData, key: str) -> str:
    r, values = _points(given, key)
    below = f"{values[0]:.6g} below that, and " * bool(r[0])
    return (
        f"{', '.join(filter(None, [given.file, given.read_as]))}: {values.min():.6g} to {values.max():.6g} "
        f"at {len(r)} points from r = {r[0]:.6g} to {r[-1]:.6g}; {below}0 beyond"
    )


def _slopes(r: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of parabolas through three points, held within three times each secant, so that no cubic overshoots.

    SciPy's PCHIP has slopes that are 25% off beside a maximum, and particles would feel that as a force.
    """
    secants = np.pad(np.diff(values) / np.diff(r), 1, "edge")
    beside = 3 * np.array([secants[:-1], secants[1:]])
    slopes = np.gradient(values, r, edge_order=2 if len(r) > 2 else 1)
    return slopes.clip(beside.max(axis=0).clip(max=0), beside.min(axis=0).clip(min=0))


class Tabulated:
    """Cubics between the points, which never overshoot them; the first value below, and zero beyond."""

    def __init__(self, given: FieldData, key: str) -> None:
        self.r, self.values = _points(given, key)
        slopes, widths = _slopes(self.r, self.values), np.diff(self.r)
        rises, low, high = np.diff(self.values), slopes[:-1] * widths, slopes[1:] * widths
        self._cubics = np.array([low + high - 2 * rises, 3 * rises - 2 * low - high, low, self.values[:-1]])

    def __call__(self, r: np.ndarray) -> np.ndarray:
        within = np.clip(r, self.r[0], self.r[-1])
        piece = np.searchsorted(self.r[1:-1], within, "right")
        a, b, c, d = self._cubics[:, piece]
        past = (within - self.r[piece]) / (self.r[piece + 1] - self.r[piece])
        return np.where(r <= self.r[-1], ((a * past + b) * past + c) * past + d, 0.0)

    def starts_in_a_core(self, axes: int) -> bool:
        """Whether it rises towards its first point as fast as a power that could not be integrated."""
        (first, second), (higher, lower) = self.r[:2], self.values[:2]
        return bool(first > 0 and higher > 0 and lower <= higher * (first / second) ** axes)
