"""`pair_potential`, and kernels from files, against closed forms."""

import pickle
import tomllib

import numpy as np
import pytest
from scipy import special

import fddft_mpi as fd
from fddft_mpi.planning.models import build_model
from tests.readers.test_pair_tables import REAL
from tests.support import exact
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_estimate, assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces
from tests.support.processes import ROOT

every_dimension = pytest.mark.parametrize("axes", [1, 2, 3])
LENNARD_JONES = "4*(r^-12 - r^-6)"


def pairs_of(axes, **keys):
    keys = {"model": "custom", "cells": [6] * axes, "density": 0.1} | keys
    return build_model(make_case(**keys).settings).pairs


def table(path, r, u):
    np.savetxt(path, np.c_[r, u], header="r u")
    return {"file": str(path)}


def assert_alike(ours, theirs, tolerance):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


@every_dimension
@pytest.mark.parametrize(("epsilon", "sigma"), [(1.5, 0.9), (6e-21, 9e-7)], ids=["reduced", "SI"])
def test_typed_potentials_are_the_built_in_fluids(axes, epsilon, sigma):
    units = {"length": 6 * sigma, "temperature": epsilon, "density": 0.1 / sigma**3}
    tail = {"pair_potential": f"4*T*(({sigma}/r)^12 - ({sigma}/r)^6)", "inner_cutoff": sigma}
    for model, keys in {
        "gaussian-core": {"pair_potential": f"T*exp(-(r/{sigma})^2)"},
        "lennard-jones": tail,
    }.items():
        ours, theirs = (
            pairs_of(axes, **keys, **units),
            pairs_of(axes, model=model, epsilon=epsilon, sigma=sigma, **units),
        )
        assert_alike(ours.kernel.weights, theirs.kernel.weights, 1e-10)
        assert ours.doubt is None


def test_yukawa_in_a_plane_and_on_a_line():
    r = np.geomspace(1e-3, 10, 50)
    plane, line = (pairs_of(axes, pair_potential="exp(-r)/r") for axes in (2, 1))
    np.testing.assert_allclose(plane.radial(r), 2 * special.k0(r), rtol=1e-6)
    np.testing.assert_allclose(line.radial(r), 2 * np.pi * np.exp(-r), rtol=1e-6)
    assert (plane.kernel.total, line.kernel.total) == pytest.approx((4 * np.pi, 4 * np.pi), rel=1e-11)
    with pytest.raises(fd.InputError, match="pair_potential is not finite on the grid"):
        pairs_of(2, pair_potential="exp(-r)/r", kernel_sampling="point")


@every_dimension
@pytest.mark.parametrize("outer", [1.7, 1.11])
def test_a_square_well_however_thin_gives_each_slab_its_share_of_the_shell(axes, outer):
    def ball(radius, x):  # its volume between the planes at 0 and x
        x = np.clip(x, -radius, radius)
        return np.pi * x * (radius**2 - x * x / 3)

    weights = pairs_of(axes, pair_potential=f"-(r > 1.1)*(r < {outer})").kernel.unfolded
    faces = np.arange(len(weights) + 1) - len(weights) / 2
    slabs = weights.reshape(len(weights), -1).sum(axis=1)
    assert_alike(slabs, np.diff(ball(1.1, faces) - ball(outer, faces)), {1: 1e-9, 2: 1e-4, 3: 3e-3}[axes])


@every_dimension
def test_the_cutoff_is_a_distance_in_three_dimensions(axes):
    assert pairs_of(axes, pair_potential=2.0, cutoff=1.3).kernel.total == pytest.approx(
        8 * np.pi / 3 * 1.3**3, rel=1e-10
    )


@every_dimension
@pytest.mark.parametrize(("epsilon", "sigma"), [(1.5, 0.9), (6e-21, 9e-7)], ids=["reduced", "SI"])
def test_a_table_is_projected_as_a_potential_and_stands_as_a_kernel(tmp_path, axes, epsilon, sigma):
    r, units = (
        np.linspace(0, 5, 101),
        {"length": 6 * sigma, "temperature": epsilon, "density": 0.1 / sigma**3},
    )
    given = table(tmp_path / "u.txt", sigma * r, epsilon * np.exp(-r * r))
    theirs = pairs_of(axes, model="gaussian-core", epsilon=epsilon, sigma=sigma, **units).kernel.weights
    assert_alike(pairs_of(axes, pair_potential=given, **units).kernel.weights, theirs, 2e-5)
    across = (np.pi * sigma**2) ** ((3 - axes) / 2)
    assert_alike(pairs_of(axes, kernel=given, **units).kernel.weights * across, theirs, 2e-5)


