"""Mixtures of Brownian particles."""

import functools
import itertools
import re

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.engines.particles.dynamics import dynamics_of
from fddft_mpi.engines.registry import make_plan
from tests.support.binned_mixtures import BOTH_WAYS, ONE_WAY, counted_structure, keys_of
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_agree, assert_estimate, assert_same_bits, assert_within_errors
from tests.support.interrupts import run_and_stop, small_pieces

STRUCTURE = "stationary_structure_factor"
SOFT = {"model": "gaussian-core", "epsilon": 0.03}
TWO = {"a": {"density": 3.0}, "b": {"density": 2.0}}
SALT = {"a": {"density": 1.0, "charge": 1}, "b": {"density": 1.0, "charge": -1}}
BUSY = {
    "species": {
        "a": {"density": "4 + sin(x)", "potential": "0.3*cos(pi*x/4 - t)"},
        "b": {"density": 1.3, "diffusion": 0.4, "force": 0.5},
        "none": {"density": 0.0, "potential": "x"},
    },
    "pair": {"a": {"a": SOFT, "b": SOFT | {"sigma": 1.4}, "none": SOFT}},
    "observables": {"overlap": {"integral": "a*b", "keep": True}},
    "step": 0.1,
    "sample_every": 0.5,
    "end": 2.0,
    "equilibrate": 0.5,
    "lags": 2,
    "trajectories": 7,
    "sample": "poisson",
}


@pytest.fixture
def particles(run):
    return functools.partial(run, source="particles")


@pytest.mark.parametrize(
    "grid",
    [
        {"cells": 30, "cross_section": 3.0},
        {"cells": 2, "cross_section": 4.0},  # shorter than the range
        {"cells": [9, 4], "x": "no-flux"},
        {"cells": [7, 6, 3], "y": "no-flux"},
    ],
)
def test_cell_lists_give_the_forces_between_all_species(grid):
    felt = {
        "aa": (0.7, 0.8),
        "ab": (-0.4, 0.5),
        "ba": (-0.4, 0.5),
        "ac": (0.3, 0.7),
        "ca": (-0.2, 0.6),
        "cb": (1, 0.3),
    }
    axes, pair = np.size(grid["cells"]), {"a": {}, "c": {}}
    for (one, other), (epsilon, sigma) in felt.items():
        if one != "b":
            pair[one][other] = SOFT | {
                "epsilon": epsilon,
                "sigma": sigma,
                "reciprocal": "c" not in one + other,
            }
    species = {
        "a": {"density": 2.0},
        "b": {"density": "3*(x < 1)", "force": [0.4] * axes},
        "c": {"density": 0.7},
    }
    case = make_case(**grid, species=species, pair=pair, step=0.01)
    plan = make_plan(case.settings, source="particles")
    engine = plan.propagator()
    state = engine.start_state(range(1))
    positions, counts = state["positions"][0], state["count"][0].astype(int)
    for swarm, count in zip(engine.swarms, counts, strict=True):
        swarm.count[0] = count
    engine.crowd.pair_forces(positions, forces := np.zeros_like(positions))

    x = {name: own[:, :count].T for name, own, count in zip("abc", positions, counts, strict=True)}
    truth = {name: np.full_like(own, 0.4 * (name == "b")) for name, own in x.items()}
    images = itertools.product(*(range(-2, 3) if wraps else [0] for wraps in plan.grid.periodic))
    for image, ((one, other), (epsilon, sigma)) in itertools.product(images, felt.items()):
        apart = x[one][:, None] - x[other] + np.multiply(image, plan.grid.shape)
        height = epsilon * (np.pi * sigma**2) ** ((3 - axes) / 2) / case.grid.cross_section
        weights = np.exp(-(apart**2).sum(axis=2, keepdims=True) / sigma**2)
        truth[one] += (2 * height / sigma**2 * weights * apart).sum(axis=1)
    for found, count, own in zip(forces, counts, truth.values(), strict=True):
        np.testing.assert_allclose(found[:, :count].T, own, rtol=0, atol=1e-3 * np.abs(own).max())


