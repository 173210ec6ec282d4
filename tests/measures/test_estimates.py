"""The online reduction against two-pass NumPy, and the errors against the scatter between seeds."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fddft_mpi.measures.passage import mean_passage_time
from fddft_mpi.reduction.moments import MODES, MOMENTS, accumulate, merge
from fddft_mpi.reduction.tree import aligned_blocks, grow, node_of
from tests.support import exact
from tests.support.cases import make_case
from tests.support.checks import assert_within_errors


def test_the_radial_structure_factor_averages_the_full_transform(run):
    results = run(make_case(cells=[6, 9], length=[6.0, 12.0], keep_trajectories=16))
    final = results["trajectory_density"][:, -1]
    structure = np.fft.fft2(final).var(axis=0, ddof=1) * (12 / 9) / 54
    k = 2 * np.pi * np.hypot(*np.meshgrid(np.fft.fftfreq(6), np.fft.fftfreq(9, 12 / 9), indexing="ij"))
    shell = np.floor(k / (2 * np.pi / 6) + 0.500001)
    chosen = [(shell == n) & (k > 0) for n in np.unique(shell[k > 0])]
    np.testing.assert_allclose(results["k"], [k[one].mean() for one in chosen])
    np.testing.assert_allclose(
        results["structure_factor_radial"][-1], [structure[one].mean() for one in chosen]
    )


def test_users_observables_are_reduced_like_the_rest(run):
    observables = {"peak": np.max, "profile": lambda rho: rho.mean(axis=1), "square": np.square}
    results = run(make_case(cells=[4, 3], trajectories=21, keep_trajectories=21), observables=observables)
    for name, function in observables.items():
        values = np.array([list(map(function, one)) for one in results["trajectory_density"]])
        np.testing.assert_allclose(results[f"{name}_mean"], values.mean(axis=0), rtol=1e-13)
        np.testing.assert_allclose(results[f"{name}_variance"], values.var(axis=0, ddof=1), rtol=1e-10)
    assert results.to_xarray()["square_mean_error"].dims == ("time", "x", "y")


def test_one_trajectory_gives_nan_variances(run):
    results = run(
        make_case(cells=[4, 3], trajectories=1, covariance=True, equilibrate=0.5, keep_trajectories=1)
    )
    np.testing.assert_array_equal(results["density_mean"], results["trajectory_density"][0])
    for name in results:
        over_time = name.startswith(("density_v", "density_c", "density_s", "density_k", "structure"))
        assert np.isnan(results[name]).all() == (
            over_time
            or (name.endswith(("_error", "s_variance", "y_variance")) and name != "stationary_variance")
        ), name


@pytest.mark.long
@pytest.mark.parametrize("shape", [(6,), (4, 3)])
def test_two_sigma_intervals_hold_the_truth_95_times_in_100(run, shape):
    # Samples 0.2 apart are strongly correlated: the slowest mode takes 1 to relax.
    times = {"step": 0.05, "sample_every": 0.2, "equilibrate": 5, "end": 9, "lags": 3}
    z = exact.mode_rates(shape, [1.0] * len(shape)) * 0.05
    structure = 1000 * exact.step_factor("split-heun", z)
    scattering = np.array([structure * (1 - z + z**2 / 2) ** (4 * lag) for lag in range(4)])
    modes, summed = exact.half_spectrum(structure) > 0, scattering.reshape(4, -1).sum(axis=1)
    truths = {
        "density_mean": (1000, -1),
        "density_variance": (structure.mean(), -1),
        "structure_factor": (exact.half_spectrum(structure)[modes], (-1, modes)),
        "stationary_mean": (1000, ...),
        "stationary_variance": (structure.mean(), ...),
        "stationary_structure_factor": (exact.half_spectrum(structure)[modes], modes),
        "spatial_correlation": (np.fft.ifftn(structure).real, ...),
        "time_correlation": (summed[1:] / summed[0], np.s_[1:]),
        "intermediate_scattering": (exact.half_spectrum(scattering)[:, modes], (slice(None), modes)),
    }
    runs = [dict(run(make_case(cells=shape, trajectories=256, seed=seed, **times))) for seed in range(60)]
    if len(shape) > 1:
        truths["structure_factor_radial"] = (
            np.mean([one["structure_factor_radial"][-10:] for one in runs], (0, 1)),
            -1,
        )
    scores = {
        name: np.array([((one[name][at] - truth) / one[f"{name}_error"][at]).ravel() for one in runs])
        for name, (truth, at) in truths.items()
    }
    covered = {name: (np.abs(score) < 2).mean(axis=1) for name, score in scores.items()}
    print({name: round(float(share.mean()), 3) for name, share in covered.items()})
    for name, share in covered.items():
        # Seeds are independent. At worst, all the values of one seed move together.
        assert abs(share.mean() - 0.9545) < 3 * np.sqrt(0.9545 * 0.0455 / len(runs)), name
    overall = np.mean(list(covered.values()), axis=0)
    assert_within_errors(overall.mean(), stats.sem(overall), 0.9545, detects=0.04)


@given(st.integers(2, 70), st.lists(st.integers(0, 70), max_size=5), st.sampled_from([1, 4, 64]))
def test_the_tree_gives_the_same_bits_however_it_is_cut(count, cuts, largest):
    rows = np.random.default_rng(count).lognormal(size=(count, 1, 300))

    def summarise(records):
        return {
            "real": accumulate(records["x"], MOMENTS),
            "complex": accumulate(records["x"].view(complex), MODES),
        }

    reducer = SimpleNamespace(summarise=summarise, merge=lambda name, *given: merge(*given))

    def forest(edges, largest):
        whole = []
        for start, stop in itertools.pairwise(edges):
            part, blocks = [], aligned_blocks(range(start, stop), largest)
            grow(part, (node_of(b.start, {"x": rows[b.start : b.stop]}, reducer) for b in blocks), reducer)
            grow(whole, part, reducer)
        return whole

    cut, uncut = (
        forest(sorted([0, count, *(min(cut, count) for cut in cuts)]), largest),
        forest([0, count], 64),
    )
    for ours, theirs in zip(cut, uncut, strict=True):
        assert all(ours.arrays[name].tobytes() == theirs.arrays[name].tobytes() for name in theirs.arrays)
    d = rows[: uncut[0].count].view(complex)
    d = d - d.mean(axis=0)
    np.testing.assert_allclose(cut[0].arrays["complex"][7], (np.abs(d) ** 4).sum(axis=0), rtol=1e-10)


def test_the_mean_passage_time_allows_for_those_that_never_arrive():
    waits = np.random.default_rng(4).exponential(10.0, (400, 200))
    means, errors = np.transpose([mean_passage_time(np.where(one < 6, one, np.nan), 6.0) for one in waits])
    assert_within_errors(np.mean(1 / means), stats.sem(1 / means), 0.1)
    assert_within_errors(means.std(ddof=1), means.std() / np.sqrt(2 * 400), errors.mean(), detects=0.2)
    assert mean_passage_time(waits[0], np.inf) == pytest.approx((waits[0].mean(), stats.sem(waits[0])))
