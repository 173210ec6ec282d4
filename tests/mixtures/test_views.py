"""The figures and the exports of a mixture show each species' own numbers."""

import csv

import h5py
import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.plots import catalogue
from fddft_mpi.plots.run import Run
from fddft_mpi.plots.statistics import electric, histories
from tests.support.cases import make_case
from tests.support.mixtures import GAUSSIAN, gaussian_spectrum, linear_theory

SPECIES = {"a": {"density": 1000.0}, "b": {"density": 400.0, "diffusion": 0.5}}
ONE_WAY = {"a": {"b": GAUSSIAN | {"epsilon": 4e-4, "reciprocal": False}}}
TIMES = {"end": 2.0, "step": 0.025, "sample_every": 0.25, "equilibrate": 1.0, "lags": 2}


@pytest.fixture(scope="module")
def chasing(tmp_path_factory):
    keys = {"currents": True, "covariance": True, "keep_trajectories": 1, "trajectories": 20}
    keys["distribution"] = {"low": 300.0, "high": 1100.0, "bins": 8}
    case = make_case(species=SPECIES, pair=ONE_WAY, **TIMES, **keys)
    return fd.run(case, tmp_path_factory.mktemp("views") / "chasing.h5", quiet=True)


@pytest.fixture(scope="module")
def figures(chasing):
    run = Run(chasing, "chasing")
    return {name: figure for name, _, figure in (*catalogue.of_each(run), *catalogue.of_all([run]))}


def line(figure, label, panel=0):
    return next(one.get_ydata() for one in figure.axes[panel].lines if one.get_label() == label)


@pytest.mark.parametrize(
    ("figure", "label", "panel", "variable", "index"),
    [
        ("profiles-b", "t = 2", 1, "density_variance", np.s_[-1, 1]),
        ("final-b", "trajectory 2", 0, "final_density", np.s_[1, 2]),
        ("currents-b", "t = 2", 0, "current_x_mean", np.s_[-1, 1]),
        ("distribution-b", "t = 2", 0, "density_distribution", np.s_[-1, 1]),
        ("structure-factor-in-time-a-b", "t = 2", 0, "structure_factor", np.s_[-1, 0, 1, 1:]),
        ("stationary", "b", 0, "stationary_mean", 1),
        ("structure-factor", "b, stationary", 0, "stationary_structure_factor", np.s_[1, 1, 1:]),
        ("correlations-between", "a–b", 1, "time_correlation", np.s_[:, 0, 1]),
        ("correlations-between", "b–a", 1, "time_correlation", np.s_[:, 1, 0]),
        ("particles", "b", 0, "particles_mean", np.s_[:, 1]),
    ],
)
def test_a_line_is_that_of_its_species(chasing, figures, figure, label, panel, variable, index):
    np.testing.assert_allclose(line(figures[figure], label, panel), chasing[variable][index])


def test_a_map_is_that_of_its_species(chasing, figures):
    shown = figures["space-time-b"].axes[2].collections[0].get_array()
    np.testing.assert_array_equal(shown, chasing["trajectory_density"][0, :, 1])


def test_the_theory_is_that_of_the_pair(figures):
    phases = 2 * np.pi * np.arange(1, 5) / 8
    response = gaussian_spectrum(4e-4, 1.2, phases)[:, None, None] * np.array([[0, 1], [0, 0]])
    found = linear_theory((1000, 400), (1, 0.5), response, 4 * np.sin(phases / 2) ** 2, (0, 0.25, 0.5))
    np.testing.assert_allclose(
        line(figures["structure-factor-between"], "linear theory"), found[0, 0, 1], 1e-6
    )
    lagged = found[:, 1, 0, 0] / np.sqrt(found[0, 0, 0, 0] * found[0, 1, 1, 0])
    np.testing.assert_allclose(line(figures["scattering-b-a"], "linear theory"), lagged, 1e-6)
    assert "free-energy" not in figures
    assert "temperature" not in figures


def test_runs_are_compared_by_the_names_of_their_species(chasing, run):
    swapped, single = (
        run(make_case(species=dict(reversed(SPECIES.items())), **TIMES)),
        run(make_case(**TIMES)),
    )
    runs = [
        Run(one, name, n) for n, (name, one) in enumerate({"x": chasing, "y": swapped, "z": single}.items())
    ]
    drawn = {name: figure for name, _, figure in catalogue.of_all(runs)}
    for label, mean in zip(
        "xyz",
        (chasing["stationary_mean"][1], swapped["stationary_mean"][0], single["stationary_mean"]),
        strict=True,
    ):
        np.testing.assert_array_equal(line(drawn["stationary-b"], label), mean)
    assert [name for name in drawn if name.startswith("structure-factor")] == [
        f"structure-factor-{end}" for end in ("a", "b", "a-b")
    ]
    np.testing.assert_array_equal(
        line(drawn["correlations-a-b"], "y", 1), swapped["time_correlation"][:, 1, 0]
    )
    assert [one.get_label() for one in drawn["free-energy"].axes[0].lines] == ["y", "z"]


def test_a_temperature_that_changes_is_drawn(run):
    ((_, _, figure),) = histories.temperature([Run(run(make_case(temperature="2 - t^2")), "quench")])
    times, temperatures = figure.axes[0].lines[0].get_data()
    assert times[-1] == 1.0
    np.testing.assert_allclose(temperatures, 2 - times**2)


def test_an_image_has_an_array_for_each_species(chasing, tmp_path):
    with h5py.File(fd.export(chasing, tmp_path / "all.vtkhdf")) as file:
        cells = {name: np.squeeze(array) for name, array in file["VTKHDF/CellData"].items()}
        np.testing.assert_array_equal(
            file["VTKHDF/FieldData/particles_mean_b"], chasing["particles_mean"][:, 1]
        )
    np.testing.assert_array_equal(cells["density_mean_b"], chasing["density_mean"][:, 1])
    np.testing.assert_array_equal(cells["final_density_b_19"], chasing["final_density"][1, 19])
    with h5py.File(fd.export(chasing, tmp_path / "ends.vtkhdf", "final_density")) as file:
        np.testing.assert_array_equal(
            np.squeeze(file["VTKHDF/CellData/final_density_b"]), chasing["final_density"][1]
        )


def test_arrays_of_one_name_are_refused(run, tmp_path):
    results = run(make_case(species={"a": SPECIES["a"], "error_a": SPECIES["b"]}, **TIMES))
    with pytest.raises(fd.InputError, match="_error_a"):
        fd.export(results, tmp_path / "all.vtkhdf")


def test_a_table_has_a_column_of_names(chasing, tmp_path):
    with fd.export(chasing, tmp_path / "lags.csv", "time_correlation").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["species"], row["other_species"]) == ("b", "a")]
    assert [float(row["time_correlation"]) for row in rows] == list(chasing["time_correlation"][:, 1, 0])


def test_the_electric_potential_is_drawn(run):
    salt = {"p": {"density": 500.0, "charge": 1}, "m": {"density": 500.0, "charge": -1}}
    sides = {"bjerrum_length": 1e-4, "x_low": {"potential": 1.0}, "x_high": {"potential": 0.0}}
    results = run(make_case(species=salt, electrostatics=sides, x="no-flux", **TIMES))
    (_, _, profiles), (_, _, colours) = electric.electric_potential(Run(results, "salt"))
    np.testing.assert_array_equal(line(profiles, "t = 2"), results["electric_potential_mean"][-1])
    np.testing.assert_array_equal(
        colours.axes[0].collections[0].get_array(), results["electric_potential_mean"]
    )
