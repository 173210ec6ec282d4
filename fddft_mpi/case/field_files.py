"""Fields from .csv, .txt, .npy and .h5 files, as values at the cell centres."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fddft_mpi.case.schema import AXES
from fddft_mpi.case.tables import Table, read_tables
from fddft_mpi.errors import InputError, suggestion

Centres = Sequence[np.ndarray]
_ROUNDING = 1e-3  # of a cell: how far printed coordinates may fall short of the grid


def _size(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape)) or "a single number"


def as_field(values: Any, centres: Centres, source: object) -> np.ndarray:
    """An array of the grid's shape, or the reason why `values` is not one."""
    shape = tuple(map(len, centres))
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{source} has rows of different lengths. The grid is {_size(shape)}.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {array.dtype} values. A field needs real numbers.")
    if np.squeeze(array).shape != tuple(n for n in shape if n > 1):
        raise InputError(
            f"{source} has the shape {_size(array.shape)}, but the grid is {_size(shape)}. "
            "Give one value for each cell, with x as the first axis."
        )
    return array.reshape(shape).astype(float)


def _interpolate(points: Centres, values: np.ndarray, centres: Centres, path: Path) -> np.ndarray:
    for axis, (given, wanted) in enumerate(zip(points, centres, strict=True)):
        slack = _ROUNDING * (np.ptp(wanted) / max(len(wanted) - 1, 1) or abs(wanted[0]))
        if given[0] > wanted[0] + slack or given[-1] < wanted[-1] - slack:
            raise InputError(
                f"{path} covers {AXES[axis]} from {given[0]:g} to {given[-1]:g}, but the cell centres run from "
                f"{wanted[0]:g} to {wanted[-1]:g}. Extend the table, or change grid.origin or grid.length."
            )
        values = np.apply_along_axis(lambda line, g=given, w=wanted: np.interp(w, g, line), axis, values)
    return values


def _from_coordinates(table: Table, centres: Centres, path: Path) -> np.ndarray:
    axes = len(centres)
    order = list(range(axes + 1))
    if set(AXES[:axes]) < set(table.header):
        order = [table.header.index(name) for name in AXES[:axes]]
        order += [column for column in range(axes + 1) if column not in order]
    numbers = table.numbers[:, order]
    points, places = zip(
        *(np.unique(numbers[:, axis], return_inverse=True) for axis in range(axes)), strict=True
    )
    seen: dict[tuple[int, ...], int] = {}
    for line, place in zip(table.lines, zip(*places, strict=True), strict=True):
        if seen.setdefault(place, line) != line:
            raise InputError(f"{path}, line {line}: the point of line {seen[place]} comes again. Remove one.")
    shape = tuple(map(len, points))
    if len(seen) < math.prod(shape):
        gap = next(place for place in np.ndindex(shape) if place not in seen)
        where = ", ".join(f"{AXES[axis]} = {points[axis][index]:g}" for axis, index in enumerate(gap))
        line = seen[min(seen, key=lambda place: np.abs(np.subtract(place, gap)).sum())]
        raise InputError(
            f"{path}, near line {line}: no value for {where}. The points must fill a rectangular grid."
        )
    values = np.empty(shape)
    values[places] = numbers[:, axes]
    return _interpolate(points, values, centres, path)


def _from_text(path: Path, centres: Centres) -> np.ndarray:
    shape = tuple(map(len, centres))
    cells = math.prod(shape)
    readings, faults = [], []
    tables = read_tables(path)
    for table in tables:
        named = set(AXES[: len(shape)]) < set(table.header)
        if table.numbers.shape in {(cells, 1), (1, cells), (cells // shape[-1], shape[-1])} and not named:
            readings.append(table.numbers.reshape(shape))
        if table.numbers.shape[1] == len(shape) + 1:
            try:
                readings.append(_from_coordinates(table, centres, path))
            except InputError as fault:
                faults.append(fault)
    if len(readings) == 1:
        return readings[0]
    table = tables[0]
    if readings:
        raise InputError(
            f"{path}, line {table.lines[0]}: ambiguous; it reads both as values alone and as coordinates and "
            f"values. For coordinates add the header {','.join(AXES[: len(shape)])},value. For values alone, "
            "write one a line with decimal points."
        )
    raise (
        faults[0]
        if faults
        else InputError(
            f"{path}, lines {table.lines[0]} to {table.lines[-1]}: the table is {_size(table.numbers.shape)}, but the "
            f"grid is {_size(shape)}. Give one value for each cell, or {len(shape) + 1} columns of coordinates and values."
        )
    )


def _from_hdf5(path: Path, dataset: str | None, centres: Centres) -> np.ndarray:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if dataset is None and "density_mean" in file and "format_version" in file.attrs:
            if file.attrs["status"] != "complete":
                raise InputError(f"{path} is an unfinished run. Finish it first.")
            mean, points = file["density_mean"][-1], [file[name][:] for name in AXES if name in file]
            if len(points) != len(centres):
                raise InputError(f"{path} is a run in {len(points)} dimension(s), not {len(centres)}.")
            # The outer cells of the earlier run reach half a cell beyond their centres.
            edges = [np.pad(x, 1, "reflect", reflect_type="odd") for x in points]
            points = [np.r_[e[:2].mean(), x, e[-2:].mean()] for x, e in zip(points, edges, strict=True)]
            return _interpolate(points, np.pad(mean, 1, "edge"), centres, path)
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        if dataset is None and len(names) == 1:
            dataset = names[0]
        if dataset is None or dataset.strip("/") not in names:
            fault = 'name one with dataset = "..."' if dataset is None else f"it has no dataset {dataset}"
            raise InputError(f"{path}: {fault}. {suggestion(dataset or '', names[:30])}")
        return as_field(file[dataset][()], centres, f"{path}:{dataset}")


def read_field(path: Path, dataset: str | None, centres: Centres) -> np.ndarray:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".txt", ".tsv", ".dat", ".npy", ".h5", ".hdf5"):
        raise InputError(f"{path} is of an unknown kind. Use a .csv, .txt, .npy or .h5 file.")
    if dataset is not None and suffix not in (".h5", ".hdf5"):
        raise InputError(f"{path} has no datasets. Remove the key dataset.")
    try:
        if suffix == ".npy":
            return as_field(np.load(path, allow_pickle=False), centres, path)
        return _from_hdf5(path, dataset, centres) if suffix in (".h5", ".hdf5") else _from_text(path, centres)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways of refusing a damaged file
        raise InputError(
            f"{path} cannot be read as a {suffix} file of numbers ({error}). Save it again."
        ) from None
