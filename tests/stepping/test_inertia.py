"""The inertial step against exact answers and a spectral solver.

The equation is the first of Russo et al., J. Comput. Phys. 428, 109796. Its equilibrium has the weight
exp(−(E[ρ] + ∫Mj²/2ρ)/T), and `support.sound` solves it when it is linear and when it has no noise.
"""

import numpy as np
import pytest

from fddft_mpi.theory.predictions import predictions
from tests.support.cases import make_case, mean_field
from tests.support.checks import assert_estimate, assert_within_bias, assert_within_errors, order_of
from tests.support.sound import Spectral, gaussian_transform, scattering, squared_wavenumbers

T, D, MASS = 1.5, 0.9, 2.5
FRICTION = T / (MASS * D)
FLUID = {"temperature": T, "diffusion": D, "mass": MASS}
SPACING = np.array([0.8, 1.1, 0.9])
long = pytest.mark.long


def at_faces(density, axis):
    """Of a periodic box, with the face at each end."""
    padded = np.concatenate([density.take([-1], axis), density, density.take([0], axis)], axis)
    return (np.delete(padded, 0, axis) + np.delete(padded, -1, axis)) / 2


def pooled_momentum(results, name, since, apart):
    """The variance at each face, over samples so far apart that they are independent; and its relative error."""
    times = results["time"]
    chosen = results[f"momentum_{name}_variance"][times >= since][:: int(np.ceil(apart / times[1]))]
    return chosen.mean(axis=0), np.sqrt(2 / (results.attrs["trajectories"] - 1) / len(chosen))


def assert_scattering(results, exact, structure, where, bias=0.005):
    """The bias is a share of S, since F passes through zero."""
    found, error = (results[f"intermediate_scattering{part}"][where] for part in ("", "_error"))
    assert_within_bias(found + structure, error, exact + structure, bias, detects=0.1)
    return (np.abs(found - exact) / structure).max()


@pytest.mark.parametrize(
    ("shape", "height", "end"),
    [
        ([8], 0.0, 600.0),
        ([5, 4], 0.6, 300.0),
        ([13, 11], 0.0, 200.0),
        pytest.param([12], 0.9, 4000.0, marks=long),
        pytest.param([130], 0.9, 2000.0, marks=long),
        pytest.param([4, 3, 5], 0.4, 2000.0, marks=long),
        pytest.param([6, 5, 7], 0.4, 1000.0, marks=long),
    ],
)
def test_a_uniform_fluid_has_the_overdamped_structure_and_thermal_momenta_and_damped_waves(
    run, shape, height, end
):
    spacing, density = SPACING[: len(shape)], 800.0
    kernel = {"model": "custom", "kernel": f"{height / density}*exp(-r^2)", "kernel_sampling": "point"}
    keys = {"cells": shape, "length": (shape * spacing).tolist(), "density": density, "sample": "multinomial"}
    times = {"end": end, "equilibrate": 20.0, "sample_every": 1.0, "lags": 6}
    results = run(
        make_case(**FLUID, **keys, **times, **kernel if height else {}, currents=True, trajectories=64)
    )
    squares = squared_wavenumbers(shape, spacing)
    waves = squares > 0
    structure = (density / (1 + gaussian_transform(shape, spacing, height, 1.0) / T))[waves]
    found, error = (results[f"stationary_structure_factor{part}"][waves] for part in ("", "_error"))
    assert_within_bias(found, error, structure, 0.002, detects=0.1)

    exact = np.transpose(
        [
            scattering(results["lag"], *wave, density, MASS, FRICTION, T)[:, 0, 0]
            for wave in zip(squares[waves], structure, strict=True)
        ]
    )
    worst = assert_scattering(results, exact, structure, (slice(None), waves))
    overdamped = structure * np.exp(-np.outer(results["lag"], D * density * squares[waves] / structure))
    with pytest.raises(AssertionError):
        assert_scattering(results, overdamped, structure, (slice(None), waves))

    shares = []
    for axis, name in enumerate("xyz"[: len(shape)]):
        variance, relative = pooled_momentum(results, name, 20.0, 4 / FRICTION)
        faces = np.delete(variance, 0, axis) / (MASS * density * T / spacing.prod())
        assert_within_bias(faces.mean(), relative / np.sqrt(faces.size), 1.0, 0.005, detects=0.04)
        shares.append(faces.mean())
    energy = results["kinetic_energy_mean"][20:].mean()
    assert energy == pytest.approx(T / 2 * len(shape) * np.prod(shape), rel=0.02)
    assert results.warnings == []
    print(
        f"{shape}: S {np.abs(found / structure - 1).max():.2%} (error {(error / structure).max():.2%}), "
        f"mean {(found / structure).mean():.4f}, F {worst:.4f}, momenta {np.round(shares, 4)}"
    )