def test_a_table_holds_its_first_value_inwards_is_zero_beyond_and_never_overshoots(tmp_path):
    given = table(tmp_path / "u.txt", [1, 2, 2.01, 3], [-2, -2, -1, -1])
    pairs = pickle.loads(pickle.dumps(pairs_of(1, kernel=given)))
    assert pairs.radial(np.array([0, 0.5, 1.9, 2.1, 3, 3.001])).tolist() == [-2, -2, -2, -1, -1, 0]
    assert pairs.kernel.total == pytest.approx(-2 * (2 * 2.005 + 0.995), rel=1e-10)


def test_the_gaussian_of_lammps_is_the_gaussian_core():
    ours = pairs_of(2, pair_potential={"file": str(REAL), "dataset": "GAUSS"})
    assert_alike(ours.kernel.weights, pairs_of(2, model="gaussian-core", epsilon=2.0).kernel.weights, 2e-4)


@pytest.mark.parametrize("axes", [1, 3])
def test_a_hard_core_is_refused_or_warned_of_until_it_is_left_out(tmp_path, axes):
    r = np.linspace(0.3, 3, 271)
    deep, shallow = table(tmp_path / "u.txt", r, 4 * (r**-12 - r**-6)), {"file": str(REAL), "dataset": "LJ"}
    for given in (LENNARD_JONES, "1/r^3", deep):
        with pytest.raises(fd.InputError, match=r"fluid.pair_potential .* core.*fluid.inner_cutoff"):
            pairs_of(axes, pair_potential=given)
    for given in (shallow, f"min({LENNARD_JONES}, 1000)"):
        assert pairs_of(axes, pair_potential=given).doubt.startswith("Hard core")
    tail = pairs_of(axes, pair_potential=deep, inner_cutoff=1.0)
    assert tail.doubt is None
    assert tail.kernel.total == pytest.approx(16 * np.pi * ((1 - 3**-9) / 9 - (1 - 3**-3) / 3), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"pair_potential": "exp(-r)", "kernel": "exp(-r)"}, "both give"),
        ({"pair_potential": "exp(-r)", "model": "gaussian-core"}, "pair_potential has no effect"),
        ({"inner_cutoff": 1.0}, "inner_cutoff has no effect"),
        ({"pair_potential": "exp(-x)"}, "fluid.pair_potential"),
        ({"pair_potential": "1/r"}, "does not decay"),
        ({"pair_potential": "sqrt(2 - r)"}, "not finite near r = 2"),
        ({"pair_potential": 1.0, "inner_cutoff": 2.0, "cutoff": 1.0}, "must be less"),
        ({"pair_potential": {"column": 2}}, "needs a file"),
        ({"pair_potential": {"file": "none.table"}}, "no file"),
        ({"kernel": {"file": str(REAL)}}, "fluid.kernel: .* has the sections"),
        ({"kernel": {"values": "2:eJxjYEAFAAAQAAE="}}, "damaged"),
    ],
)
def test_refusals(keys, phrase):
    with pytest.raises(fd.InputError, match=phrase):
        pairs_of(1, **keys)


def test_the_structure_factor_is_that_of_the_random_phase_approximation(run):
    rho, cells, h = 0.5, 12, 0.01
    times = {"step": h, "sample_every": 0.5, "equilibrate": 10, "end": 50, "trajectories": 64}
    results = run(
        make_case(
            cells=cells,
            model="custom",
            pair_potential="0.3*exp(-r)/r",
            density=rho,
            cross_section=1e5,
            **times,
        )
    )
    offsets = np.arange(-40, 41)
    weights = 0.6 * np.pi * np.where(offsets, 2 * np.sinh(0.5) * np.exp(-abs(offsets)), 2 - 2 * np.exp(-0.5))
    stiffness = 1 + rho * np.cos(np.outer(results["kx"], offsets)) @ weights
    z = exact.half_spectrum(exact.mode_rates([cells], [1.0], 1.0)) * stiffness * h
    assert_estimate(
        results, "stationary_structure_factor", rho / stiffness * exact.step_factor("heun", z), np.s_[1:]
    )


