"""Sound in a fluid of Gaussian cores, against Langevin dynamics by real LAMMPS. It needs `lmp` on the PATH."""

import shutil

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.checks import assert_within_bias, assert_within_errors
from tests.support.sound import kinetic_scattering
from tests.validation.test_lammps import INPUTS, lmp

pytestmark = pytest.mark.skipif(not shutil.which("lmp"), reason="lmp is not on the PATH")

WAVES = slice(1, 5)
LONG = np.s_[:, :2]  # the waves that a particle's free flight, √(T/M)/γ, is short beside


def scattering_of(results):
    """F[lag][wave], and its error."""
    return [results[f"intermediate_scattering{part}"][:, WAVES] for part in ("", "_error")]


def test_the_intermediate_scattering_function_is_that_of_langevin_dynamics(run, tmp_path):
    case = fd.load_case(INPUTS / "gaussian-sound.toml")
    runs = case.ensemble.trajectories
    lmp(tmp_path, "gaussian-sound.in", runs=runs, end=case.time.end)
    dumps = [tmp_path / f"sound.{number}.dump" for number in range(runs)]
    md = fd.import_lammps(dumps, case, tmp_path / "md.h5", step_time=0.025, quiet=True)
    case = case.replace({"grid.cells": 96, "grid.cross_section": 400.0, "ensemble.trajectories": 256})
    inertial, overdamped = run(case), run(case.replace({"fluid.mass": 0.0}))
    assert md.warnings == inertial.warnings == []

    (theirs, their_error), (ours, our_error), (without, _) = map(scattering_of, (md, inertial, overdamped))
    structure, error = ours[0], np.hypot(our_error, their_error)
    # The equation holds the velocities at each place thermal. Kinetic theory gives what that leaves out.
    left_out = structure * np.transpose(
        [
            np.subtract(*(kinetic_scattering(md["lag"], k, 2.0, 3.0 / own, count) for count in (40, 2)))
            for k, own in zip(md["kx"][WAVES], structure, strict=True)
        ]
    )
    for name, gap in {
        "inertial": theirs - ours,
        "with the kinetic terms": theirs - ours - left_out,
        "overdamped": theirs - without,
        "the kinetic terms": left_out,
        "standard error": error,
    }.items():
        share, score = (np.abs(gap / scale).max(axis=0) for scale in (structure, error))
        print(f"{name}: {share.round(3)} of S, |z| {score.round(1)}")
    print(f"S: {theirs[0].round(4)} by LAMMPS, {structure.round(4)} by fields")
    print(
        f"lowest F/S: {(theirs / theirs[0]).min(axis=0).round(2)}, {(ours / structure).min(axis=0).round(2)}"
    )

    assert_within_errors(theirs, error, ours + left_out, detects=0.15)
    # F passes through zero, so the 2% are of S.
    assert_within_bias((theirs - ours + structure)[LONG], error[LONG], structure[:2], 0.02, detects=0.15)
    for wave, own in enumerate(structure):
        with pytest.raises(AssertionError):
            assert_within_bias((theirs - without)[:, wave] + own, error[:, wave], own, 0.02, detects=0)