@pytest.mark.parametrize("stiffness", [30, pytest.param(300, marks=long)])
def test_a_stiff_fluid_is_not_heated_by_the_roughness_of_its_potential(run, stiffness):
    """μ differs by more than T from cell to cell."""
    fluid = {"model": "custom", "excess": f"{stiffness - 1}*rho^2/60", "density": 30.0, "mass": 2.0}
    results = run(make_case(**fluid, end=200.0, equilibrate=30.0, lags=0, trajectories=64))
    found, error = (results[f"stationary_structure_factor{part}"][1:] for part in ("", "_error"))
    print(stiffness, found * stiffness / 30, error * stiffness / 30)
    assert_within_bias(found, error, 30 / stiffness, 0.005, detects=0.1)


@long
@pytest.mark.parametrize(("shape", "mass"), [([16], 1.0), ([16], 100.0), ([4, 4, 4], 10.0)])
def test_cells_of_25_particles_are_within_two_percent(run, shape, mass):
    times = {"end": 2000 * mass**0.75, "equilibrate": 30.0 * mass, "lags": 0}
    results = run(make_case(cells=shape, density=25.0, mass=mass, **times, currents=True, trajectories=256))
    found, error = (results[f"stationary_structure_factor{part}"].ravel()[1:] / 25 for part in ("", "_error"))
    momentum = results["momentum_x_variance"][50:].mean() / (25 * mass)
    print(
        f"{shape}, M = {mass}: S {found.mean():.4f}, from {found.min():.4f} to {found.max():.4f}, "
        f"momentum {momentum:.4f}"
    )
    assert_within_bias(found, error, 1.0, 0.02, detects=0.05)
    np.testing.assert_allclose([found.mean(), momentum], 1, rtol=0.02)
    assert results.warnings == []


@pytest.mark.parametrize(
    "shape", [[10], [6, 5], pytest.param([14, 12], marks=long), pytest.param([5, 4, 4], marks=long)]
)
def test_a_gas_between_walls_and_round_a_solid_has_boltzmanns_weights(run, shape):
    """Its counts are multinomial, whatever D is."""
    place = np.indices(shape) + 0.5
    potential = 0.6 * np.cos(4 * place[0] / shape[0]) + 0.5 * place[-1] / shape[-1]
    solid = (np.abs(place[0] - 3) < 1) & (place[-1] < 2) & (len(shape) > 1)
    keys = {"cells": shape, "x": "no-flux", "potential": potential, "solid": 1.0 * solid}
    settling = 1.5 * shape[0] ** 2
    times = {"end": settling + 400, "equilibrate": settling, "sample_every": 2.0, "lags": 0}
    fluid = FLUID | {"diffusion": f"{D}*(1 + 0.4*sin(x))"}
    results = run(make_case(**fluid, **keys, **times, currents=True, trajectories=64))
    chances = np.exp(-potential / T) * ~solid
    chances, total = chances / chances.sum(), 1000 * (~solid).sum()
    for name, exact in (("mean", total * chances), ("variance", total * chances * (1 - chances))):
        found, error = (results[f"stationary_{name}{part}"] for part in ("", "_error"))
        assert_within_bias(found[~solid], error[~solid], exact[~solid], 0.001, detects=0.1)
        assert not found[solid].any()
        print(shape, name, f"{np.abs(found[~solid] / exact[~solid] - 1).max():.2%}")
    variance, relative = pooled_momentum(results, "x", settling, 6 / FRICTION)
    is_open = at_faces(1.0 * solid, 0) == 0
    is_open[[0, -1]] = False
    exact = MASS * T * at_faces(total * chances, 0)[is_open]
    assert_within_bias(variance[is_open], relative * exact, exact, 0.01, detects=0.15)
    assert not variance[~is_open].any() and results.warnings == []
    np.testing.assert_allclose(results["particles_mean"], total, rtol=1e-12)


