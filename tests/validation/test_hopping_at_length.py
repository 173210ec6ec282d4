"""The double well in four moments: by hopping, by particles, and exactly for both."""

import numpy as np

import fddft_mpi as fd
from tests.support import hops
from tests.support.checks import assert_within_errors

HOPPING, PARTICLES = 65_536, 4096  # trajectories
DETECTS = (0.03, 0.1, 0.4, 2.0)


def test_the_double_well_matches_particles_in_four_moments(run):
    case = fd.load_case("double-well").replace({"time.step": None, "time.sample_every": 2000.0})
    counts = hops.final_counts(case.replace({"scheme.noise": "hopping", "ensemble.trajectories": HOPPING}))
    hopped, error = hops.sample_moments(counts)
    kept = {"ensemble.trajectories": PARTICLES, "output.keep_trajectories": PARTICLES}
    moved, _ = hops.sample_moments(
        5 * run(case.replace(kept), source="particles")["trajectory_density"][:, -1]
    )
    on_grid, in_space = hops.double_well(2000.0, 1), hops.double_well(2000.0, 15)
    for row, name in enumerate(["mean", "variance", "skewness", "kurtosis"]):
        pairs = (hopped, moved), (hopped, on_grid), (moved, in_space), (on_grid, in_space)
        print(name, *(f"{np.abs(a - b)[row].sum() / np.abs(b[row]).sum():.2%}" for a, b in pairs))
        assert_within_errors(hopped[row], error[row], on_grid[row], detects=DETECTS[row] / 4)
        # The larger run knows the scatter of high moments better than the smaller knows its own.
        of_difference = error[row] * np.sqrt(1 + HOPPING / PARTICLES)
        assert_within_errors(hopped[row], of_difference, moved[row], detects=DETECTS[row])
