import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import fddft_mpi as fd
from fddft_mpi.cli.main import main
from fddft_mpi.plots.phases import figures
from fddft_mpi.plots.style import styled
from fddft_mpi.version import FORMAT_VERSION
from fddft_mpi.workflows import stopping
from fddft_mpi.workflows.phases.file import VARIABLES

ROOT = Path(__file__).parents[2]
CASE = ["nucleation", "--set", "fluid.temperature=0.777"]


def fddft(*arguments):
    with stopping.Signals().listening():  # puts pytest's handlers back
        return main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("phases") / "diagram.h5"
    assert fddft("phase-diagram", *CASE, "-o", path, "--quiet") == 0
    return path


def test_the_lennard_jones_diagram(path):
    table = {
        "vapour_density": [0.01703790, 0.03994135, 0.08332135],
        "liquid_density": [0.68799088, 0.59171458, 0.48082263],
        "chemical_potential": [-2.99013021, -2.88314938, -2.82553011],
        "vapour_spinodal": [0.09157639, 0.11534462, 0.14851617],
        "liquid_spinodal": [0.52333718, 0.45755292, 0.38643248],
    }
    data = fd.open_results(path).to_xarray()
    for name, values in table.items():
        np.testing.assert_allclose(data[name].sel(temperature=[0.7, 0.8, 0.9]), values, rtol=0, atol=1e-8)
        assert np.isfinite(data[name]).all()
    assert 0.777 in data["temperature"]
    assert data.attrs["critical_temperature"] == pytest.approx(1.00617283, abs=1e-8)
    assert data.attrs["critical_density"] == pytest.approx(0.24912947, abs=1e-8)


def test_xarray_finds_names_and_the_manual_has_them(path):
    results, manual = fd.open_results(path), (ROOT / "docs/how-to/phase-diagram.md").read_text()
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        xarray.testing.assert_equal(data, results.to_xarray())
        assert set(data.data_vars) == set(VARIABLES)
        assert set(data.dims) == set(data.coords)
        assert all(variable.attrs["long_name"] for variable in data.variables.values())
    assert [name for name in VARIABLES if f"`{name}`" not in manual] == []


def test_typing_it_again_is_safe_and_other_commands_leave_the_file(path, capsys):
    written = path.read_bytes()
    assert fddft("phase-diagram", *CASE, "--set", "time.end=5", "-o", path) == 0
    assert "nothing to do" in capsys.readouterr().out
    refused = {
        "fluid.temperature: 0.777, not 0.8": ["phase-diagram", "-o", path],
        "results of phase-diagram, not fields": ["run", *CASE, "-o", path],
        "cannot be merged": ["merge", path, "-o", path.with_name("merged.h5")],
        "does not separate": ["phase-diagram", "ideal-gas", "-o", path, "--overwrite"],
    }
    for message, arguments in refused.items():
        assert fddft(*arguments) == 2
        assert message in capsys.readouterr().err
    assert path.read_bytes() == written
    assert list(path.parent.iterdir()) == [path]


def test_a_run_is_replaced_only_on_request_and_what_is_missing_is_explained(tmp_path, capsys):
    path = shutil.copy(ROOT / "tests/data/format-1-complete.h5", tmp_path)
    changes = "fluid.model=custom", "fluid.excess=T*(1 - rho)*log(1 - rho) - rho^2"
    arguments = "phase-diagram", "ideal-gas", *(f"--set={change}" for change in changes), "-o", path
    assert fddft(*arguments) == 2
    assert "results of fields" in capsys.readouterr().err
    assert fddft(*arguments, "--overwrite") == 0
    out, err = capsys.readouterr()
    assert "no reservoir sets" in out
    assert "no landscapes" in err
    with styled():
        assert [name for name, _, _ in figures(fd.open_results(path))] == ["phase-diagram"]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_is_summarised_and_drawn(tmp_path, capsys, version):
    sample = ROOT / f"tests/data/format-{version}-phase-diagram.h5"
    assert fddft("info", sample, "--json") == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["source"] == "phase-diagram"
    assert summary["figures"]["liquid_density"]["value"] == pytest.approx(0.59171458)
    with styled():
        for name, _, figure in figures(fd.open_results(sample)):
            figure.savefig(tmp_path / f"{name}.png")
    assert {path.stem for path in tmp_path.iterdir()} == {"phase-diagram", "landscapes", "nucleus"}
