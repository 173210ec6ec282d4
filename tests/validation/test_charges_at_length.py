"""The conductivity of a salt, which correlations change, and the longer checks of charges."""

import re
import subprocess

import numpy as np
import pytest

import fddft_mpi as fd
from benchmarks.baselines import salt_with_scipy
from fddft_mpi.transport.faces import bernoulli
from tests.mixtures import test_charges
from tests.support.cases import make_case, mean_field
from tests.support.charges import CELL, green, salt
from tests.support.checks import assert_same_bits, assert_within_bias, assert_within_errors
from tests.support.processes import PATIENCE, command

VALENCES = np.array([1.0, -1.0])


def current_by_modes(phases, weights, screening, field, hops):
    """The relative change of the current, over l_B/Δx, to first order in that. D, T and Δx are 1.

    Each mode's covariance follows from the linearised flux B(d)ρ − B(−d)ρ′, and the current from the flux's
    second order. A particle that hops does not feel its own field, which takes away a part of that.
    """
    shifts, rise = np.exp(1j * phases), -field * np.outer(VALENCES, [1, 0, 0])  # [mode][axis], [ion][axis]
    squares, up, down = np.abs(shifts - 1) ** 2, bernoulli(rise), bernoulli(-rise)
    coulomb = 1 / squares.sum(axis=1)
    own = (1 - shifts.conj()) @ up.T + (1 - shifts) @ down.T
    rates = own[:, :, None] * np.eye(2) + screening**2 / 2 * np.outer(VALENCES, VALENCES)
    both = np.einsum("mac,bd->mabcd", rates, np.eye(2)) + np.einsum("ac,mbd->mabcd", np.eye(2), rates.conj())
    noise = (squares @ (up + down).T)[:, :, None] * np.eye(2)
    structure = np.linalg.solve(both.reshape(-1, 4, 4), noise.reshape(-1, 4, 1)).reshape(-1, 2, 2)
    slope_up, slope_down = (
        (bernoulli(d + 1e-5) - bernoulli(d - 1e-5)) / 2e-5 for d in (rise[:, 0], -rise[:, 0])
    )
    felt = (structure @ VALENCES) * (coulomb * (shifts[:, 0].conj() - 1))[:, None]
    change = (felt * (slope_up + slope_down * shifts[:, :1])).real.sum(axis=1)
    if hops:
        change += coulomb * squares[:, 0] / 2 * (VALENCES @ (slope_up - slope_down))
    return 4 * np.pi * (weights @ change) / (2 * field)


def in_a_cube(cells, screening, field, hops):
    phases = 2 * np.pi / cells * np.indices([cells] * 3).reshape(3, -1).T[1:]
    return current_by_modes(phases, np.full(len(phases), cells**-3.0), screening, field, hops)


def test_on_a_fine_grid_the_sum_over_modes_is_onsagers_relaxation_term_for_hops_alone():
    screening, (nodes, shares) = 0.002, np.polynomial.legendre.leggauss(4)
    edges = np.r_[0, np.geomspace(screening / 20, np.pi, 13)]
    line = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    widths = np.outer(np.diff(edges), shares).ravel() / (2 * np.pi)
    phases, weights = (np.reshape(np.meshgrid(one, one, one), (3, -1)).T for one in (line, widths))
    hopping, thick = (
        current_by_modes(phases, weights.prod(axis=1), screening, 0.02 * screening, hops)
        for hops in (True, False)
    )
    assert hopping / screening == pytest.approx(-0.0976, rel=0.01)
    assert thick == pytest.approx(2 * np.pi / 9, rel=0.01)  # a thick cell's ions feel their own field


def test_thick_cells_carry_the_current_of_the_sum_over_modes(run):
    """The noise has no mean, so the current is measured by the drift of the samples."""
    keys = salt(200.0, 2.0, field=[1.0, 0.0, 0.0])
    length = keys["electrostatics"]["bjerrum_length"]
    inverse = 4 * np.pi * length * green([4] * 3, [1.0] * 3, ["periodic"] * 3)
    times = {"end": 60.0, "step": 0.01, "sample_every": 0.3, "trajectories": 256, "keep_trajectories": 256}
    rho = run(make_case(**keys, **times, cells=[4] * 3))["trajectory_density"][:, 10:]
    potential = ((rho[:, :, 0] - rho[:, :, 1]).reshape(-1, 64) @ inverse).reshape(rho[:, :, :1].shape)
    signs = VALENCES[:, None, None, None]
    rise = signs * (np.roll(potential, -1, 3) - potential - 1.0)
    flux = signs * (bernoulli(rise) * rho - bernoulli(-rise) * np.roll(rho, -1, 3))
    change = (flux.mean(axis=(1, 2, 3, 4, 5)) / 200 - 1) / length
    assert_within_bias(
        change.mean(), change.std(ddof=1) / 16, in_a_cube(4, 2.0, 1.0, False), 0.02, detects=0.1
    )


