"""VTK itself reads what `export` writes. It is large, so only `make validate` installs it: pip install vtk."""

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOHDF import vtkHDFReader

import fddft_mpi as fd
from tests.support.cases import make_case
from tests.workflows.export.files import GRIDS, OLD, REALIZATIONS, TIMES, telling_file, truth, unit_of


@pytest.fixture(autouse=True)
def without_complaints(capfd):
    yield
    assert "vtk" not in capfd.readouterr().err.replace(".vtkhdf", "")


def steps_of(path):
    """Each time, or None in a file without any, with its image."""
    reader = vtkHDFReader()
    assert reader.CanReadFile(str(path))
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or [None]:
        reader.Update() if time is None else reader.UpdateTimeStep(time)
        yield time, reader.GetOutput()


def centres_of(image, axes):
    centres = vtkCellCenters()
    centres.SetInputData(image)
    centres.Update()
    return dict(zip("xyz"[:axes], vtk_to_numpy(centres.GetOutput().GetPoints().GetData()).T, strict=False))


def arrays_of(data):
    return {data.GetArrayName(n): vtk_to_numpy(data.GetArray(n)) for n in range(data.GetNumberOfArrays())}


@pytest.mark.parametrize("grid", GRIDS)
def test_geometry_times_and_values(tmp_path, grid):
    source, unit, times = telling_file(tmp_path / "run.h5", grid), unit_of(grid), []
    cells, length, origin = map(np.atleast_1d, GRIDS[grid].values())
    for time, image in steps_of(fd.export(source, tmp_path / "out.vtkhdf")):
        assert (image.GetDataDimension(), image.GetNumberOfCells()) == (len(cells), cells.prod())
        bounds = np.reshape(image.GetBounds(), (3, 2))[: len(cells)]
        np.testing.assert_allclose(bounds, np.transpose([origin, origin + length]), rtol=1e-14)
        at = centres_of(image, len(cells))
        now = truth(unit, time=time, **at)
        expected = {
            "density_mean": now,
            "stationary_mean": truth(unit, **at),
            "trajectory_density_3": now + 3e4,
            "trajectory_density_4": now + 4e4,
            "current_mean": now[:, None] * [(a + 2) * (a < len(cells)) for a in range(3)],
        }
        found = arrays_of(image.GetCellData())
        assert found.keys() == expected.keys()
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-13, atol=1e-10)
        assert arrays_of(image.GetFieldData())["inside_mean"].tolist() == [1e3 * time]
        times.append(time)
    assert times == TIMES.tolist()


@pytest.mark.parametrize("grid", GRIDS)
def test_final_densities_and_fields_without_time(tmp_path, grid):
    source, unit, axes = telling_file(tmp_path / "run.h5", grid), unit_of(grid), np.size(GRIDS[grid]["cells"])
    steps = steps_of(fd.export(source, tmp_path / "ends.vtkhdf", "final_density"))
    for index, (step, image) in zip(REALIZATIONS, steps, strict=True):
        expected = truth(unit, realization=index, **centres_of(image, axes))
        np.testing.assert_allclose(arrays_of(image.GetCellData())["final_density"], expected, rtol=1e-13)
        assert step == index
    one_sample = telling_file(tmp_path / "one.h5", grid, TIMES[:1])
    for file, name in ((source, "stationary_mean"), (one_sample, "density_mean")):
        ((_, image),) = steps_of(fd.export(file, tmp_path / f"{name}.vtkhdf", name))
        expected = truth(unit, **centres_of(image, axes))
        np.testing.assert_allclose(arrays_of(image.GetCellData())[name], expected, rtol=1e-13, atol=1e-10)


def assert_holds(path, results, name):
    """The file's own coordinates must be where VTK puts the cells."""
    values, steps = results.to_xarray()[name], 0
    for time, image in steps_of(path):
        now = values.sel(time=time or 0.0) if "time" in values.dims else values
        at = centres_of(image, now.ndim)
        cells = [abs(results[axis] - at[axis][:, None]).argmin(axis=1) for axis in at]
        for axis, index in zip(at, cells, strict=True):
            np.testing.assert_allclose(at[axis], results[axis][index], rtol=1e-13, atol=1e-13)
        np.testing.assert_array_equal(arrays_of(image.GetCellData())[name], now.values[tuple(cells)])
        steps += 1
    assert steps == (np.count_nonzero(results["sample_count"]) if "time" in values.dims else 1)


@pytest.mark.parametrize("cells", [7, [5, 4], [5, 4, 3]])
def test_a_run(run, tmp_path, cells):
    results = run(make_case(cells=cells, origin=-2.5, density="1000 + 50*x", sample_every=0.3))
    assert_holds(fd.export(results, tmp_path / "out.vtkhdf"), results, "density_mean")


@pytest.mark.parametrize(
    "path", [path for path in OLD if "rare-partial" not in path.name], ids=lambda p: p.stem
)
def test_files_of_every_kind_and_version(tmp_path, path):
    results = fd.open_results(path)
    name = "density_mean" if "density_mean" in results else "nucleus_density"
    assert_holds(fd.export(results, tmp_path / "out.vtkhdf"), results, name)


def test_a_mixture_by_species(run, tmp_path):
    species = {"a": {"density": "1000 + 9*x"}, "b": {"density": "400 + 7*y"}}
    results = run(make_case(cells=[4, 3], species=species, step=0.05, currents=True, keep_trajectories=1))
    for sample, (_, image) in enumerate(steps_of(fd.export(results, tmp_path / "all.vtkhdf"))):
        cells, numbers = arrays_of(image.GetCellData()), arrays_of(image.GetFieldData())
        for index, name in enumerate(species):
            np.testing.assert_array_equal(
                cells[f"density_mean_{name}"], results["density_mean"][sample, index].T.ravel()
            )
            faces = results["current_y_mean"][sample, index]
            np.testing.assert_allclose(
                cells[f"current_mean_{name}"][:, 1], (faces[:, 1:] + faces[:, :-1]).T.ravel() / 2
            )
            assert numbers[f"particles_mean_{name}"] == results["particles_mean"][sample, index]
    assert sample == len(results["time"]) - 1
    ends = steps_of(fd.export(results, tmp_path / "ends.vtkhdf", "final_density"))
    shown = [arrays_of(image.GetCellData())["final_density_b"].copy() for _, image in ends]
    np.testing.assert_array_equal(shown, results["final_density"][1].swapaxes(1, 2).reshape(16, -1))