@every_dimension
def test_particles_feel_the_forces_of_the_gaussian_core(tmp_path, axes):
    from fddft_mpi.engines.particles.pairs import Pairs

    r = np.linspace(0, 5, 101)
    for given, tolerance in (("exp(-r^2)", 1e-6), (table(tmp_path / "u.txt", r, np.exp(-r * r)), 5e-3)):
        ours = Pairs(
            plan_of(make_case(cells=[6] * axes, density=1.0, model="custom", pair_potential=given)), 100
        )
        at = np.linspace(0, ours.range, len(ours.table) - 1)
        assert_alike(
            ours.table[1:-2] * at[1:-1],
            (2 * np.pi ** ((3 - axes) / 2) * at * np.exp(-at * at))[1:-1],
            tolerance,
        )


def test_a_table_is_echoed_stored_and_compared_by_value(fddft, tmp_path):
    r = np.linspace(0.5, 4, 8)
    table(tmp_path / "u.txt", r, 0.001 * (4 - r))
    keys = {"model": "custom", "pair_potential": {"file": "u.txt"}, "step": 0.01, "density": 100.0}
    case = make_case(**keys)
    typed = [line for line in case.to_toml().splitlines() if not line.startswith(("values", "read_as"))]
    (tmp_path / "case.toml").write_text("\n".join(typed))
    assert fd.check(case).rows["fluid.pair_potential"] == (
        "u.txt, column 2 (u), r from column 1 (r): 0 to 0.0035 at 8 points from r = 0.5 to 4; "
        "0.0035 below that, and 0 beyond"
    )
    whole = fd.run(case, "whole.h5", quiet=True)
    with small_pieces(16):
        run_and_stop(case, "out.h5", 2)

    table(tmp_path / "u.txt", r, 0.002 * (4 - r))
    status, _, err = fddft("case.toml", "-o", "out.h5")
    assert (status, "fluid.pair_potential: " in err) == (2, True)
    (tmp_path / "u.txt").unlink()
    assert fddft("case.toml", "-o", "out.h5")[0] == 0
    assert_same_bits(fd.open_results("out.h5"), whole)
    table(tmp_path / "other.txt", r[::-1], 0.001 * (4 - r[::-1]))
    assert (
        "nothing to do"
        in fddft("case.toml", "-o", "out.h5", "--set", "fluid.pair_potential.file=other.txt")[1]
    )
    assert_same_bits(fd.run("out.h5", "again.h5", quiet=True), whole)


def test_a_potential_of_the_temperature_is_worked_out_again():
    case = make_case(model="custom", pair_potential="T*exp(-r^2)", density=0.1)
    model = build_model(case.settings)
    hotter = model.pairs.at_temperature(case.replace({"fluid.temperature": 3.0}).fluid, model.grid, False)
    assert hotter.kernel.total == pytest.approx(3 * np.pi**1.5, rel=1e-10)


def test_the_manuals_example_is_the_lennard_jones_fluid():
    page = (ROOT / "docs" / "reference" / "files.md").read_text()
    fluid = tomllib.loads(
        page.split("## Pair potentials and kernels")[1].split("```")[1].removeprefix("toml")
    )["fluid"]
    fluid["pair_potential"]["file"] = str(REAL)
    ours, theirs = (
        build_model(make_case(cells=[4] * 3, density=0.1, temperature=0.8, **keys).settings).bulk
        for keys in (fluid, {"model": "lennard-jones", "cutoff": 3.0})
    )
    assert ours.coexistence[1] == pytest.approx(theirs.coexistence[1], rel=0.01)  # the table has only 24 rows


def test_the_warning_of_a_hard_core_reaches_check_and_the_files(run, tmp_path):
    r = np.linspace(0.96, 3, 52)
    keys = {"model": "custom", "pair_potential": table(tmp_path / "u.txt", r, 4 * (r**-12 - r**-6))}
    case = make_case(**keys, virial=[2.0, 3.0], density=0.01, cross_section=1e5, end=0.01)
    for shown in (fd.check(case), run(case), fd.phase_diagram(case, tmp_path / "phases.h5", quiet=True)):
        assert sum(warning.startswith("Hard core") for warning in shown.warnings) == 1
