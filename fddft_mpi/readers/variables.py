"""The variables of an HDF5 or netCDF file, with their dimensions, unpacked by netCDF's conventions."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fddft_mpi.errors import InputError

_CONVENTIONS = (
    "_FillValue",
    "missing_value",
    "valid_min",
    "valid_max",
    "valid_range",
    "scale_factor",
    "add_offset",
)
# What netCDF leaves where nothing was written. Bytes have no such value.
_NEVER_WRITTEN = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@dataclass(frozen=True, eq=False)
class Variable:
    name: str  # with its groups
    data: Any  # read by indexing
    attributes: Mapping[str, Any]
    dimensions: list[str]  # each is the name of its coordinates' variable, a mere name, or empty
    is_netcdf: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape or ()

    @property
    def is_numeric(self) -> bool:
        return self.data.dtype.kind in "biuf"

    def text(self, attribute: str) -> str:
        value = self.attributes.get(attribute, "")
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    def read(self) -> np.ndarray:
        """NaN where a value is missing."""
        packed = np.asarray(self.data[()])
        if not self.is_numeric:
            return packed
        stored = packed.dtype.newbyteorder("=")
        unsigned = stored.kind == "i" and self.text("_Unsigned").lower() == "true"

        def as_meant(values: Any) -> np.ndarray:
            array = np.ravel(values)
            if unsigned and array.dtype.kind == "i":
                return array.astype(stored).view(f"u{stored.itemsize}")
            return array.astype(stored) if stored.kind == "f" else array

        given = {name: self.attributes[name] for name in self.attributes if name in _CONVENTIONS}
        if self.is_netcdf and stored.str[1:] in _NEVER_WRITTEN:
            given.setdefault("_FillValue", _NEVER_WRITTEN[stored.str[1:]])
        values = as_meant(packed)
        missing = np.zeros(values.shape, bool)
        for name in given.keys() & {"_FillValue", "missing_value"}:
            missing |= np.isin(values, as_meant(given[name]))
        for name in given.keys() & {"valid_min", "valid_range"}:
            missing |= values < as_meant(given[name])[0]
        for name in given.keys() & {"valid_max", "valid_range"}:
            missing |= values > as_meant(given[name])[-1]
        values = np.where(missing, np.nan, values.astype(float))
        if "scale_factor" in given:
            values *= np.ravel(given["scale_factor"]).item()
        if "add_offset" in given:
            values += np.ravel(given["add_offset"]).item()
        return values.reshape(packed.shape)


def _dimension(dataset: Any, axis: int) -> str:
    dimension = dataset.dims[axis]
    if dataset.is_scale and dataset.ndim == 1:
        return dataset.name.lstrip("/")
    try:
        return dimension[0].name.lstrip("/") if len(dimension) else dimension.label
    except (RuntimeError, OSError, KeyError, ValueError, AttributeError):  # copied here without its scales
        return dimension.label


def hdf5_variables(file: Any, is_netcdf: bool) -> dict[str, Variable]:
    import h5py

    variables, is_netcdf = {}, is_netcdf or "_NCProperties" in file.attrs

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            dimensions = [_dimension(item, axis) for axis in range(len(item.shape or ()))]
            variable = Variable(name, item, item.attrs, dimensions, is_netcdf)
            # netCDF 4 stores a dimension without coordinates as a dataset of zeros.
            if not variable.text("NAME").startswith("This is a netCDF dimension but not a netCDF variable"):
                variables[name] = variable

    file.visititems(visit)
    return variables


def netcdf3_variables(path: Path) -> dict[str, Variable]:
    from scipy.io import netcdf_file

    with path.open("rb") as stream:
        if stream.peek(4).startswith(b"CDF\x05"):
            raise InputError(f"{path} is in netCDF's format CDF-5. Convert it with `nccopy -k nc4`.")
        with netcdf_file(stream, mmap=False) as file:
            return {
                name: Variable(name, one.data, one._attributes, list(one.dimensions), True)
                for name, one in file.variables.items()
            }
