"""The statistics of a mixture against plain NumPy, and their bits."""

import numpy as np
import pytest
import xarray

import fddft_mpi as fd
from fddft_mpi.measures.mixtures import OF_MIXTURES
from fddft_mpi.measures.statistics.stationary import Stationary
from tests.support.cases import ALL_STATISTICS, make_case, plan_of
from tests.support.checks import assert_agree, assert_same_bits
from tests.support.interrupts import stop_and_resume
from tests.support.mixtures import BUSY

EVERYTHING = BUSY | ALL_STATISTICS | {"keep_trajectories": 21}


@pytest.mark.parametrize("cells", [[10], [10, 3]])
def test_each_agrees_with_plain_numpy(run, cells):
    case = make_case(**EVERYTHING | {"cells": cells, "sample": "poisson"})
    results, plan = run(case), plan_of(case)
    rho, expected = results["trajectory_density"], {}
    for statistic in (one(plan) for one in OF_MIXTURES if one is not Stationary):
        with np.errstate(invalid="ignore"):  # a cell that is solid to one species has no skewness
            expected |= statistic.reference(rho)
    late, space = rho[:, 2:], tuple(range(3, rho.ndim))
    modes, scale = np.fft.rfftn(late, axes=space), 1 / np.prod(cells)
    about_mean, about_start = (
        modes - modes.mean(axis=(0, 1)),
        modes - np.fft.rfftn(plan.system.initial, axes=np.subtract(space, 2)),
    )

    def product(one, other):
        return scale * np.einsum("nta...,ntb...->ntab...", one, other.conj()).real.mean(axis=(0, 1))

    structure, lagged = product(about_mean, about_mean) * 168 / 167, []
    for lag in range(4):
        now, then = about_start[:, lag:7], about_start[:, : 7 - lag]  # the last interval is shorter
        lagged.append(
            structure - product(now - then, now - then) / 2 + (product(now, then) - product(then, now)) / 2
        )
    expected |= {
        "stationary_mean": late.mean(axis=(0, 1)),
        "stationary_variance": late.var(axis=(0, 1), ddof=1),
        "stationary_structure_factor": structure,
        "intermediate_scattering": np.array(lagged),
        "final_density": rho[:, -1].swapaxes(0, 1),
        "overlap_values": (rho[:, :, 0] * rho[:, :, 1] / rho.sum(axis=2)).sum(
            axis=tuple(np.subtract(space, 1))
        ),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(
            results[name], values, rtol=0, atol=1e-9 * np.nanmax(np.abs(values)), err_msg=name
        )
    in_a_cell = (
        np.einsum("nta...,ntb...->ab...", *[late - late.mean(axis=(0, 1))] * 2).reshape(3, 3, -1).mean(axis=2)
        / 167
    )
    np.testing.assert_allclose(results["spatial_correlation"].reshape(3, 3, -1)[..., 0], in_a_cell, atol=1e-9)
    np.testing.assert_allclose(
        results["time_correlation"][0], in_a_cell / np.sqrt(np.outer(*[np.diag(in_a_cell)] * 2)), atol=1e-9
    )


def test_the_axes_name_the_species(run):
    results = run(make_case(**EVERYTHING))
    with xarray.open_dataset(results.path, engine="h5netcdf") as data:
        assert (
            list(data["species"].values)
            == list(data["other_species"].values)
            == list(results["species"])
            == ["a", "b", "c"]
        )
        assert data["density_mean"].dims == ("time", "species", "x")
        assert data["stationary_mean"].dims == ("species", "x")
        assert data["final_density"].dims == ("species", "realization", "x")
        assert data["intermediate_scattering"].dims == ("lag", "species", "other_species", "kx")
        xarray.testing.assert_equal(data, results.to_xarray())
    assert "species" not in run(make_case())


def test_a_mixture_resumes_is_carried_on_and_merges(run, tmp_path):
    case, path = make_case(**EVERYTHING), tmp_path / "stopped.h5"
    whole = run(case)
    assert_same_bits(stop_and_resume(case, path, spans=11, trajectories=21), whole)
    longer = case.replace({"time.end": 3.0})
    assert_same_bits(fd.run(longer, path, quiet=True), run(longer))
    parts = [
        run(case.replace({"ensemble.first": a, "ensemble.trajectories": n})) for a, n in ((0, 5), (5, 16))
    ]
    assert_agree(fd.merge([part.path for part in parts], tmp_path / "merged.h5"), whole)


def test_a_mixture_starts_from_stored_states(run):
    case = make_case(**BUSY | {"keep_trajectories": 21})
    first = run(case)
    second = run(case.replace({"initial.states": str(first.path), "species.a.density": None}))
    np.testing.assert_array_equal(second["trajectory_density"][:, 0], first["trajectory_density"][:, -1])
    with pytest.raises(fd.InputError, match="has the species a, b, c, and this case has none"):
        run(make_case(cells=10, states=str(first.path)))


def test_a_target_pools_the_species(run):
    target = {"statistic": "stationary_variance", "relative": 0.05}
    results = run(make_case(**BUSY | {"trajectories": 5000, "target_error": target}))
    assert 32 < results.attrs["trajectories"] < 5000
    assert np.linalg.norm(results["stationary_variance_error"]) < 0.05 * np.linalg.norm(
        results["stationary_variance"]
    )
