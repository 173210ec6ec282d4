"""Fields from tables and from .npy, HDF5 and netCDF files, as values at the cell centres."""

from pathlib import Path
from typing import Any

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.readers.arrays import Centres, Reading, as_field, interpolate, to_outer_edges
from fddft_mpi.readers.text import read_text

_NETCDF = (".nc", ".nc3", ".nc4", ".cdf")
_DATASETS = (".h5", ".hdf5", ".hdf", *_NETCDF)
# LAMMPS and PLUMED leave the name to the user, so any other file is taken as a table.
_UNKNOWN = (".xlsx", ".xls", ".ods", ".npz", ".mat", ".json", ".toml", ".xml", ".vtk", ".gz", ".zip")


def _last_mean(file: Any, path: Path, centres: Centres) -> Reading:
    if file.attrs["status"] != "complete":
        raise InputError(f"{path} is an unfinished run. Finish it first.")
    mean, points = file["density_mean"][-1], [file[name][:] for name in AXES if name in file]
    if len(points) != len(centres):
        raise InputError(f"{path} is a run in {len(points)} dimension(s). Give one in {len(centres)}.")
    return Reading(interpolate(*to_outer_edges(points, mean), centres, path), "the last density_mean")


def _from_datasets(path: Path, dataset: str | None, centres: Centres) -> Reading:
    import h5py

    from fddft_mpi.readers.datasets import read_dataset
    from fddft_mpi.readers.variables import hdf5_variables, netcdf3_variables

    with path.open("rb") as stream:
        if stream.read(3) == b"CDF":
            return read_dataset(path, netcdf3_variables(path), dataset, centres)
    with h5py.File(path, "r", locking=False) as file:
        if dataset is None and "density_mean" in file and "format_version" in file.attrs:
            return _last_mean(file, path, centres)
        return read_dataset(path, hdf5_variables(file, path.suffix.lower() in _NETCDF), dataset, centres)


def _from_npy(path: Path, centres: Centres) -> Reading:
    with path.open("rb") as file:
        return Reading(
            as_field(np.lib.format.read_array(file, allow_pickle=False), centres, path), "its array"
        )


def read_field(
    path: Path, centres: Centres, dataset: str | None = None, column: str | int | None = None
) -> Reading:
    suffix = path.suffix.lower()
    if suffix in _UNKNOWN:
        raise InputError(
            f"{path} is of an unknown kind. Save it as a table such as .csv, or as .npy, .h5 or .nc."
        )
    if dataset is not None and suffix not in _DATASETS:
        raise InputError(f"{path} has no datasets. Remove the key dataset; in a table, the key is column.")
    if suffix not in (*_DATASETS, ".npy"):
        from fddft_mpi.readers.tables.layouts import read_table

        return read_table(path, read_text(path), column, centres)
    if column is not None:
        raise InputError(
            f"{path} has no columns. Remove the key column; in HDF5 and netCDF, the key is dataset."
        )
    try:
        return _from_npy(path, centres) if suffix == ".npy" else _from_datasets(path, dataset, centres)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways of refusing a damaged file
        raise InputError(
            f"{path} cannot be read as a {suffix} file of numbers ({error}). Save it again."
        ) from None