def test_an_interacting_fluid_in_a_trap_has_the_equilibrium_of_the_overdamped_run(run):
    keys = {
        "cells": 10,
        "x": "no-flux",
        "potential": "0.1*(x - 4)^2",
        "model": "gaussian-core",
        "epsilon": 2e-4,
    }
    times = {"end": 500.0, "equilibrate": 60.0, "sample_every": 1.0, "lags": 0}
    case = make_case(**FLUID, **keys, **times, trajectories=64)
    ours, theirs = run(case), run(case.replace({"fluid.mass": 0.0, "ensemble.seed": 1, "time.bias": 0.001}))
    for name, detects in (("stationary_mean", 0.005), ("stationary_variance", 0.06)):
        error = np.hypot(ours[f"{name}_error"], theirs[f"{name}_error"])
        assert_within_errors(ours[name], error, theirs[name], detects=detects)
        print(name, f"{np.abs(ours[name] / theirs[name] - 1).max():.2%}")


@pytest.mark.parametrize("shape", [[8], pytest.param([12, 11], marks=long)])
def test_the_waves_of_a_mixture_are_coupled(run, shape):
    densities, masses, diffusions = np.array([[900.0, 500.0], [1.0, 4.0], [1.2, 0.7]])
    species = {
        name: {"density": densities[one], "mass": masses[one], "diffusion": diffusions[one]}
        for one, name in enumerate("ab")
    }
    times = {"end": 500.0, "equilibrate": 20.0, "sample_every": 1.0, "lags": 5, "temperature": T}
    keys = {"cells": shape, "model": "custom", "excess": "(a^2 + a*b)/900", "sample": "multinomial"}
    results = run(make_case(species=species, **keys, **times, currents=True, trajectories=64))
    structure = np.linalg.inv(np.diag(1 / densities) + np.array([[2, 1], [1, 0]]) / (900 * T))
    squares, frictions = squared_wavenumbers(shape, [1.0] * len(shape)), T / (masses * diffusions)
    exact = [
        scattering(results["lag"], square, structure, densities, masses, frictions, T)
        for square in squares[squares > 0]
    ]
    scale = np.sqrt(np.outer(*[np.diag(structure)] * 2))[..., None]
    worst = assert_scattering(results, np.moveaxis(exact, 0, -1), scale, (..., squares > 0))
    variance, _ = pooled_momentum(results, "x", 20.0, 4 / frictions.min())
    np.testing.assert_allclose(variance.reshape(2, -1).mean(axis=1), T * masses * densities, rtol=0.03)
    assert results.warnings == []
    print(f"{shape}: F {worst:.4f}")


@pytest.mark.parametrize("sample", ["none", pytest.param("poisson", marks=long)])
def test_the_theory_that_is_drawn_follows_a_run_from_its_start(run, sample):
    keys = {"model": "custom", "excess": "rho^2/1000", "sample": sample, "end": 4.0, "sample_every": 1.0}
    results = run(make_case(**FLUID, **keys, trajectories=4096))
    (theory,) = predictions(results.case.settings, "fields", [])
    exact = np.array([theory.structure_factor(t) for t in results["time"]])
    assert_estimate(results, "structure_factor", exact, where=np.s_[1:, 1:], detects=0.1)
    assert np.abs(exact[1, 1:] / exact[-1, 1:] - 1).max() > 0.3


def test_the_theory_that_is_drawn_follows_a_small_wave(run):
    results = mean_field(run, **FLUID, density="1000 + cos(pi*x/4)", end=8.0, sample_every=1.0, step=0.02)
    (theory,) = predictions(results.case.settings, "fields", [])
    exact = scattering(results["time"], 2 - np.sqrt(2), 1000, 1000, MASS, FRICTION, T)[:, 0] / 1000
    exact = 1000 + exact * np.cos(np.pi * results["x"] / 4)
    np.testing.assert_allclose([theory.mean(t) for t in results["time"]], exact, rtol=0, atol=1e-9)
    np.testing.assert_allclose(results["density_mean"], exact, rtol=0, atol=1e-3)


def test_a_vanishing_mass_has_the_overdamped_correlations_at_a_step_of_the_usual_length(run):
    times = {"end": 200.0, "equilibrate": 20.0, "sample_every": 0.25, "lags": 6}
    results = run(make_case(**FLUID | {"mass": 1e-9}, **times, trajectories=128))
    exact = 1000 * np.exp(-D * np.outer(results["lag"], squared_wavenumbers([8], [1.0])[1:]))
    worst = assert_scattering(results, exact, 1000.0, np.s_[:, 1:])
    assert results.case.time.step > 0.005 and results.warnings == []
    print(f"F {worst:.4f} at the step {results.case.time.step}")


