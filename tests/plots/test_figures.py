"""What the figures show. They are read, not rendered, which is most of their cost."""

import io
import shutil

import h5py
import numpy as np
import pytest
from PIL import Image

import fddft_mpi as fd
from fddft_mpi.plots import catalogue
from fddft_mpi.plots.run import Run, samples_to_compare
from fddft_mpi.plots.statistics import animation, correlations, histories, maps, passages, profiles, structure
from tests.support.cases import EVERYTHING, make_case
from tests.support.processes import ROOT

OBSERVABLES = {"peak": np.max, "squared": np.square, "corner": lambda rho: np.outer(rho[:2], rho[:3])}
NEVER = {"observable": "max_density", "threshold": 1e9}
CASES = {
    "line": EVERYTHING | {"currents": True},
    "plane": {"cells": [6, 4], "equilibrate": 0.5, "sample_every": 0.25, "keep_trajectories": 1}
    | {
        "currents": True,
        "observables": {"q": {"through": {"x": 1}, "keep": True, "histogram": {"high": 50}}},
    },
    "box": {"cells": [3, 4, 5], "potential": "z", "all": "no-flux", "end": 0.7, "sample_every": 0.35},
    "lone": {"cells": 1, "trajectories": 1, "equilibrate": 0.5, "first_passage": NEVER},
    "calm": {"cells": [1, 5], "noise": "none", "density": "1 + y", "equilibrate": 0.5},
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("runs"), {}
    for number, (name, keys) in enumerate(CASES.items()):
        observables = OBSERVABLES if name == "line" else {}
        results = fd.run(make_case(**keys), folder / f"{name}.h5", observables=observables, quiet=True)
        made[name] = Run(results, name, number)
    return made


def only(drawings):
    ((_, _, figure),) = drawings
    return figure


def lines(panel):
    return {line.get_label(): line.get_xydata().T for line in panel.lines}


def names_of_labelled(drawings):
    names = set()
    for name, caption, figure in drawings:
        names.add(name)
        assert caption
        for panel in getattr(figure, "axes", []):
            assert panel.get_ylabel() and (panel.get_xlabel() or panel.get_label() == "<colorbar>"), name
            assert all(np.isfinite(line.get_ydata()).any() for line in panel.lines), name
    return names


ALWAYS = "particles free-energy "
NOISY = ALWAYS + "final profiles variance skewness-kurtosis structure-factor-in-time "
POOLED = NOISY + "stationary structure-factor correlations scattering "


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "line": POOLED
        + "currents space-time covariance survival observable-peak observable-squared observable-corner",
        "plane": POOLED
        + "slices animation currents current-arrows observable-q values-q histogram-q correlation-q",
        "box": NOISY + "slices",
        "lone": ALWAYS + "stationary survival",
        "calm": ALWAYS + "profiles space-time stationary",
    }.items(),
    ids=list(CASES),
)
def test_each_run_gets_the_figures_that_suit_it(runs, name, expected):
    drawings = [*catalogue.of_each(runs[name]), *catalogue.of_all([runs[name]])]
    assert names_of_labelled(drawings) == set(expected.split())


def test_runs_of_any_grid_and_time_are_compared(runs):
    drawings = list(catalogue.of_all(list(runs.values())))
    assert names_of_labelled(drawings) >= {"profiles", "structure-factor", "correlations", "survival"}
    shown = lines(drawings[0][2].axes[0])
    assert shown.keys() >= {"line, t = 4.3", "plane, t = 1", "box, t = 0.7", "lone, t = 1"}
    np.testing.assert_array_equal(shown["box, t = 0.7"][1], runs["box"].results["density_mean"][-1, 1, 2, :])


def test_runs_are_compared_at_the_latest_time_that_they_share(runs):
    pair = [runs["line"], runs["plane"]]
    assert [run.times[sample] for run, sample in zip(pair, samples_to_compare(pair), strict=True)] == [1, 1]


def test_a_band_is_two_standard_errors_and_the_theory_is_boltzmanns(runs):
    results, panel = runs["line"].results, only(profiles.stationary_profiles([runs["line"]])).axes[0]
    x, mean, error = (results[name] for name in ("x", "stationary_mean", "stationary_mean_error"))
    np.testing.assert_array_equal(lines(panel)["simulated"], [x, mean])
    outline = panel.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose([np.ptp(outline[outline[:, 0] == place, 1]) for place in x], 4 * error)
    weights = np.exp(-np.cos(2 * np.pi * x / 10))
    total = (4 + np.sin(x)).sum()  # each trajectory has this rounded up or down
    np.testing.assert_allclose(lines(panel)["independent particles"][1], weights * total / weights.sum())


