"""The momenta of a fluid with inertia, in checkpoints, final states and commands; and what a mass refuses."""

import h5py
import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.cases import EVERYTHING, make_case, mean_field, plan_of
from tests.support.checks import assert_agree, assert_same_bits, assert_within_errors
from tests.support.interrupts import small_pieces, stop_and_resume
from tests.support.processes import ROOT

INERTIAL = EVERYTHING | {"density": "100 + 20*sin(x)", "mass": 2.0, "first_passage": None, "currents": True}
SPECIES = {"a": {"density": "100 + 20*sin(x)"}, "b": {"density": 200.0, "mass": 0.5}}
CROSSED = {"crossed": {"through": {"x": 5.0}, "keep": True}}
CASES = {
    "1d": INERTIAL | {"sample": "poisson", "observables": CROSSED},
    "large": INERTIAL | {"cells": [13, 11], "y": "no-flux", "covariance": False, "currents": False},
    "mixture": INERTIAL | {"species": SPECIES, "observables": CROSSED, "x": "no-flux"},
    "stopping": INERTIAL
    | {"equilibrate": None, "first_passage": {"observable": "max_density", "threshold": 200.0, "stop": True}},
    "emptying": INERTIAL | {"density": "6 + sin(x)", "potential": 0.0},
}


@pytest.mark.parametrize(
    "name",
    [
        "1d",
        "mixture",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("large", "stopping", "emptying")),
    ],
)
def test_a_resumed_run_and_one_carried_on_have_the_bits_of_one_run(run, tmp_path, name):
    case = make_case(**CASES[name])
    whole = run(case)
    assert bool(whole.attrs["fallbacks"]) == (name == "emptying")
    assert name != "stopping" or 0 < whole.attrs["passages"] < 45
    assert_same_bits(stop_and_resume(case, tmp_path / "stopped.h5", 20, 45), whole)
    for end in (1.62, 3.0):
        fd.run(case.replace({"time.end": end}), tmp_path / "short.h5", quiet=True)
    with small_pieces(8):
        assert_same_bits(fd.run(case, tmp_path / "short.h5", quiet=True), whole)


def test_the_final_states_hold_the_momenta_of_the_last_sample(run):
    results = run(make_case(**CASES["mixture"]))
    with h5py.File(results.path) as file:
        momenta = file["restart/final/momentum"][:].reshape(45, 2, 11)
    np.testing.assert_allclose(momenta.mean(axis=0), results["momentum_x_mean"][-1], atol=1e-11)
    np.testing.assert_allclose(momenta.var(axis=0, ddof=1), results["momentum_x_variance"][-1], rtol=1e-11)
    density = results["final_density"].swapaxes(0, 1)
    masses = (density[..., 1:] + density[..., :-1]) / 2 * [[2.0], [0.5]]
    energies = (momenta[..., 1:-1] ** 2 / (2 * masses)).sum(axis=(1, 2))
    assert results["kinetic_energy_mean"][-1] == pytest.approx(energies.mean(), rel=1e-12)
    assert results["kinetic_energy_variance"][-1] == pytest.approx(energies.var(ddof=1), rel=1e-10)


def test_the_currents_are_what_changes_the_density_and_follow_the_momenta(run):
    keys = {"cells": [6, 5], "length": [3.0, 4.0], "density": "1000 + 300*sin(2*x + y)", "mass": 3.0}
    results = run(make_case(**keys, step=0.02, sample_every=0.02, currents=True))
    outflow = (
        np.diff(results["current_x_mean"], axis=1) / 0.5 + np.diff(results["current_y_mean"], axis=2) / 0.8
    )
    np.testing.assert_allclose(np.diff(results["density_mean"], axis=0), -0.02 * outflow[1:], atol=1e-9)
    momentum = results["momentum_y_mean"]
    np.testing.assert_allclose(
        3 * results["current_y_mean"][1:], (momentum[1:] + momentum[:-1]) / 2, rtol=1e-5
    )


WAVE = {"density": "1000 + 300*sin(pi*x/4)", "mass": 4.0, "step": 0.05, "sample_every": 1.0, "currents": True}


def test_a_run_from_the_states_of_another_takes_their_momenta(run):
    whole, first = mean_field(run, **WAVE, end=4.0), mean_field(run, **WAVE, end=2.0)
    second = mean_field(run, **WAVE, end=2.0, states=str(first.path))
    for name in ("density_mean", "momentum_x_mean", "kinetic_energy_mean"):
        np.testing.assert_allclose(second[name], whole[name][2:], rtol=1e-12, atol=1e-10)

    walled = mean_field(run, **WAVE, end=2.0, states=str(first.path), x="no-flux")["momentum_x_mean"]
    np.testing.assert_array_equal(walled[0, 1:-1], first["momentum_x_mean"][-1, 1:-1])
    assert first["momentum_x_mean"][-1, 0] and not walled[:, [0, -1]].any()

    overdamped = mean_field(run, **WAVE | {"mass": 0.0}, end=2.0, states=str(first.path))
    np.testing.assert_array_equal(overdamped["density_mean"][0], first["density_mean"][-1])
    assert "kinetic_energy_mean" not in overdamped


