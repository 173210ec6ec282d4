"""An array's axes are known by their names and coordinates, in HDF5 and in netCDF 3 and 4."""

import h5py
import numpy as np
import pytest
import xarray as xr

from fddft_mpi import InputError
from fddft_mpi.readers.field_files import read_field

X, Y = np.array([1.0, 3, 5]), np.array([0.5, 1.5, 2.5])


def plane(x, y):
    return np.add.outer(x, 10 * y)


FIELD = xr.DataArray(plane(X, Y), {"x": X, "y": Y}, name="rho")
FINER = xr.DataArray(
    plane(np.r_[6, 2, 0], np.r_[0, 1, 2.2, 3]), {"x": [6, 2, 0], "y": [0, 1, 2.2, 3]}, name="rho"
)
PACKED = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 3.0, "_FillValue": -99}


@pytest.fixture(params=["h5netcdf", "scipy"])
def through_netcdf(request, tmp_path):
    def read(data, dataset=None, centres=(X, Y), **encoding):
        data.to_netcdf(tmp_path / "field.nc", engine=request.param, encoding=encoding)
        return read_field(tmp_path / "field.nc", centres, dataset).values

    return read


@pytest.fixture
def through_hdf5(tmp_path):
    def read(centres=(X, Y), attributes=None, name="field.h5", **datasets):
        with h5py.File(tmp_path / name, "w") as file:
            file.update(datasets)
            file["rho"].attrs.update(attributes or {})
        return read_field(tmp_path / name, centres).values

    return read


@pytest.mark.parametrize(
    "data",
    [
        FIELD,
        FIELD.T,
        FIELD.T[::-1, [1, 2, 0]],
        FIELD.T.drop_vars(["x", "y"]),
        FIELD.T.rename(x="X", y="z"),
        FIELD.T.rename(y="r"),
        FIELD.T.rename(x="lon", y="lat"),
        FIELD.rename(x="a", y="b")[::-1],
        FIELD.T.assign_coords(x=("x", X, {"axis": "X"}), y=("y", Y, {"axis": "Y"})).rename(x="b", y="a"),
        FIELD.T[::-1].swap_dims(x="i", y="j"),
        FIELD.T.expand_dims(time=[4.0]).assign_coords(temperature=1.5),
        FIELD.assign_coords(x=(X + 1e-7).astype("f4")),
        FIELD.assign_coords(x=("x", X, {"bounds": "edges"}))
        .to_dataset()
        .assign(edges=(("x", "n"), np.c_[X - 1, X + 1])),
        FINER.T,
    ],
)
def test_axes(through_netcdf, data):
    np.testing.assert_allclose(through_netcdf(data), FIELD, rtol=1e-15)


def test_packed_values_and_coordinates(through_netcdf):
    assert np.array_equal(through_netcdf(FIELD.T[::-1], rho=PACKED, y=PACKED), FIELD)


@pytest.mark.parametrize(
    "encoding", [PACKED, {"_FillValue": 1e20, "dtype": "f4"}, {"missing_value": -1.0, "_FillValue": None}]
)
def test_fill_values_are_missing(through_netcdf, encoding):
    holed = FIELD.where(FIELD != 18)
    assert np.array_equal(through_netcdf(holed, rho=encoding), holed, equal_nan=True)


def test_a_fill_value_spoils_only_the_cells_that_need_it(through_netcdf):
    values = through_netcdf(FINER.where(FINER != 36), rho={"_FillValue": -1.0})
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 2], [2, 2]]


