"""Real LAMMPS runs the inputs in lammps/. It needs `lmp` on the PATH: pip install 'fddft_mpi[lammps]'."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.checks import assert_within_errors
from tests.support.processes import command, finish, started

INPUTS = Path(__file__).parents[2] / "lammps"
RUNS, STEP = 240, 0.5
SAMPLES = [10, 25, 50, 100]  # t = 200, 500, 1000 and 2000

pytestmark = pytest.mark.skipif(not shutil.which("lmp"), reason="lmp is not on the PATH")


def lmp(folder, name, **variables):
    options = [word for key, value in variables.items() for word in ("-var", key, str(value))]
    arguments = ["lmp", "-in", INPUTS / name, "-log", "none", *options]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr


def fddft(path, *arguments):
    with started(command(0, *arguments, "-o", path)) as job:
        status, _, err = finish(job)
    assert status == 0, err
    return fd.open_results(path)


@pytest.fixture(scope="module")
def md(tmp_path_factory):
    folder = tmp_path_factory.mktemp("md")
    lmp(folder, "double-well.in", runs=RUNS, dt=STEP, every=20)
    dumps = [folder / f"well.{number}.dump" for number in range(RUNS)]
    options = ["--case", "double-well", "--step-time", str(STEP), "--set", "statistics.covariance=true"]
    results = fddft(folder / "md.h5", "import-lammps", *dumps, *options)
    assert results.warnings == []
    return results


def pooled_error(name, *both):
    """Of the difference, if both have one distribution. Alone, a low variance comes with too low an error."""
    counts = [results.attrs["trajectories"] for results in both]
    spreads = [count * results[f"{name}_error"] ** 2 for count, results in zip(counts, both, strict=True)]
    return np.sqrt(np.average(spreads, axis=0, weights=counts) * (1 / counts[0] + 1 / counts[1]))


def potential_energy(results):
    """It pools the cells, so it sees a wrong rate of relaxation that no single cell would."""
    weights = 5 * 5 * ((results["x"] / 100) ** 4 - (results["x"] / 100) ** 2)
    variance = results["density_covariance"] @ weights @ weights
    return results["density_mean"] @ weights, np.sqrt(variance[SAMPLES] / results.attrs["trajectories"])


@pytest.mark.parametrize("method", ["particles", "run"])
def test_the_double_well_agrees(md, tmp_path, method):
    other = fddft(tmp_path / "other.h5", method, "double-well", "--set", "statistics.covariance=true")
    np.testing.assert_array_equal(md["time"], other["time"])
    np.testing.assert_allclose(md["density_mean"][0], other["density_mean"][0], rtol=1e-12)

    def compare(name, ours, error, theirs, detects):
        scores = (ours - theirs) / error
        print(
            f"{method}, {name}: {np.abs(ours - theirs).sum() / np.abs(theirs).sum():.1%} apart, "
            f"rms z {np.sqrt(np.mean(scores**2)):.2f}, largest |z| {np.abs(scores).max():.2f} of {scores.size}"
        )
        assert_within_errors(ours, error, theirs, detects=detects)

    # A field's ρ ln ρ is not that of whole numbers of particles, so only particles share the free energy.
    limits = {"density_mean": 0.15, "density_variance": 0.5}
    for name, detects in (limits | {"free_energy_mean": 0.01} if method == "particles" else limits).items():
        error = pooled_error(name, md, other)[SAMPLES]
        compare(name, md[name][SAMPLES], error, other[name][SAMPLES], detects)

    (ours, our_error), (theirs, their_error) = potential_energy(md), potential_energy(other)
    compare("potential energy", ours[SAMPLES], np.hypot(our_error, their_error), theirs[SAMPLES], 0.02)


@pytest.mark.parametrize("step", [STEP, STEP / 10])
def test_the_diffusivity_is_one(tmp_path, step):
    lmp(tmp_path, "ideal-gas.in", dt=step, end=1000, every=100)
    rows = [line.split() for line in (tmp_path / "gas.0.dump").read_text().splitlines()]
    atoms = np.array([row for row in rows if len(row) == 3 and row[0].isdecimal()], float).reshape(
        11, 1000, 3
    )
    positions = np.array([frame[frame[:, 0].argsort(), 2] for frame in atoms])
    moves = (np.diff(positions, axis=0) + 1000) % 2000 - 1000
    estimates = moves**2 / (2 * (100 - 1))  # inertia costs one damping time
    error = estimates.std() / np.sqrt(estimates.size)
    print(f"step {step}: diffusivity {estimates.mean():.3f} ± {error:.3f}")
    assert_within_errors(estimates.mean(), error, 1.0)


def test_the_ideal_gas_has_the_variance_of_theory(tmp_path):
    lmp(tmp_path, "ideal-gas.in", runs=32, dt=STEP, end=100, every=100)
    changes = [
        word for key in ("end=100", "sample_every=100", "equilibrate=0") for word in ("--set", f"time.{key}")
    ]
    options = ["--case", "ideal-gas", "--step-time", str(STEP), *changes]
    results = fddft(tmp_path / "md.h5", "import-lammps", *sorted(tmp_path.glob("gas.*.dump")), *options)
    assert results.warnings == []
    estimate, error = results["spatial_correlation"][0], results["spatial_correlation_error"][0]
    assert_within_errors(estimate, error, 0.5 / 50 * (1 - 1 / 40), detects=0.25)


MIXTURE = INPUTS / "gaussian-mixture.toml"
IN_SPACE = {"grid.cells": [64, 1, 1], "grid.length": [8.0, 5.0, 5.0], "grid.cross_section": 1.0}


def partial_structure(results):
    """S_aa, S_ab and S_bb of the six longest waves along x, and their errors."""
    names = ("stationary_structure_factor", "stationary_structure_factor_error")
    return [results[name].reshape(4, -1)[[0, 1, 3], 1:7] for name in names]


def compare_mixtures(label, one, other, detects):
    (ours, our_error), (theirs, their_error) = partial_structure(one), partial_structure(other)
    error = np.hypot(our_error, their_error)
    scores = (ours - theirs) / error
    print(
        f"{label}: {np.abs(ours - theirs).sum() / np.abs(theirs).sum():.1%} apart, rms z "
        f"{np.sqrt(np.mean(scores**2)):.2f}, largest |z| {np.abs(scores).max():.2f} of {scores.size}; "
        f"longest wave {ours[:, 0].round(3)} and {theirs[:, 0].round(3)} ± {error[:, 0].round(3)}"
    )
    assert_within_errors(ours, error, theirs, detects=detects)
    assert (theirs[1, :2] < -8 * error[1, :2]).all(), "species that did not feel each other would have none"


def mixture_by_lammps(folder, case):
    runs = case.ensemble.trajectories
    lmp(folder, "gaussian-mixture.in", runs=runs, end=case.time.end)
    dumps = [folder / f"mixture.{number}.dump" for number in range(runs)]
    return fd.import_lammps(dumps, case, folder / "md.h5", step_time=0.05, quiet=True)


def test_a_gaussian_core_mixture_has_the_same_partial_structure_factors_in_all_three(run, tmp_path):
    case = fd.load_case(MIXTURE)
    md, fields = mixture_by_lammps(tmp_path, case), run(case.replace({"ensemble.trajectories": 64}))
    particles = run(case.replace(IN_SPACE | {"time.step": 0.5}), source="particles")
    np.testing.assert_allclose(md["particles_mean"][-1], [200, 120])
    compare_mixtures("LAMMPS and fields", md, fields, 0.1)
    compare_mixtures("particles and fields", particles, fields, 0.1)
    compare_mixtures("LAMMPS and particles", md, particles, 0.1)
