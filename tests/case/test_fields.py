"""Fields from binary files and from Python, and how a case keeps them."""

import h5py
import numpy as np
import pytest
import tomli_w

from fddft_mpi import InputError, load_case
from fddft_mpi.case.case import differences, fields_from_files, identity, to_toml
from fddft_mpi.case.loading import read_case, stored_settings
from fddft_mpi.case.presets import preset_names
from fddft_mpi.engines.registry import make_plan

VALUES = np.arange(1.0, 9.0).reshape(2, 4)
X, Y = np.meshgrid([0.5, 1.5], [0.5, 1.5, 2.5, 3.5], indexing="ij")


def sections(density):
    return {"grid": {"cells": [2, 4], "length": [2, 4]}, "initial": {"density": density}, "time": {"end": 1}}


def model(case):
    return make_plan(case.settings, case.potential_function).model


def initial(density):
    return model(load_case(sections(density))).initial


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", VALUES)


def earlier_run(status="complete", **coordinates):
    with h5py.File("run.h5", "w") as file:
        file.attrs.update(format_version=1, status=status)
        file.update(coordinates, density_mean=np.stack([0 * VALUES, VALUES]))
    return {"file": "run.h5"}


@pytest.mark.parametrize("saved", [VALUES, np.asfortranarray(VALUES), VALUES.astype(">i2"), VALUES[None]])
def test_npy(saved):
    np.save("b.npy", saved)
    assert np.array_equal(initial({"file": "b.npy"}), VALUES)


@pytest.mark.parametrize(
    ("saved", "message"),
    [(VALUES.T, "shape 4 × 2"), (VALUES * 1j, "real numbers"), (VALUES.astype(object), "cannot be read")],
)
def test_bad_npy(saved, message):
    np.save("b.npy", saved)
    with pytest.raises(InputError, match=f"initial.density: .*{message}"):
        initial({"file": "b.npy"})


@pytest.mark.parametrize("name", ["b.npy", "b.h5", "b.xlsx"])
def test_file_of_another_kind(name, tmp_path):
    (tmp_path / name).write_text("1\n2\n")
    with pytest.raises(InputError, match=r"Save it again|unknown kind"):
        initial({"file": name})


def test_hdf5_datasets():
    with h5py.File("b.h5", "w") as file:
        file["fields/rho"] = VALUES
    assert np.array_equal(initial({"file": "b.h5"}), VALUES)
    with h5py.File("b.h5", "a") as file:
        file["other"] = 2 * VALUES
    assert np.array_equal(initial({"file": "b.h5", "dataset": "/other"}), 2 * VALUES)
    with pytest.raises(InputError, match="name one with dataset"):
        initial({"file": "b.h5"})
    with pytest.raises(InputError, match="Did you mean other"):
        initial({"file": "b.h5", "dataset": "othr"})


def test_last_mean_of_an_earlier_run():
    case = load_case(sections(earlier_run(x=X[:, 0], y=Y[0])))
    assert np.array_equal(model(case).initial, VALUES)
    finer = model(case.replace({"grid.cells": [2, 8]})).initial
    assert finer[0].tolist() == [1, 1.25, 1.75, 2.25, 2.75, 3.25, 3.75, 4]
    with pytest.raises(InputError, match="covers y from 0 to 4"):
        case.replace({"grid.length": [2, 8]})
    with pytest.raises(InputError, match="run in 2 dimension"):
        case.replace({"grid": {"cells": 2, "length": 2}})
    with pytest.raises(InputError, match="unfinished"):
        initial(earlier_run("partial", x=X[:, 0], y=Y[0]))


@pytest.mark.parametrize("given", [X + 2 * Y, (X + 2 * Y).tolist(), lambda x, y: x + 2 * y, "x + 2*y"])
def test_arrays_and_functions(given):
    assert np.array_equal(initial(given), X + 2 * Y)


@pytest.mark.parametrize("uniform", [2, np.float32(2), lambda x, y: 2, lambda x, y: np.array(2.0)])
def test_uniform_fields(uniform):
    assert np.array_equal(initial(uniform), np.full((2, 4), 2.0))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (VALUES.ravel(), "shape 8, but the grid is 2 × 4"),
        ([[1, 2], [3]], "different lengths"),
        (np.ma.masked_less(VALUES, 2), "masked"),
        (-VALUES, "cannot be negative"),
        (lambda x, y: np.log(x - 1), "nan at x = 0.5, y = 0.5"),
        (lambda x: x, "called with 2 array"),
        (lambda x, y: None, "real numbers"),
        (lambda x, y, t: x, "cannot depend on time"),
        ({"file": "gone.csv"}, "no file"),
        ({"file": "~no such user/" + "a" * 300}, "no file"),
        ({"file": "a.npy", "dataset": "b"}, "Remove the key dataset"),
        ({"file": "a.npy", "column": 2}, "Remove the key column"),
        ({"file": "a.csv", "column": 0}, "at least 1"),
        ({"values": "abc"}, "damaged"),
        ({}, "needs a file"),
    ],
)
def test_bad_fields(given, message):
    with pytest.raises(InputError, match=f"initial.density.*{message}"):
        initial(given)


def test_function_of_time():
    one, same, other = (
        load_case(sections(1)).replace({"fluid.potential": lambda x, y, t, speed=speed: x - speed * t})
        for speed in (1, 1, 2)
    )
    assert np.array_equal(model(one).potential.at(0.25), X - 0.25)
    assert not differences(one.settings, same.settings)
    assert len(differences(one.settings, other.settings)) == 1


