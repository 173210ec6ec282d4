"""Each function gives what its command gives."""

import re

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.cases import make_case
from tests.support.checks import assert_same_bits
from tests.support.rare import one_cell
from tests.workflows.lammps.dumps import REAL

WELL = fd.load_case("double-well").replace({"time.step": 0.5, "time.end": 30, "time.sample_every": 10})
VAPOUR = make_case(model="lennard-jones", temperature=1.8, density=0.05, cells=4)
DUMP = REAL / "well.0.dump"


@pytest.fixture
def saved(fddft, tmp_path):
    def save(case):
        (tmp_path / "case.toml").write_text(case.to_toml())
        return "case.toml"

    return save


def test_check_prints_as_the_command_and_foretells_the_run(fddft, saved, run, tmp_path):
    case = make_case(density=40.0, length=4.0, end=2.0, sample_every=0.5)
    found, (_, out, _) = fd.check(case), fddft("check", saved(case))
    assert re.sub("estimated time.*", "", f"{found}\n") == re.sub("estimated time.*", "", out)
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]
    results = run(case)
    assert (found.step, found.samples, found.particles_per_cell) == (results.case.time.step, 5, 20)
    assert found.steps * found.step == pytest.approx(2)
    assert min(found.seconds, found.memory_bytes, found.file_bytes) > 0


def test_check_takes_a_function_of_time():
    assert fd.check(make_case(potential=lambda x, t: 0.01 * x * t)).steps > 0


def test_run_rare(fddft, saved):
    case = one_cell(125.0, end=2.0, sample_every=0.1)
    status, _, _ = fddft("rare", saved(case), "--repeats", "6", "--walkers", "32")
    ours = fd.run_rare(case, "ours.h5", repeats=6, walkers=np.int64(32), quiet=True)
    assert (status, ours.attrs["repeats"], ours.attrs["walkers"]) == (0, 6, 32)
    assert_same_bits(ours, fd.open_results("rare.h5"))
    assert fd.run_rare(case, "part.h5", repeats=1, walkers=32, part=True).attrs["repeats"] == 1


def test_phase_diagram(fddft, saved, capsys):
    _, out, _ = fddft("phase-diagram", saved(VAPOUR), "-o", "theirs.h5")
    ours, theirs = fd.phase_diagram(VAPOUR), fd.open_results("theirs.h5")
    assert capsys.readouterr().out == out.replace("theirs.h5", "phase-diagram.h5")
    np.testing.assert_array_equal(ours["liquid_density"], theirs["liquid_density"])
    with pytest.raises(fd.InputError, match="holds another case"):
        fd.phase_diagram(VAPOUR.replace({"fluid.sigma": 0.9}))


def test_import_lammps(fddft, saved):
    options = ["--type", "1", "--step-time", "0.25", "--first-step", "0", "--set", "time.end=10"]
    assert fddft("import-lammps", str(DUMP), "--case", saved(WELL), "-o", "theirs.h5", *options)[0] == 0
    ours = fd.import_lammps(DUMP, WELL.replace({"time.end": 10}), types=1, step_time=0.25, first_step=0)
    assert (ours.path.name, ours.attrs["atom_types"]) == ("lammps.h5", '["1"]')
    assert_same_bits(ours, fd.open_results("theirs.h5"))


def test_plot_and_export_take_open_results_as_they_were(fddft, tmp_path):
    first = fd.run(make_case(noise="none", trajectories=1, density=7.0), "a.h5", quiet=True)
    fd.run(make_case(noise="none", trajectories=1, density=9.0), "a.h5", quiet=True, overwrite=True)
    assert fd.export(first, "a.csv", "density_mean").read_text().splitlines()[1] == "0.0,0.5,7.0"
    plots = fd.plot(first)
    assert (str(plots.folder), "density = 7.0" in plots.report.read_text()) == ("a-plots", True)
    assert set(plots.folder.iterdir()) == {plots.report, *plots.figures}
    assert plots._repr_html_().count('<img src="data:image/') == len(plots.figures) > 0
    first.close()
    assert fd.export(first, "a.csv", "density_mean").read_text().splitlines()[1] == "0.0,0.5,9.0"


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: fd.check("double-wel"), "Did you mean double-well"),
        (lambda: fd.check(None), "A case is"),
        (lambda: fd.plot([]), "no results"),
        (lambda: fd.plot(WELL), "not Case"),
        (lambda: fd.plot("none.h5"), "no file"),
        (lambda: fd.export("none.h5", ["density_mean"]), "path must be"),
        (lambda: fd.run_rare("rare-nucleation", repeats=7.5), "whole number"),
        (lambda: fd.run_rare("rare-nucleation", progress="drop"), '"nucleus"'),
        (lambda: fd.run_rare("ideal-gas"), "first_passage"),
        (lambda: fd.phase_diagram(VAPOUR, None), "path must be"),
        (lambda: fd.import_lammps([], WELL), "no dumps"),
        (lambda: fd.import_lammps(WELL, DUMP), "Each of dumps"),
        (lambda: fd.import_lammps(DUMP, WELL, join=True, separate=True), "Choose one"),
        (lambda: fd.import_lammps(DUMP, WELL, step_time="0.5"), "positive number"),
    ],
)
def test_bad_arguments_are_named(fddft, tmp_path, call, phrase):
    with pytest.raises(fd.InputError, match=phrase):
        call()
    assert not list(tmp_path.iterdir())
