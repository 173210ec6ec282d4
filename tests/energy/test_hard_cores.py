"""Runs of hard rods and spheres against exact answers, and what is refused or warned of."""

import re

import numpy as np
import pytest
from scipy import optimize

import fddft_mpi as fd
from fddft_mpi.engines.health import Health
from fddft_mpi.errors import Overpacked
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.planning.mixtures.pilot import MixedField
from fddft_mpi.planning.pilot import MeanField
from fddft_mpi.theory.variances import uniform_structure_factor
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.checks import assert_agree, assert_same_bits, assert_within_bias, order_of
from tests.support.hard_cores import (
    THEORIES,
    at_contact,
    mixed,
    mixed_pressure,
    percus_yevick,
    pressure,
    rods_at_a_wall,
    rods_structure,
    spheres_at_a_wall,
)
from tests.support.interrupts import stop_and_resume
from tests.support.rare import assert_same_time, split

RODS, SPHERES = THEORIES["rods"], THEORIES["white-bear"]
long = pytest.mark.long


def at_a_wall(run, theory, per_diameter, length, end, sizes=None, density=0.813):
    """The centres of the cells, and the settled density between a wall and a reservoir."""
    fluid = mixed(sizes, density) if sizes else {"density": density}
    bath = {"density": dict(zip("ab", density, strict=True)) if sizes else density}
    grid = {"cells": per_diameter * length, "length": float(length), "x_low": "no-flux", "x_high": bath}
    results = mean_field(run, **THEORIES[theory], **fluid, **grid, end=end, sample_every=end / 4)
    earlier, last = results["density_mean"][-2:]
    np.testing.assert_allclose(earlier, last, rtol=2e-4)
    assert results.warnings == []
    return results["x"], last


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize("width", [0.07, 0.4, 3.0])
def test_the_bulk_has_its_pressure_on_any_cells(theory, width):
    keys = {"length": 8 * width, "density": 0.1, "temperature": 2.0, "sigma": 1.1, "noise": "none"}
    model = plan_of(make_case(**THEORIES[theory], **keys)).model
    volume = 1.1 ** (1 if theory == "rods" else 3)
    for packed in (1e-3, 0.03, 0.5, 0.813):
        rho = np.full(8, packed / volume)
        found = rho @ (2.0 * np.log(rho) + model.excess_potential(rho)) / 8
        found -= model.free_energy(rho, 0.0) / (8 * width)
        assert found == pytest.approx(2.0 * pressure(theory, packed) / volume, rel=1e-11)


def test_rods_at_a_wall_tend_to_their_exact_profile(run):
    np.testing.assert_allclose(rods_at_a_wall([0, 0.5, 1], 0.5), [1, 0.60653, 0.36788], atol=1e-5)
    profiles = [at_a_wall(run, "rods", cells, 6, 60.0, density=0.5) for cells in (10, 20)]
    errors = [np.abs(rho / rods_at_a_wall(x, 0.5) - 1).max() for x, rho in profiles]
    assert errors[1] < 0.002 and order_of([2, 1], errors) == pytest.approx(2, abs=0.25)
    assert at_contact(profiles[1][1]) == pytest.approx(1.0, rel=1e-3)


@pytest.mark.parametrize(("theory", "exact"), [("white-bear", 6.5654), ("rosenfeld", 6.8965)])
@pytest.mark.parametrize("cells", [(20,), pytest.param((20, 40, 80), marks=long)], ids=["20", "to-80"])
def test_the_density_of_spheres_at_contact_is_their_pressure(run, theory, exact, cells):
    assert pressure(theory, 0.813) == pytest.approx(exact, abs=1e-4)
    errors = [abs(at_contact(at_a_wall(run, theory, one, 6, 10.0)[1]) / exact - 1) for one in cells]
    assert errors[0] < 0.01 and (np.diff(np.log2(errors)) < -1).all()


@long
@pytest.mark.parametrize(("theory", "excess_in_the_trough"), [("white-bear", 0.167), ("rosenfeld", 0.109)])
def test_spheres_at_a_wall_are_near_monte_carlo(run, theory, excess_in_the_trough):
    """By Groot, Faber and van der Eerden (1987).

    Both functionals fill the first trough too much. The grid is not the cause: another solver finds the same.
    """
    places, sampled = [0.075, 0.375, 0.575, 1.025, 1.525], np.array([3.22, 0.383, 0.269, 1.54, 0.531])
    x, rho = at_a_wall(run, theory, 40, 8, 16.0)
    found, apart = np.exp(np.interp(places, x, np.log(rho))), spheres_at_a_wall(places, theory, 0.813)
    np.testing.assert_allclose(found, apart, rtol=0.02)
    np.testing.assert_allclose(np.delete(found, 2), np.delete(sampled, 2), rtol=0.08)
    assert apart[2] / sampled[2] - 1 == pytest.approx(excess_in_the_trough, abs=0.002)