def test_case_keeps_its_own_copy_of_an_array():
    array = VALUES.copy()
    case = load_case(sections(array))
    array[:] = 0
    assert np.array_equal(model(case.replace({"time.end": 2})).initial, VALUES)


@pytest.mark.parametrize(
    "source",
    [
        *preset_names(),
        sections(VALUES) | {"fluid": {"potential": {"file": "a.npy"}, "force": [0, 1]}},
        sections("reservoir") | {"boundary": {"x": {"chemical_potential": -1}}},
        sections(1) | {"fluid": {"model": "custom", "excess": "rho^2", "ideal": False}},
        sections(1) | {"scheme": {"flux": "hybrid", "threshold": np.inf}},
    ],
)
def test_stored_case_is_the_same_case(source):
    resolved = make_plan(load_case(source).settings).settings
    again = make_plan(stored_settings({"case": to_toml(resolved), "format_version": 2}, "stored")).settings
    assert identity(again) == identity(resolved)


def test_spelling_does_not_make_another_case():
    case = load_case(sections("x**2 + 1"))
    respelt = {"initial.density": "x^2+1", "grid.origin": [0, 0], "boundary.y": "periodic"}
    harmless = {"ensemble.trajectories": 5, "output.checkpoint_every": 1}
    assert not differences(case.settings, case.replace(respelt | harmless).settings)
    assert differences(case.settings, case.replace({"time.end": 2}).settings) == ["time.end: 1.0, not 2.0"]


def test_a_file_is_known_by_its_values():
    before = load_case(sections({"file": "a.npy"})).settings
    np.savetxt("renamed.txt", VALUES)
    assert not differences(before, load_case(sections({"file": "renamed.txt"})).settings)
    np.save("a.npy", VALUES + 1e-9)
    (line,) = differences(before, read_case(sections({"file": "a.npy"}), {}, before).settings)
    assert line.startswith('initial.density: "values with checksum')


def test_a_missing_file_is_remembered_for_its_name_and_grid(tmp_path):
    source = sections({"file": "a.npy"})
    before = load_case(source).settings
    (tmp_path / "a.npy").unlink()
    assert np.array_equal(model(read_case(source, {}, before)).initial, VALUES)
    for changes in ({"initial.density.file": "b.npy"}, {"grid.origin": 1}):
        with pytest.raises(InputError, match="no file"):
            read_case(source, changes, before)


def test_case_inside_a_results_file(tmp_path):
    with h5py.File("run.h5", "w") as file:
        file.attrs["case"] = load_case(sections({"file": "a.npy"})).to_toml()
    (tmp_path / "a.npy").unlink()
    np.save("b.npy", 2 * VALUES)
    case = load_case("run.h5")
    assert np.array_equal(model(case).initial, VALUES)
    assert np.array_equal(model(case.replace({"initial.density.file": "b.npy"})).initial, 2 * VALUES)
    with pytest.raises(InputError, match="holds 2 × 4 values"):
        model(case.replace({"grid.cells": [4, 2]}))


def two_fields(folder):
    np.savetxt(
        folder / "b.csv", np.c_[Y.ravel(), X.ravel(), VALUES.ravel(), 2 * VALUES.ravel()], header="y x a b"
    )
    return sections({"file": "b.csv", "column": "b"})


def test_a_column_is_stored_changed_and_remembered(tmp_path):
    source = two_fields(tmp_path)
    with h5py.File("run.h5", "w") as file:
        file.attrs.update(case=load_case(source).to_toml(), format_version=2)
    case = load_case("run.h5")
    assert np.array_equal(model(case.replace({"initial.density.column": 3})).initial, VALUES)
    (tmp_path / "b.csv").unlink()
    assert np.array_equal(model(read_case(source, {}, case.settings)).initial, 2 * VALUES)
    with pytest.raises(InputError, match="no file"):
        read_case(source, {"initial.density.column": "a"}, case.settings)


def test_only_solid_cells_may_hold_fill_values():
    with h5py.File("b.h5", "w") as file:
        file["rho"] = VALUES
        file["rho"].attrs["_FillValue"] = 8.0
    for key in ("initial.density", "fluid.potential", "grid.solid"):
        with pytest.raises(InputError, match=rf"{key} is nan at x = 1.5, y = 3.5: b.h5 has a missing value"):
            model(load_case(sections(1)).replace({key: {"file": "b.h5"}}))
    case = load_case(sections({"file": "b.h5"})).replace({"grid.solid": "x + y == 5"})
    assert np.array_equal(model(case).initial, VALUES % 8)
    assert fields_from_files(case.settings) == {
        "initial.density": "b.h5, dataset rho: 1 to 7, missing in 1 cell(s)"
    }


def test_check_echoes_every_file(fddft, tmp_path):
    source = two_fields(tmp_path) | {"fluid": {"potential": {"file": "a.npy"}}}
    source["grid"]["cross_section"] = 1000
    (tmp_path / "case.toml").write_text(tomli_w.dumps(source))
    status, out, _ = fddft("check", "case.toml", "--set", "ensemble.trajectories=1", "--set", "time.end=0.01")
    assert status == 0
    assert "\nfluid.potential  a.npy, its array: 1 to 8\n" in out
    assert (
        "\ninitial.density  b.csv, column 4 (b), x from column 2 (x), y from column 1 (y): 2 to 16\n" in out
    )