def test_the_run_nears_the_overdamped_one_in_proportion_to_the_mass(run):
    keys = {"cells": 24, "length": 6.0, "x": "no-flux", "density": "1 + 0.8*cos(x)", "potential": "sin(2*x)"}
    keys |= {"model": "gaussian-core", "epsilon": 0.2, "end": 1.0, "sample_every": 0.25, "step": 1e-4}
    overdamped, masses = mean_field(run, **keys)["density_mean"], [1e-2, 3e-3, 1e-3]
    gaps = [np.abs(mean_field(run, **keys, mass=mass)["density_mean"] - overdamped).max() for mass in masses]
    assert order_of(masses, gaps) == pytest.approx(1, abs=0.1)
    # Where γh is large, what is left is the error of a step of first order.
    steps = [4e-4, 2e-4, 1e-4]
    left = [
        np.abs(mean_field(run, **keys | {"step": h}, mass=1e-12)["density_mean"] - overdamped).max()
        for h in steps
    ]
    assert order_of(steps, left) == pytest.approx(1, abs=0.1)
    print(gaps, left)


def test_a_force_speeds_the_fluid_up_as_it_would_one_particle(run):
    results = mean_field(
        run, **FLUID, cells=[4, 3], force=[0.4, -0.2], end=20.0, sample_every=1.0, currents=True
    )
    times, lost = results["time"], np.expm1(-FRICTION * results["time"]) / FRICTION
    for name, force in (("x", 0.4), ("y", -0.2)):
        momentum, moved = -1000 * force * lost, 1000 * force * D / T * (times + lost)
        np.testing.assert_allclose(results[f"momentum_{name}_mean"][:, 1, 1], momentum, rtol=0.005)
        current = results[f"current_{name}_mean"][1:, 1, 1]
        np.testing.assert_allclose(current, np.diff(moved), atol=0.005 * np.diff(np.abs(moved)).max())
    np.testing.assert_allclose(results["kinetic_energy_mean"], 12_000 * 0.2 * lost**2 / (2 * MASS), rtol=0.01)


def test_a_step_that_is_long_beside_the_friction_keeps_the_current_and_warns_of_the_momentum(run):
    results = mean_field(run, mass=0.01, force=0.4, end=2.0, step=0.1, currents=True)
    np.testing.assert_allclose(results["current_x_mean"][-1], 400, rtol=1e-12)
    assert "into the mean momentum" in "".join(results.warnings)


def _swirling(run, cells, axes):
    """A strong wave, stirred by a force that has no potential. Gives the error, with convection and without."""
    names, solver = "xyz"[:axes], Spectral([32 if axes < 3 else 16] * axes, 2 * np.pi)
    others = names[1:] + names[0]
    keys = {
        "density": f"1 + 0.3*cos(x + 1)*sin({names[-1]})",
        "potential": "0.3*sin(x - t)",
        "force": [f"0.8*sin({name} + 2)" for name in others] if axes > 1 else 0.5,
        "cells": [cells] * axes,
    }
    times = {"end": 2.0, "sample_every": 2.0, "step": 1 / cells}
    found = mean_field(run, **FLUID, **keys, **times, length=2 * np.pi, model="custom", excess="0.2*rho^3")
    x = solver.x
    force = [0.8 * np.sin(x[names.index(name)] + 2) for name in others] if axes > 1 else [0.5]
    errors = []
    for convects in (True, False):
        density, _ = solver.solve(
            1 + 0.3 * np.cos(x[0] + 1) * np.sin(x[-1]),
            [2.0],
            lambda rho, t: T * np.log(rho) + 0.6 * rho**2 + 0.3 * np.sin(x[0] - t),
            MASS,
            FRICTION,
            lambda t: force,
            convects,
        )
        errors.append(np.abs(found["density_mean"][-1] - solver.on_cells(density[0, 0], cells)).max())
    return errors


@pytest.mark.parametrize(
    ("axes", "cells"),
    [
        pytest.param(1, [32, 64, 128], marks=long),
        (2, [16, 32, 64]),
        pytest.param(3, [16, 32, 64], marks=long),
    ],
)
def test_nonlinear_flow_nears_that_of_a_spectral_solver_at_second_order(run, axes, cells):
    errors, without_convection = np.transpose([_swirling(run, count, axes) for count in cells])
    print(axes, errors, without_convection, order_of(cells, errors))
    assert order_of(cells, errors) == pytest.approx(-2, abs=0.15)
    assert errors[-1] < 1e-3 and without_convection[-1] > 20 * errors[-1]