@pytest.mark.parametrize(
    ("stored", "attributes", "meant"),
    [
        (np.int8([1, -56, -1]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [1, 200, np.nan]),
        (np.int16([1, 5, 9]), {"valid_range": [2, 8], "scale_factor": 2.0}, [np.nan, 10, np.nan]),
        (np.int16([1, 5, 9]), {"valid_min": 2, "missing_value": [7, 9]}, [np.nan, 5, np.nan]),
        (np.int16([1, 5, -32767]), {}, [1, 5, np.nan]),
        (np.float32([1, 5, 9.96921e36]), {}, [1, 5, np.nan]),
        (np.float32([1, 5, -9.9]), {"missing_value": -9.9}, [1, 5, np.nan]),
    ],
)
def test_conventions_of_netcdf(through_hdf5, stored, attributes, meant):
    assert np.array_equal(through_hdf5([X], attributes, "field.nc", rho=stored), meant, equal_nan=True)


def test_several_fields(through_netcdf):
    both = xr.Dataset({"rho": FIELD.T, "error": FIELD / 9})
    assert np.array_equal(through_netcdf(both, "rho"), FIELD)
    with pytest.raises(InputError, match=r"Choose from (rho, error|error, rho)\."):
        through_netcdf(both)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FIELD.rename(y="time"), "has the dimensions x, time"),
        (FIELD.expand_dims(t=[0, 1]), "shape 2 × 3 × 3, along t, x, y"),
        (FIELD.assign_coords(x=X - 1), "covers x from 0 to 4"),
        (FIELD.assign_coords(x=[1, 1, 5]), "coordinates x repeat"),
        (FINER.drop_vars("y"), "shape 3 × 4"),
    ],
)
def test_refusals(through_netcdf, data, message):
    with pytest.raises(InputError, match=message):
        through_netcdf(data)


def test_a_profile_along_z_and_a_grid_one_cell_thick(through_netcdf):
    line = FIELD[::-1, 0].drop_vars("y")
    assert through_netcdf(line.rename(x="z"), centres=[X]).tolist() == [6, 8, 10]
    assert through_netcdf(line, centres=[X, Y[:1]]).tolist() == [[6], [8], [10]]


def test_coordinates_that_only_lie_beside_the_field(through_hdf5):
    assert np.array_equal(through_hdf5(x=X[::-1], y=Y, rho=plane(X[::-1], Y)), FIELD)
    assert np.array_equal(through_hdf5((X, Y[:2]), x=X, y=Y[:2], rho=plane(X, Y[:2]).T), FIELD[:, :2])
    assert np.array_equal(through_hdf5(x=[0, 2, 4, 6], y=[0, 1, 2, 3], rho=FIELD.values), FIELD)
    x, y = np.meshgrid(X, Y)
    assert np.array_equal(through_hdf5(X=x, Y=y, rho=x + 10 * y), FIELD)


def test_other_datasets_do_not_pass_for_coordinates(through_hdf5):
    assert through_hdf5([X], height=[5, 1, 3], rho=[6, 8, 10]).tolist() == [6, 8, 10]
    assert np.array_equal(through_hdf5(x=X[::-1], r=np.arange(9), rho=plane(X[::-1], Y)), FIELD)


def test_a_dataset_copied_without_its_scales(tmp_path):
    FIELD.to_netcdf(tmp_path / "whole.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "whole.nc") as whole, h5py.File(tmp_path / "part.h5", "w") as part:
        whole.copy("rho", part)
    assert np.array_equal(read_field(tmp_path / "part.h5", [X, Y]).values, FIELD)


def test_labels_of_hdf5(tmp_path):
    with h5py.File(tmp_path / "field.h5", "w") as file:
        file["fields/rho"] = FIELD.T
        file["fields/rho"].dims[0].label, file["fields/rho"].dims[1].label = "yx"
    values, part = read_field(tmp_path / "field.h5", [X, Y])
    assert np.array_equal(values, FIELD)
    assert part == "dataset fields/rho, x from dimension 2 (x), y from dimension 1 (y)"


@pytest.mark.parametrize(
    ("data", "message"), [(b"CDF\x05" + bytes(60), "nccopy"), (b"CDF\x01\0\0", "Save it again")]
)
def test_files_that_cannot_be_opened(tmp_path, data, message):
    (tmp_path / "field.nc").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_field(tmp_path / "field.nc", [X])