@long
def test_mixed_rods_at_a_wall_have_their_exact_profiles(run):
    """Within the shorter length there is only the first rod. Half of it lies in the wall, at no cost in work."""
    sizes, bulk = np.array([1.0, 0.6]), np.array([0.3, 0.4])
    x, rho = at_a_wall(run, "rods", 20, 5, 100.0, sizes.tolist(), bulk.tolist())
    p = bulk.sum() / (1 - bulk @ sizes)
    shares = bulk * np.exp(p * sizes / 2)
    np.testing.assert_allclose(
        rho[:, x < 0.6], np.outer(shares / shares.sum(), p * np.exp(-p * x[x < 0.6])), 0.005
    )


@long
def test_mixed_spheres_at_contact_add_up_to_their_pressure(run):
    _, rho = at_a_wall(run, "white-bear", 40, 5, 100.0, [1.0, 0.6], [0.45, 0.6])
    assert at_contact(rho).sum() == pytest.approx(mixed_pressure([1.0, 0.6], [0.45, 0.6]), rel=0.005)


@long
@pytest.mark.parametrize("others", [[6], [4, 3]], ids=["2d", "3d"])
def test_a_flat_wall_layers_spheres_alike_on_any_grid(run, others):
    keys = SPHERES | {"density": 0.7, "step": 2e-4, "end": 0.1}
    line = mean_field(run, **keys, cells=32, length=4.0, x="no-flux")["density_mean"][-1]
    side = {"xyz"[len(others)]: "no-flux"}
    wide = mean_field(run, **keys, **side, cells=[*others, 32], length=[0.3 * n for n in others] + [4.0])
    assert line[0] > 2 * 0.7 and np.abs(wide["density_mean"][-1] / line - 1).max() < 1e-3


@pytest.mark.parametrize(
    "keys",
    [
        RODS | {"cells": 40, "length": 5.0, "x": "no-flux", "potential": "8*x"},
        pytest.param(
            SPHERES | {"cells": [16, 14], "length": [3.0, 3.0], "solid": "x^2 + y^2 < 1"}, marks=long
        ),
        pytest.param(SPHERES | {"cells": [8, 8, 6], "length": [2.0] * 3, "y": "no-flux"}, marks=long),
        pytest.param(
            SPHERES | mixed([1.0, 0.5], ["0.5*(x < 2)", "1.5*(x > 1)"]) | {"cells": 40, "length": 4.0},
            marks=long,
        ),
    ],
    ids=["rods", "2d", "3d", "mixture"],
)
def test_without_noise_the_free_energy_never_rises(run, keys):
    results = mean_field(run, **keys, density="0.6 + 0.2*sin(4*x)", end=0.5, sample_every=0.002)
    energy = results["free_energy_mean"]
    assert np.diff(energy).max() < 1e-12 * np.abs(energy).max() < 1e-6 * (energy[0] - energy[-1])
    np.testing.assert_allclose(results["particles_mean"][-1], results["particles_mean"][0], rtol=1e-12)


@pytest.mark.parametrize(
    "keys",
    [
        {"cells": 120, "length": 6.0, "density": 0.813},
        {"cells": [4, 12], "length": [1.0, 3.0], "density": 0.7, "diffusion": 2.0, "temperature": 0.5},
        mixed([1.0, 0.6], [0.6, 0.6]) | {"cells": 24, "length": 3.0, "density": 0.6},
    ],
    ids=["1d", "2d", "mixture"],
)
def test_the_stability_limit_knows_the_fast_mode_beside_a_reservoir(keys):
    """A step beyond it does not blow up. It settles in a wrong profile."""
    sides = {"y" if np.ndim(keys["cells"]) else "x": {"density": keys["density"]}}
    plan = plan_of(make_case(**SPHERES, **keys, **sides, noise="none"))
    system = plan.system
    field = MixedField(system, [np.inf] * 2) if plan.parts else MeanField(system, np.inf)
    nudges = 1e-6 * np.eye(system.initial.size).reshape(-1, *system.initial.shape)
    jacobian = [field.change(system.initial + one, 0.0).ravel() / 1e-6 for one in nudges]
    limit = 2 / np.abs(np.linalg.eigvals(jacobian)).max()
    assert plan.outlook.stability_limit == pytest.approx(limit, rel=0.01) and plan.schedule.step < 0.8 * limit