@pytest.mark.parametrize("kernels", [BOTH_WAYS, ONE_WAY], ids=["both ways", "one way"])
def test_dense_gaussian_cores_have_the_partial_structure_factors_of_linear_theory(particles, kernels):
    times = {"end": 24.0, "equilibrate": 4.0, "step": 0.25, "sample_every": 0.25}
    results = particles(make_case(**keys_of(kernels, 8, 10.0), **times, trajectories=24))
    found, error = (results[name][..., 1:] for name in (STRUCTURE, f"{STRUCTURE}_error"))
    assert_within_errors(found, error, counted_structure(kernels, 8, range(1, 5)), detects=0.15)
    without_reaction = {names: one for names, one in kernels.items() if names != "ba"}
    wrong = {names[::-1]: one for names, one in without_reaction.items()}  # b feels a, and a does not feel b
    assert np.abs((found - counted_structure(wrong, 8, range(1, 5))) / error).max() > 8


@pytest.mark.parametrize("potential", [0.0, "0.8*cos(pi*x/4)"], ids=["leaps", "substeps"])
def test_each_species_has_its_own_diffusion_force_potential_and_noise(particles, potential):
    start = {"density": "200*(x < 1)"}
    species = {"a": start, "twin": start, "b": start | {"diffusion": 0.3, "force": 4.0}}
    species["c"] = {"density": 25.0, "diffusion": 12.0, "potential": potential}
    results = particles(make_case(species=species, step=0.5, sample_every=1.0, trajectories=100))
    k = np.pi / 4 * np.arange(-40, 41)
    spread = [
        25
        * (np.sinc(k / (2 * np.pi)) ** 2 * np.exp(-diffusion * k**2))
        @ np.cos(np.outer(k, np.arange(8) - drift))
        for diffusion, drift in ((1.0, 0.0), (1.0, 0.0), (0.3, 1.2))
    ]
    weights = (
        np.exp(-0.8 * bool(potential) * np.cos(np.pi * (np.arange(800) + 0.5) / 400))
        .reshape(8, -1)
        .sum(axis=1)
    )
    truth = np.array([*spread, 200 * weights / weights.sum()])
    assert_estimate(results, "density_mean", truth, (-1, *np.nonzero(truth > 1)), detects=0.05)
    assert_estimate(results, "structure_factor", 0.0, np.s_[-1, 0, 1, 1:], detects=0)
    assert (
        results["structure_factor_error"][-1, 0, 1, 1:] < 0.2 * results["structure_factor"][-1, 0, 0, 1:]
    ).all()


@pytest.mark.parametrize("pair", [{}, BUSY["pair"]], ids=["alone", "with pairs"])
def test_a_force_that_may_vary_acts_on_its_own_species_as_a_uniform_one_does(particles, pair):
    case = make_case(**BUSY | {"pair": pair, "step": 0.02})
    forces = (0.5, "where(x < 99, 0.5, 0)", 0.0)
    uniform, varying, none = (
        particles(case.replace({"species.b.force": one}))["final_density"] for one in forces
    )
    np.testing.assert_array_equal(varying, uniform)
    assert not np.array_equal(none[1], uniform[1])


def test_two_labels_of_one_fluid_take_its_substeps():
    keys, dense = {"cross_section": 20.0, "step": 1.0}, SOFT | {"epsilon": 0.5}
    labelled = make_case(**keys, species=TWO, pair={"a": {"a": dense, "b": dense}, "b": {"b": dense}})
    both = (labelled, make_case(**keys, **dense, density=5.0))
    ours, theirs = (dynamics_of(make_plan(case.settings, source="particles")).substeps for case in both)
    assert ours == theirs > 50


def test_a_run_that_is_stopped_carried_on_or_merged_is_the_same_run(particles, tmp_path):
    case = make_case(**BUSY, first_passage={"observable": "overlap", "threshold": 50.0})
    whole, path = particles(case), tmp_path / "out.h5"
    assert 0 < whole.attrs["passages"] < 7
    for per_rank, spans in [(4, 1), (2, 3)]:
        with small_pieces(per_rank, steps=7):
            run_and_stop(case, path, spans, source="particles")
    assert_same_bits(fd.run(case, path, source="particles", quiet=True), whole)
    shorter = particles(case.replace({"time.end": 1.5}))
    assert_same_bits(fd.run(case, shorter.path, source="particles", quiet=True), whole)
    parts = [
        particles(case.replace({"ensemble.first": a, "ensemble.trajectories": n}))
        for a, n in [(0, 3), (3, 4)]
    ]
    assert_agree(fd.merge([part.path for part in parts], tmp_path / "merged.h5"), whole)


