import gzip
from pathlib import Path

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.workflows.lammps import trajectory
from fddft_mpi.workflows.run import budget
from tests.support.checks import assert_agree
from tests.workflows.lammps.dumps import counting, frame, still, write

EVERYTHING = {
    "time__end": 6,
    "time__equilibrate": 2,
    "fluid__potential": "x*t",
    "output__keep_trajectories": 3,
    "observables__left": '{integral="rho*(x < 4)", keep=true}',
    "statistics__covariance": "true",
    "statistics__first_passage": '{observable="max_density", threshold=3.2}',
}


@pytest.fixture
def ensemble(importer):
    """Five dumps with a frame every half sample, and their densities [dump][frame][cell]."""
    counts = np.random.default_rng(3).integers(0, 8, (5, 13, 4))
    for index, frames in enumerate(counts):
        write(f"d{index}", *(frame(5 * at, np.repeat([1, 3, 5, 7], row)) for at, row in enumerate(frames)))
    return [f"d{index}" for index in range(5)], counts / 2


@pytest.mark.parametrize("in_pieces", [False, True])
def test_statistics_are_those_of_the_counts(importer, ensemble, monkeypatch, in_pieces):
    if in_pieces:
        monkeypatch.setattr(budget, "_SPAN_FEATURES", 20)
    dumps, frames = ensemble
    results, density = importer(*dumps, **EVERYTHING), frames[:, ::2]
    potential = np.outer(np.arange(7), [1, 3, 5, 7])
    energy = 2 * (density * (np.log(density + (density == 0)) - 1 + potential)).sum(axis=2)
    passed = frames.max(axis=2) > 3.2
    expected = {
        "density_mean": density.mean(axis=0),
        "density_variance": density.var(axis=0, ddof=1),
        "density_covariance": [np.cov(density[:, sample].T) for sample in range(7)],
        "structure_factor": np.fft.rfft(density).var(axis=0, ddof=1) / 2,
        "particles_mean": 2 * density.sum(axis=2).mean(axis=0),
        "free_energy_mean": energy.mean(axis=0),
        "stationary_mean": density[:, 2:].mean(axis=(0, 1)),
        "stationary_variance": density[:, 2:].var(axis=(0, 1), ddof=1),
        "left_values": 2 * density[..., :2].sum(axis=2),
        "trajectory_density": density[:3],
        "first_passage_time": np.where(passed.any(axis=1), passed.argmax(axis=1) / 2, np.nan),
    }
    assert (expected["first_passage_time"] % 1 == 0.5).any()  # between samples
    for name, values in expected.items():
        np.testing.assert_allclose(results[name], values, atol=1e-12, err_msg=name)
    assert results.to_xarray()["density_mean"].dims == ("time", "x")


def test_a_trajectory_that_stops_is_held(importer):
    passage = '{observable="mean_density", threshold=1.3, stop=true}'
    results = importer(counting("a", range(21)), statistics__first_passage=passage)
    assert results["first_passage_time"] == pytest.approx([1.1])
    assert results["particles_mean"].tolist() == [0, 10, 11]


def test_a_passage_can_watch_the_free_energy_fall(importer):
    write("a", frame(0, [1] * 4), frame(10, [1, 1, 3, 3]), frame(20, [1, 3, 5, 7]))  # E = −1.2, −4, −6.8
    passage = '{observable="free_energy", threshold=-5, direction="below"}'
    assert importer("a", statistics__first_passage=passage)["first_passage_time"].tolist() == [2]


def test_a_cell_beyond_close_packing_has_no_free_energy(importer):
    results = importer(
        counting("a", [0, 2, 4]), "--step-time", 0.5, fluid__model="lennard-jones", initial__density=0.1
    )
    assert np.isnan(results["free_energy_mean"]).tolist() == [False, False, True]
    assert "close packing" in results.warnings[0]


def test_typing_it_again_is_safe(importer):
    importer(still("a", ["1 1", "2 3"], columns="type x"))
    before = Path("out.h5").read_bytes()
    Path("a.gz").write_bytes(gzip.compress(Path("a").read_bytes()))
    for name in ("a", "a.gz"):
        assert importer.status(name) == 0 and "nothing to do" in importer.out
    assert "every type" in importer.refusal("a", "--type", 1)
    assert "grid.cells: 4, not 2" in importer.refusal("a", grid__cells=2)
    assert "time.step" in importer.refusal("a", "--step-time", 0.05)
    assert "other frames" in importer.refusal(still("a", ["1 1", "2 5"], columns="type x"))
    assert Path("out.h5").read_bytes() == before
    assert "one of the dumps" in importer.refusal("a", "-o", "a", "--overwrite")


def test_the_same_frames_twice_are_named(importer):
    assert "b has the same frames as a" in importer(still("a", [1]), still("b", [1])).warnings[0]


def test_more_dumps_extend_an_import_and_parts_merge(importer, ensemble):
    dumps, _ = ensemble
    whole = importer(*dumps, **EVERYTHING)
    for name, part, first in (("low.h5", dumps[:3], 0), ("high.h5", dumps[3:], 3)):
        assert importer.status(*part, "-o", name, ensemble__first=first, **EVERYTHING) == 0
    assert_agree(fd.merge(["low.h5", "high.h5"], "merged.h5"), whole)
    assert importer.status(*dumps, "-o", "low.h5", **EVERYTHING) == 0
    assert "holds the first 3" in importer.out
    assert_agree(fd.open_results("low.h5"), whole)


def test_an_interrupted_import_carries_on(importer, ensemble, monkeypatch):
    dumps, enter = ensemble[0], trajectory.enter
    whole = importer(*dumps, **EVERYTHING)

    def interrupted(dump, *rest):
        if dump.path.name == "d3":
            raise KeyboardInterrupt
        enter(dump, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(trajectory, "enter", interrupted)
        assert importer.status(*dumps, "--overwrite", output__checkpoint_every=0, **EVERYTHING) == 130
    assert fd.open_results("out.h5").attrs["status"] == "partial"
    assert importer.status(*dumps, **EVERYTHING) == 0
    assert "holds the first 3" in importer.out
    assert_agree(fd.open_results("out.h5"), whole)