def test_slices_have_x_across_and_y_up(runs):
    mean = runs["box"].results["density_mean"][-1]
    images = [panel.images[0] for panel in only(maps.density_maps(runs["box"])).axes[:3]]
    for image, plane in zip(images, [mean[:, :, 2], mean[:, 2], mean[1]], strict=True):
        np.testing.assert_array_equal(image.get_array(), plane.T)
        assert (image.origin, list(image.get_extent())) == ("lower", [0, plane.shape[0], 0, plane.shape[1]])


def test_the_plane_of_wavenumbers_is_the_whole_transform(run):
    results = run(make_case(cells=[5, 7], trajectories=4, keep_trajectories=4, sample_every=1.0))
    expected = np.fft.fftshift(np.fft.fft2(results["trajectory_density"][:, -1]).var(axis=0, ddof=1)) / 35
    expected[2, 3] = np.nan
    image = only(structure.structure_in_time(Run(results, ""))).axes[1].images[0]
    np.testing.assert_allclose(image.get_array().filled(np.nan), expected.T)


def test_survival_counts_those_that_never_pass(runs):
    results, shown = runs["line"].results, lines(only(passages.survival([runs["line"]])).axes[0])
    waits = np.nan_to_num(results["first_passage_time"], nan=np.inf)
    times, share = shown[f"{results.attrs['passages']} of 45 passed"]
    assert times[-1] == 4.3 and 0 < share[-1] < 1
    np.testing.assert_allclose(share, [np.mean(waits > t) for t in times])
    times, share = shown["exponential with the same mean"]
    np.testing.assert_allclose(share, np.exp(-times / results["mean_first_passage_time"]))


def test_the_animation_has_a_new_picture_for_each_sample(runs):
    with Image.open(io.BytesIO(only(animation.animation(runs["plane"])))) as gif:
        middles = set()
        for frame in range(gif.n_frames):
            gif.seek(frame)
            middles.add(gif.convert("RGB").crop((150, 150, 250, 220)).tobytes())
    assert len(middles) == 5


@pytest.mark.parametrize("source", ["particles", "lammps"])
def test_particles_get_no_bias_of_the_field_scheme(runs, tmp_path, source):
    def labels(run):
        return set(lines(only(correlations.correlations([run])).axes[1]))

    shutil.copy(runs["plane"].results.path, tmp_path / "copy.h5")
    with h5py.File(tmp_path / "copy.h5", "r+") as file:
        file.attrs["case"] = file.attrs["case"].replace('noise = "face"', 'noise = "linear"')
    assert "theory at this step and noise" in labels(Run(fd.open_results(tmp_path / "copy.h5"), ""))
    with h5py.File(tmp_path / "copy.h5", "r+") as file:
        file.attrs["source"] = source
    assert labels(Run(fd.open_results(tmp_path / "copy.h5"), "")) == {"simulated", "theory"}


def test_a_partial_file_is_drawn_as_far_as_it_goes(runs, tmp_path):
    shutil.copy(runs["box"].results.path, tmp_path / "cut.h5")
    with h5py.File(tmp_path / "cut.h5", "r+") as file:
        file["sample_count"][1:] = 0
        for variable in file.values():
            if getattr(variable, "dtype", None) == np.float64 and "time" in variable.dims[0]:
                variable[1:] = np.nan
    cut = Run(fd.open_results(tmp_path / "cut.h5"), "")
    assert names_of_labelled([*catalogue.of_each(cut), *catalogue.of_all([cut])]) >= {"profiles", "slices"}
    released = Run(fd.open_results(ROOT / "tests/data/format-1-partial.h5"), "")
    assert "slices" in names_of_labelled([*catalogue.of_each(released), *catalogue.of_all([released])])


def test_a_potential_that_was_a_python_function_has_no_theory(run):
    results = run(make_case(potential=lambda x, t: x * t, all="no-flux", end=0.1, sample_every=0.1))
    assert set(lines(only(histories.cell_variance([Run(results, "")])).axes[0])) == {"simulated"}


def test_large_variables_are_read_in_parts(runs, monkeypatch):
    sizes, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda *given: (sizes.append(np.size(part := read(*given))), part)[1]
    )
    assert [*catalogue.of_each(runs["box"]), *catalogue.of_all([runs["box"]])]
    assert max(sizes) <= 3 * 4 * 5  # one sample
