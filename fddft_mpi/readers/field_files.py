"""Fields from .csv, .txt, .npy and .h5 files, as values at the cell centres."""

from pathlib import Path
from typing import Any

import numpy as np

from fddft_mpi.errors import InputError, suggestion
from fddft_mpi.keys import AXES
from fddft_mpi.readers.arrays import Centres, as_field, interpolate
from fddft_mpi.readers.layouts import read_text_field

_TEXT, _HDF5 = (".csv", ".txt", ".tsv", ".dat"), (".h5", ".hdf5")


def _last_mean(file: Any, path: Path, centres: Centres) -> np.ndarray:
    if file.attrs["status"] != "complete":
        raise InputError(f"{path} is an unfinished run. Finish it first.")
    mean, points = file["density_mean"][-1], [file[name][:] for name in AXES if name in file]
    if len(points) != len(centres):
        raise InputError(f"{path} is a run in {len(points)} dimension(s). Give one in {len(centres)}.")
    # The outer cells of the earlier run reach half a cell beyond their centres.
    edges = [np.pad(x, 1, "reflect", reflect_type="odd") for x in points]
    points = [np.r_[e[:2].mean(), x, e[-2:].mean()] for x, e in zip(points, edges, strict=True)]
    return interpolate(points, np.pad(mean, 1, "edge"), centres, path)


def _from_hdf5(path: Path, dataset: str | None, centres: Centres) -> np.ndarray:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if dataset is None and "density_mean" in file and "format_version" in file.attrs:
            return _last_mean(file, path, centres)
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        if not names:
            raise InputError(f"{path} holds no datasets. Save the field in it as one.")
        if dataset is None and len(names) == 1:
            dataset = names[0]
        if dataset is None or dataset.strip("/") not in names:
            fault = 'name one with dataset = "..."' if dataset is None else f"it has no dataset {dataset}"
            raise InputError(f"{path}: {fault}. {suggestion(dataset or '', names[:30])}")
        return as_field(file[dataset][()], centres, f"{path}:{dataset}")


def _from_npy(path: Path, centres: Centres) -> np.ndarray:
    with path.open("rb") as file:
        return as_field(np.lib.format.read_array(file, allow_pickle=False), centres, path)


def read_field(path: Path, dataset: str | None, centres: Centres) -> np.ndarray:
    suffix = path.suffix.lower()
    if suffix not in (*_TEXT, *_HDF5, ".npy"):
        raise InputError(f"{path} is of an unknown kind. Use a .csv, .txt, .npy or .h5 file.")
    if dataset is not None and suffix not in _HDF5:
        raise InputError(f"{path} has no datasets. Remove the key dataset.")
    try:
        if suffix in _TEXT:
            return read_text_field(path, centres)
        return _from_hdf5(path, dataset, centres) if suffix in _HDF5 else _from_npy(path, centres)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways of refusing a damaged file
        raise InputError(
            f"{path} cannot be read as a {suffix} file of numbers ({error}). Save it again."
        ) from None