def test_totals_energies_and_passages_are_those_of_the_kept_densities(particles):
    passage = {"observable": "free_energy", "threshold": 42.0, "stop": False}
    case = make_case(
        **BUSY | {"sample_every": 0.1, "sample": "none"}, keep_trajectories=7, first_passage=passage
    )
    results, mixture = particles(case), plan_of(case).mixture
    kept, times = results["trajectory_density"], results["time"]
    energies = np.array([list(map(mixture.free_energy, one, times)) for one in kept])
    np.testing.assert_allclose(results["free_energy_mean"], energies.mean(axis=0), rtol=1e-12)
    assert not np.ptp(kept.sum(axis=3), axis=1).any()
    np.testing.assert_allclose(results["particles_mean"], kept.sum(axis=3).mean(axis=0))
    np.testing.assert_allclose(
        results["overlap_mean"], (kept[:, :, 0] * kept[:, :, 1]).sum(axis=2).mean(axis=0)
    )
    passed = energies > 42.0
    assert passed.argmax(axis=1).any(), energies.round()
    arrivals = np.where(passed.any(axis=1), times[passed.argmax(axis=1)], np.nan)
    np.testing.assert_allclose(results["first_passage_time"], arrivals)
    np.testing.assert_array_equal(results["final_density"].swapaxes(0, 1), kept[:, -1])


def test_a_run_starts_from_the_particles_of_another(particles):
    earlier = particles(make_case(**BUSY))
    states = {"states": str(earlier.path), "sample": "none", "keep_trajectories": 7}
    brief = {"end": 1e-12, "step": 1e-12, "sample_every": 1e-12, "equilibrate": None}
    later = particles(make_case(**BUSY | states | brief | {"species": {"a": {}, "b": {}, "none": {}}}))
    np.testing.assert_array_equal(later["trajectory_density"][:, 0], earlier["final_density"].swapaxes(0, 1))
    with earlier.intact() as before, later.intact() as after:
        for own in np.ndindex(7, 3):
            count = int(before["restart/final/count"][own])
            ends = (file["restart/final/positions"][own][:, :count] for file in (before, after))
            np.testing.assert_allclose(*ends, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"model": "custom", "excess": "0.1*a*b"}, "fluid.excess is no sum over pairs"),
        ({"species": SALT, "electrostatics": {"bjerrum_length": 0.1}}, "[electrostatics] gives"),
        ({"reactions": [{"equation": "a -> b", "rate": 1.0}]}, "[[reactions]] act on"),
        ({"x": {"density": {"a": 1.0, "b": 1.0}}}, "reservoir"),
        ({"species": TWO | {"c": {"density": 1.0, "diffusion": "1 + x"}}}, "species.c.diffusion varies"),
        (
            {"species": TWO | {"c": {"density": 1.0, "potential": "where(x < 1, inf, 0)"}}},
            "species.c.potential, makes",
        ),
        (
            {"species": TWO | {"c": {"density": 1.0, "potential": "sqrt(x - 0.4)"}}},
            "species.c.potential is nan",
        ),
        ({"pair": {"a": {"b": {"kernel": "where(r < 1.5, 1, 0)"}}}}, "pair.a.b.kernel jumps"),
        ({"pair": {"b": {"a": SOFT | {"cutoff": 1.0}}}}, "pair.b.a.cutoff"),
        ({"observables": {"q": {"through": {"x": 2.0}, "species": "b"}}}, "observables.q.through"),
        ({"species": {"a": {"density": 0.0}}}, "no particles"),
    ],
)
def test_what_particles_cannot_run_is_refused_by_name(particles, tmp_path, keys, reason):
    with pytest.raises(fd.InputError, match=re.escape(reason)):
        particles(make_case(**{"species": TWO} | keys))
    assert not list(tmp_path.iterdir())