def test_sharp_layers_do_not_shorten_the_step_for_nothing(run):
    """The first layer nearly fills the line, and a uniform fluid so packed would need a step 400 times shorter."""
    keys = RODS | {
        "cells": 30,
        "length": 5.0,
        "density": 0.85,
        "x_low": "no-flux",
        "x_high": {"density": 0.85},
    }
    case = make_case(**keys, noise="none", trajectories=1, end=4.0, sample_every=1.0)
    results, plan = run(case), plan_of(case)
    rho, change = results["density_mean"][-1], MeanField(plan.model, np.inf).change
    jacobian = [(change(rho + one, 0.0) - change(rho, 0.0)) / 1e-7 for one in 1e-7 * np.eye(30)]
    assert 1 < plan.schedule.step * np.abs(np.linalg.eigvals(jacobian)).max() < 1.8 and results.warnings == []


def structure(results, where):
    return (results[f"stationary_structure_factor{part}"][..., where] for part in ("", "_error"))


@pytest.mark.parametrize(
    ("density", "cells", "end"), [(0.4, 48, 4.0), pytest.param(0.7, 128, 24.0, marks=long)]
)
def test_noisy_spheres_have_percus_and_yevicks_structure(run, density, cells, end):
    keys = {"cells": cells, "length": 4.0, "cross_section": 1e4, "density": density, "trajectories": 64}
    results = run(make_case(**THEORIES["rosenfeld"], **keys, end=end, equilibrate=1.0, sample_every=0.02))
    exact = density * percus_yevick(results["kx"][1:13], density)
    assert_within_bias(*structure(results, slice(1, 13)), exact, 0.02, detects=0.1)
    assert results.warnings == []


@long
def test_noisy_spheres_have_that_structure_in_every_direction(run):
    keys = {"cells": [32, 30], "length": [2.5, 2.5], "cross_section": 1e5, "density": 0.4, "trajectories": 16}
    results = run(make_case(**THEORIES["rosenfeld"], **keys, end=8.0, equilibrate=0.5, sample_every=0.02))
    k = np.hypot(results["kx"][:, None], results["ky"])
    waves = (k > 0) & (k < 15)
    assert_within_bias(*structure(results, waves), 0.4 * percus_yevick(k[waves], 0.4), 0.02, detects=0.1)


@long
def test_noisy_mixed_rods_have_their_exact_structure(run):
    fluid = RODS | mixed([1.0, 0.5], [0.3, 0.4]) | {"cells": 64, "length": 4.0, "cross_section": 1e4}
    results = run(make_case(**fluid, end=40.0, equilibrate=3.0, sample_every=0.05, trajectories=64))
    exact = rods_structure(results["kx"][1:9], [1.0, 0.5], [0.3, 0.4])
    assert_within_bias(*structure(results, slice(1, 9)), exact, 0.02, detects=0.1)


@long
@pytest.mark.parametrize(("abreast", "least", "most"), [(25.0, 0.015, 0.03), (100.0, 0.002, 0.008)])
def test_noise_shifts_the_layers_by_half_a_percent_where_the_warning_ends(run, abreast, least, most):
    """The standard errors are 0.17% and 0.08%."""
    keys = SPHERES | {"cells": 24, "length": 4.0, "density": 0.813, "x": "no-flux"}
    quiet = mean_field(run, **keys, end=20.0)["density_mean"][-1]
    times = {"end": 50.0, "equilibrate": 3.0, "sample_every": 0.05}
    results = run(make_case(**keys, **times, cross_section=abreast, trajectories=128))
    shift = results["stationary_mean"] / quiet - 1
    assert least < np.abs(shift + shift[::-1]).max() / 2 < most
    assert any("counted twice" in one for one in results.warnings) == (abreast < 100)


LENNARD_JONES = {"model": "lennard-jones", "hard_core": "white-bear"}