def test_a_sharp_start_is_at_rest_and_any_other_has_thermal_momenta(run):
    keys = {
        "cells": 4,
        "length": 2.0,
        "temperature": 1.5,
        "trajectories": 2048,
        "end": 0.1,
        "sample_every": 0.1,
    }
    earlier, keys = run(make_case(**keys)), keys | {"mass": 3.0, "currents": True}
    assert not run(make_case(**keys))["momentum_x_variance"][0].any()
    for start in ({"sample": "poisson"}, {"states": str(earlier.path)}):
        results = run(make_case(**keys, **start))
        variance, error = (results[f"momentum_x_variance{part}"][0] for part in ("", "_error"))
        assert_within_errors(variance, error, 3.0 * 1000 * 1.5 / 0.5, detects=0.21)
        assert variance[0] == variance[-1]


def test_parts_merge_into_the_whole_which_can_be_carried_on(fddft, run, tmp_path):
    case = make_case(**CASES["1d"])
    parts = [
        run(case.replace({"ensemble.first": first, "ensemble.trajectories": count})).path
        for first, count in ((0, 20), (20, 25))
    ]
    assert fddft("merge", *map(str, parts), "-o", "all.h5")[0] == 0
    assert_agree(fd.open_results("all.h5"), run(case))
    longer = case.replace({"time.end": 6.0})
    assert_agree(fd.run(longer, tmp_path / "all.h5", quiet=True), run(longer))


@pytest.mark.parametrize(
    "name",
    ["1d", pytest.param("large", marks=pytest.mark.long), pytest.param("mixture", marks=pytest.mark.long)],
)
def test_the_commands_take_a_mass(fddft, tmp_path, name):
    (tmp_path / "case.toml").write_text(make_case(**CASES[name] | {"currents": True}).to_toml())
    status, out, _ = fddft("check", "case.toml")
    assert status == 0 and "inertial" in out
    for command in ("case.toml -o out.h5", "info out.h5", "export out.h5 -o out.vtkhdf"):
        assert fddft(*command.split())[0] == 0
    assert fddft("export", "out.h5", "kinetic_energy_mean", "-o", "energy.csv")[0] == 0
    table = np.genfromtxt("energy.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["kinetic_energy_mean"], fd.open_results("out.h5")["kinetic_energy_mean"])
    assert fddft("export", "out.h5", "momentum_x_mean", "-o", "momentum.csv")[0] == 0
    if name != "1d":
        assert fddft("plot", "out.h5", "-o", "figures")[0] == 0
        assert (tmp_path / "figures/currents.png").exists()
        assert [file.name for file in tmp_path.glob("figures/*kinetic*")] and not [
            *tmp_path.glob("figures/*momentum*")
        ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mass": -1.0}, "fluid.mass"),
        ({"x": {"density": 1000.0}}, "fluid.mass does not go with the reservoir of boundary.x"),
        ({"mobility": "rho^2"}, "fluid.mass does not go with fluid.mobility"),
        ({"density": 3.0}, "fluid.mass does not go with thin cells"),
        ({"potential": "3*x", "x": "no-flux"}, "fluid.mass does not go with thin cells"),
        ({"temperature": "1 + t"}, "fluid.temperature depends on t, which does not go with fluid.mass"),
        ({"noise": "hopping"}, 'scheme.noise = "hopping" does not go with fluid.mass'),
        ({"flux": "upwind"}, 'scheme.flux = "upwind" does not go with fluid.mass'),
        ({"integrator": "euler"}, 'scheme.integrator = "euler" does not go with fluid.mass'),
        ({"positivity": "whole-particles"}, "scheme.positivity = .* does not go with fluid.mass"),
        ({"species": SPECIES, "mass": 0.0}, "species.b.mass is given, but the species a has no mass"),
        (
            {"species": SPECIES, "reactions": [{"equation": "a -> b", "rate": 1.0}]},
            r"mass does not go with \[\[reac",
        ),
        ({"species": SPECIES | {"c": {"density": 1.0}}}, "mass does not go with thin cells"),
    ],
)
def test_what_does_not_go_with_a_mass_is_refused_by_name(keys, words):
    with pytest.raises(fd.InputError, match=words):
        plan_of(make_case(**{"mass": 2.0} | keys))


def test_rare_and_particles_refuse_a_mass(tmp_path):
    case = make_case(mass=2.0, first_passage={"observable": "max_density", "threshold": 1200.0})
    with pytest.raises(fd.InputError, match=r"rare does not carry momenta, so it cannot have fluid\.mass"):
        fd.run_rare(case, tmp_path / "rare.h5", quiet=True)
    with pytest.raises(fd.InputError, match=r"fluid\.mass is given"):
        fd.run(case, tmp_path / "particles.h5", source="particles", quiet=True)
    assert not list(tmp_path.glob("*.h5"))


def test_an_import_takes_a_case_with_a_mass_and_has_no_momenta(tmp_path):
    dump, case = ROOT / "tests/data/lammps/well.0.dump", fd.load_case("double-well")
    both = [
        fd.import_lammps(
            [dump], case.replace({"fluid.mass": mass}), tmp_path / f"{mass}.h5", step_time=0.5, quiet=True
        )
        for mass in (0.0, 1.0)
    ]
    assert_same_bits(*both)


def test_cells_of_under_25_particles_are_warned_of(run):
    assert (
        run(make_case(mass=2.0, density=20.0)).warnings[0].startswith("Thin cells: some will hold about 20 ")
    )