def test_a_mixture_flows_between_walls_as_in_half_of_a_mirrored_box(run):
    species = {
        "a": {"density": "1 + 0.4*cos(x)*cos(y)", "mass": 1.0},
        "b": {"density": "1 + 0.3*cos(y)", "mass": 3.0},
    }
    keys = {"cells": [32, 32], "length": np.pi, "all": "no-flux", "model": "custom", "excess": "0.5*a*b"}
    results = mean_field(run, species=species, **keys, diffusion=2.0, end=2.0, sample_every=1.0, bias=2e-4)
    solver, masses = Spectral([32, 32], 2 * np.pi), np.array([1.0, 3.0])
    x, y = solver.x
    start = [1 + 0.4 * np.cos(x) * np.cos(y), 1 + 0.3 * np.cos(y)]
    density, speed = solver.solve(
        start, [1.0, 2.0], lambda rho, t: np.log(rho) + 0.5 * rho[::-1], masses, 0.5 / masses[:, None, None]
    )
    exact = solver.on_cells(density, 64)[..., :32, :32]
    print(np.abs(results["density_mean"][1:] - exact).max())
    np.testing.assert_allclose(results["density_mean"][1:], exact, atol=1e-3)
    energy = (density * (speed**2).sum(axis=2)).mean(axis=(2, 3)) @ masses * np.pi**2 / 2
    np.testing.assert_allclose(results["kinetic_energy_mean"][1:], energy, rtol=0.005)


ROUGH = {
    "dam": {"cells": 64, "x": "no-flux", "density": "1 + 9*(x < 20)"},
    "vacuum": {"cells": 64, "x": "no-flux", "density": "1*(x < 32)", "mass": 2.0},
    "trap": {
        "cells": 32,
        "density": 1.0,
        "potential": "cos(pi*x/16)",
        "model": "gaussian-core",
        "epsilon": 0.3,
    },
    "solid": {"cells": [20, 14], "density": "1 + exp(-(x - 4)^2/9)", "solid": "(x - 12)^2 + (y - 6)^2 < 9"},
    "3d": {
        "cells": [8, 7, 6],
        "z": "no-flux",
        "density": "2 + cos(pi*x/4)*cos(2*pi*y/7)",
        "potential": "z/6",
    },
    "mixture": {
        "cells": 32,
        "species": {"a": {"density": "1 + 0.5*sin(pi*x/16)"}, "b": {"density": 1.0, "mass": 30.0}},
        "model": "custom",
        "excess": "0.5*a*b",
    },
}


@pytest.mark.parametrize("name", ROUGH)
def test_the_free_energy_and_the_kinetic_energy_together_never_rise(run, name):
    results = mean_field(run, **{"mass": 10.0, "end": 100.0, "sample_every": 0.5} | ROUGH[name])
    free, kinetic = results["free_energy_mean"], results["kinetic_energy_mean"]
    assert np.diff(free + kinetic).max() < 0 and kinetic.max() > 0.005 * np.ptp(free)
    assert name in ("dam", "vacuum") or np.diff(free).max() > 0, "the free energy alone does rise"
    np.testing.assert_allclose(results["particles_mean"] / results["particles_mean"][0], 1, rtol=1e-12)
    assert results.warnings == []


def test_friction_takes_the_energy_at_twice_its_rate_times_the_kinetic_energy(run):
    results = mean_field(run, **ROUGH["trap"], mass=10.0, end=30.0, sample_every=0.1)
    free, kinetic = results["free_energy_mean"], results["kinetic_energy_mean"]
    lost = np.cumsum(kinetic[1:] + kinetic[:-1]) * 0.1 / 10.0
    np.testing.assert_allclose(free[0] - (free + kinetic)[1:], lost, atol=0.003 * lost[-1])


EMPTYING = {
    "vacuum": {"density": "1000*(x < 16)", "x": "no-flux", "mass": 100.0, "end": 1000.0, "noise": "none"},
    "high-wall": {"potential": "20*(x > 28)", "mass": 2.0, "end": 100.0, "noise": "none"},
    "noisy": {"density": "30 + 30000*(x < 16)", "x": "no-flux", "mass": 300.0, "end": 1000.0},
}


@pytest.mark.parametrize("name", EMPTYING)
def test_a_cell_that_runs_empty_is_reported_and_gives_no_energy(run, name):
    results = run(make_case(cells=32, **EMPTYING[name], currents=True))
    assert [warning[:11] for warning in results.warnings] == ["Empty cells"]
    assert results.attrs["minimum_density"] >= 0 and np.isfinite(results["momentum_x_variance"]).all()
    np.testing.assert_allclose(results["particles_mean"], results["particles_mean"][0], rtol=1e-12)
    energy = results["free_energy_mean"] + results["kinetic_energy_mean"]
    assert energy.argmax() == 0