def test_a_lennard_jones_fluid_has_the_phases_of_its_equation_of_state(tmp_path):
    """Carnahan and Starling's pressure less aρ², where −2a is the integral of the attraction of Weeks et al."""
    case = make_case(**LENNARD_JONES, cells=32, length=4.0, density=0.05, temperature=0.8, noise="none")
    found = fd.phase_diagram(case, tmp_path / "phases.h5", quiet=True)
    a = -plan_of(case).model.kernel.total / 2

    def state(rho):
        eta = np.pi * rho / 6
        mu = np.log(rho) + eta * (8 - 9 * eta + 3 * eta**2) / (1 - eta) ** 3
        return np.array([0.8 * pressure("white-bear", rho) - a * rho**2, 0.8 * mu - 2 * a * rho])

    exact = optimize.fsolve(lambda both: state(both[0]) - state(both[1]), [0.04, 0.6], xtol=1e-12)
    assert exact[1] > 10 * exact[0]
    assert plan_of(case).model.bulk.coexistence == pytest.approx(exact, rel=1e-8)
    row = np.abs(found["temperature"] - 0.8).argmin()
    assert [found["vapour_density"][row], found["liquid_density"][row]] == pytest.approx(exact, rel=1e-7)


@long
def test_a_lennard_jones_liquid_follows_its_linear_theory(run):
    keys = {"cells": 64, "length": 6.4, "cross_section": 1e4, "density": 0.65, "temperature": 0.9}
    case = make_case(**LENNARD_JONES, **keys, end=20.0, equilibrate=2.0, sample_every=0.05, trajectories=64)
    theory = uniform_structure_factor(plan_of(case).model)[1:]
    assert theory.argmax() in (5, 6) and theory.max() > 1.4 * 0.65  # the peak of neighbours in contact
    assert_within_bias(*structure(run(case), slice(1, None)), theory, 0.01, detects=0.05)


def test_rods_that_are_pressed_together_fill_nearly_all_space(run):
    """At the floor the pressure is their weight, 144 T, so Tonks's equation leaves under 1% of the line free."""
    keys = {"cells": 40, "length": 8.0, "density": 0.6, "x": "no-flux", "potential": "30*x"}
    results = mean_field(run, **RODS, **keys, end=1.0)
    assert 0.98 < results["density_mean"][-1, :5].mean() < 1
    assert np.isfinite(results["free_energy_mean"]).all() and results.warnings == []


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        (
            {"cross_section": 10.0},
            r"t = 0\.\d+: the packing fraction .* reached 1\. With noise.*cross_section",
        ),
        ({"cross_section": 10.0, "noise": "hopping"}, r"t = 0\.\d+: the packing fraction"),
        (
            {"cross_section": 2.0, "sample": "poisson"},
            "t = 0: the packing fraction .* without regard to their cores",
        ),
    ],
)
def test_a_trajectory_that_overfills_space_is_reported(run, keys, says):
    with pytest.raises(Overpacked, match=says):
        run(make_case(**RODS, cells=40, length=8.0, density=0.5, end=20.0, sample_every=20.0, **keys))


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        (RODS | {"density": 1.0}, "packing fraction is 1 at x = .* Lower the density"),
        (SPHERES | {"density": "0.1 + 3*(x < 2)"}, "packing fraction is 1.* Lower the density"),
        (RODS | {"x": {"density": 1.0}}, "boundary.x_low: the density must be below close packing"),
        (RODS | mixed([1.0, 0.8], [0.1, 0.1]) | {"x": {"density": 0.6}}, "boundary.x_low: .* is 1.08"),
        (RODS | {"density": "2*(x < 0.2)", "x": {"density": 0.9}}, "is 1.12 just inside a reservoir"),
        (RODS | {"cells": [4, 4], "length": [2.0, 2.0]}, 'one axis. Use "hard-spheres"'),
        (SPHERES | {"sigma": 1e6}, "fluid.sigma is .* Check its units"),
        (SPHERES | mixed([1.0, 0.8], [0.1, 0.1]) | {"hard_core": "local"}, "is for one species"),
        (mixed([1.0, 0.8], [0.1, 0.1]), "species.a.sigma is the size of a hard core"),
        (SPHERES | {"x": {"density": 0.1}, "temperature": "1 + t"}, "cannot hold resolved hard cores"),
    ],
)
def test_what_cannot_run_is_refused(keys, says):
    with pytest.raises(fd.InputError, match=says):
        plan_of(make_case(**{"cells": 40, "length": 8.0, "density": 0.1} | keys))


PLANE, CUBE = {"cells": [6, 6], "length": [1.0, 1.0]}, {"cells": [4] * 3}
QUIET = SPHERES | {"noise": "none", "density": 0.8}