def test_hopping_ions_carry_the_lower_current_of_the_sum_over_modes(run):
    keys = salt(4.0, 2.0, field=[1.0, 0.0, 0.0]) | {"cells": [4] * 3, "noise": "hopping", "step": 0.01}
    counted = {name: {"through": {"x": 2.0}, "species": name, "keep": True} for name in keys["species"]}
    results = run(make_case(**keys, observables=counted, end=505.0, sample_every=5.0, trajectories=64))
    carried = results["plus_values"] - results["minus_values"]
    change = ((carried[:, -1] - carried[:, 1]) / (500 * 16 * 8) - 1) / keys["electrostatics"][
        "bjerrum_length"
    ]
    assert_within_errors(change.mean(), change.std(ddof=1) / 8, in_a_cube(4, 2.0, 1.0, True), detects=0.5)


@pytest.mark.parametrize("side", [{"potential": "2*T"}, {"surface_charge": 4 * 3e25 * 2e-9 * np.sinh(1)}])
def test_a_double_layer_in_si_units_is_that_of_gouy_and_chapman(run, side):
    """The surface charge is that of Grahame's equation."""
    debye, temperature = 2e-9, 4.1e-21
    keys = {"cells": 100, "length": 8 * debye, "x_low": "no-flux", "x_high": {"density": 3e25}}
    keys |= {"temperature": temperature, "diffusion": 1e-9, "end": 1e-6, "step": 8e-12, "sample_every": 1e-6}
    results = mean_field(run, **salt(3e25, 1 / debye, x_low=side), **keys)
    exact = 4 * np.arctanh(np.tanh(0.5) * np.exp(-results["x"] / debye))
    np.testing.assert_allclose(results["electric_potential_mean"][-1] / temperature, exact, atol=0.005)
    np.testing.assert_allclose(results["density_mean"][-1], 3e25 * np.exp([-exact, exact]), rtol=0.005)


def test_a_large_grid_resumes_and_merges(run, tmp_path):
    keys = salt(12.0, 0.7) | {"cells": [16, 12], "end": 1.1, "step": 0.02, "trajectories": 21}
    test_charges.test_a_run_resumes_and_merges(run, tmp_path, keys)


def test_raising_every_side_together_moves_no_ion_that_hops(run):
    test_charges.test_raising_every_side_together_moves_no_ion(run, "hopping")


def test_the_warning_says_how_much_thinner_the_salt_is_than_its_reservoir(run):
    keys = {"cells": [4] * 3, "x": {"density": 0.8}, "end": 100.0, "equilibrate": 15.0, "step": 0.02}
    results = run(make_case(**salt(0.8, 1.0), **keys, trajectories=64))
    (share,) = re.findall(r"about (\d+)% less dense", " ".join(results.warnings))
    assert 100 * (1 - results["stationary_mean"].mean() / 0.8) == pytest.approx(int(share), abs=1)


def test_the_bits_are_the_same_on_three_ranks(run, tmp_path):
    changes = {"grid.cells": [10, 14], "boundary.y": "no-flux", "electrostatics.field": ["t", 0]}
    case = make_case(**CELL).replace(changes)
    (tmp_path / "case.toml").write_text(case.to_toml())
    subprocess.run(command(3, "case.toml", "-o", "three.h5"), cwd=tmp_path, check=True, timeout=PATIENCE)
    assert_same_bits(fd.open_results(tmp_path / "three.h5"), run(case))


@pytest.mark.parametrize("cells", [[16, 16], [8, 8, 8]])
def test_the_baseline_of_the_benchmarks_takes_the_same_steps(run, cells):
    keys = salt(100.0, 0.8) | {"cells": cells, "step": 0.04, "sample_every": 1.0, "noise": "none"}
    start = 100 + 20 * np.random.default_rng(3).standard_normal((2, *cells))
    start[1] += start[0].mean() - start[1].mean()
    for own, density in zip(keys["species"].values(), start, strict=True):
        own["density"] = density
    case = make_case(**keys, trajectories=1)
    theirs = salt_with_scipy.prepare(case, np.random.default_rng(0))(start[None].copy(), 25)
    np.testing.assert_allclose(run(case)["density_mean"][-1], theirs[0], rtol=1e-9)