@pytest.mark.parametrize(
    ("keys", "says", "warns"),
    [
        (RODS | {"cross_section": 99.0}, "counted twice.*cross_section of 100 or more", True),
        (RODS | {"cross_section": 100.0, "cells": 18, "length": 6.0}, "counted twice", False),
        (RODS | {"noise": "none"}, "counted twice", False),
        (SPHERES | {"sigma": 2.0, "cross_section": 399.0}, "counted twice.*of 400 or more", True),
        (SPHERES | PLANE | {"sigma": 2.0, "cross_section": 199.0}, "counted twice.*of 200 or more", True),
        (SPHERES | PLANE | {"sigma": 2.0, "cross_section": 200.0}, "counted twice", False),
        (SPHERES | CUBE | {"length": [2.0] * 3}, 'counted twice.*"none", or cells above', True),
        (SPHERES | CUBE | {"length": [8.0] * 3}, "counted twice", False),
        (SPHERES | {"cross_section": 10.0}, "Rough hops: through fluid.model", True),
        (SPHERES | {"cross_section": 1000.0}, "Rough hops", False),
        (QUIET | CUBE | {"length": [2.8] * 3}, "Coarse cores: cells of 0.7 diameters make", True),
        (QUIET | {"length": 2.8}, "Coarse cores: cells of 0.35 diameters raise the peak", True),
        (QUIET | {"length": 2.8, "density": 0.3}, "Coarse cores", False),
        (QUIET | {"length": 0.8, "density": 0.95}, "Coarse cores", False),
        (QUIET | mixed([1.0, 0.99], [0.4, 0.4]) | {"length": 2.8}, "Coarse cores", True),
    ],
)
def test_what_would_mislead_is_warned_of(keys, says, warns):
    plan = plan_of(make_case(**{"length": 2.0, "density": 0.05, "end": 1e-3, "step": 1e-4} | keys))
    assert any(re.search(says, one) for one in warnings_for(plan, Health(), 1)) == warns


SMALL = {"cells": 12, "length": 3.0, "density": 0.5, "x_low": "no-flux", "x_high": {"density": 0.5}}
SMALL |= SPHERES | {
    "cross_section": 140.0,
    "step": 0.002,
    "end": 0.1,
    "sample_every": 0.02,
    "trajectories": 21,
}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        pytest.param({"cells": [12, 14], "length": [3.0, 3.0], "cross_section": 600.0}, marks=long),
        pytest.param(mixed([1.0, 0.5], [0.5, 0.5]), marks=long),
    ],
    ids=["1d", "2d", "mixture"],
)
def test_a_run_resumes_and_merges(run, tmp_path, keys):
    case = make_case(**SMALL | keys)
    whole = run(case)
    assert_same_bits(stop_and_resume(case, tmp_path / "stopped.h5", spans=11, trajectories=21), whole)
    parts = [
        run(case.replace({"ensemble.first": a, "ensemble.trajectories": n})) for a, n in ((0, 5), (5, 16))
    ]
    assert_agree(fd.merge([part.path for part in parts], tmp_path / "merged.h5"), whole)


@long
@pytest.mark.parametrize("keys", [{"density": 0.5}, mixed([1.0, 0.5], [0.3, 0.3])], ids=["one", "mixture"])
def test_a_uniform_run_is_checked_and_drawn(run, tmp_path, keys):
    case = make_case(**SPHERES, **keys, cells=24, length=3.0, cross_section=1e4, end=3.0, equilibrate=1.0)
    assert "stability limit" in repr(fd.check(case))
    fd.plot(run(case), tmp_path / "plots")
    assert list((tmp_path / "plots").glob("structure-factor*.png"))


@long
def test_rare_agrees_with_waiting_for_a_crowded_wall(run, tmp_path):
    keys = RODS | {"cells": 8, "length": 2.0, "density": 0.5, "cross_section": 1000.0, "step": 0.005}
    keys |= {"x_low": "no-flux", "x_high": {"density": 0.5}, "sample_every": 0.05}
    passage = {"observable": "max_density", "threshold": 0.98, "between_steps": False}
    waited = run(
        make_case(**keys, first_passage=passage | {"stop": True}, end=1000.0, trajectories=1024).replace(
            {"time.sample_every": 10.0}
        )
    )
    case = make_case(**keys, first_passage=passage, end=10.0)
    assert_same_time(split(case, tmp_path / "rare.h5", repeats=32, walkers=64), waited, detects=0.3)


@long
def test_no_nucleus_is_sought_with_resolved_cores(tmp_path):
    case = fd.load_case("rare-nucleation").replace({"fluid.hard_core": "white-bear"})
    with pytest.raises(fd.InputError, match="local terms and pairs only"):
        split(case, tmp_path / "rare.h5", progress="nucleus")
