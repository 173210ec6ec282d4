"""The warning that `time.equilibrate` was too early, and the value that it offers."""

import re

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.engines.registry import LAMMPS, make_plan
from fddft_mpi.measures.equilibration import TOPIC, equilibration_warnings
from fddft_mpi.measures.equilibration.forecast import make_forecast
from fddft_mpi.measures.equilibration.window import LongModes
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_estimate, assert_within_errors
from tests.support.interrupts import run_and_stop, small_pieces

SCHEME = {"integrator": "heun", "noise": "face", "step": 0.02}
EARLY = SCHEME | {"cells": 16, "end": 2.0, "equilibrate": 0.6, "trajectories": 128}
OPEN = {"all": {"density": 1000.0}}


def alarms(results):
    return [warning for warning in results.warnings if warning.startswith(TOPIC)]


def following_the_offer(run, keys):
    (warning,) = alarms(run(make_case(**keys)))
    start, end = re.search(
        r"Set time.equilibrate = (.+?)(?:, and raise time.end to (.+))?\.$", warning
    ).groups()
    results = run(make_case(**keys | {"equilibrate": float(start), "end": float(end or keys["end"])}))
    assert not alarms(results)
    return results


@pytest.mark.parametrize("cells", [16, [12, 3], [3, 2, 12]])
def test_the_offer_gives_the_equilibrium_structure_factor(run, cells):
    results = following_the_offer(run, EARLY | {"cells": cells})
    longest = tuple(np.where(np.asarray(cells) == np.max(cells), 1, 0).ravel())
    assert_estimate(results, "stationary_structure_factor", 1000.0, longest, detects=0.3)


def test_the_offer_gives_the_variance_between_walls(run):
    results = following_the_offer(run, EARLY | {"cells": 8, "all": "no-flux"})
    assert_estimate(results, "stationary_variance", 1000.0 * 7 / 8, detects=0.2)


@pytest.mark.parametrize("cells", [6, [6, 44]])  # with and without the exact forecast
def test_the_offer_fills_an_open_box(run, cells):
    keys = {
        "cells": cells,
        "x": {"density": 1000.0},
        "density": 500.0,
        "sample": "poisson",
        "trajectories": 16,
    }
    results = following_the_offer(run, EARLY | keys)
    assert_estimate(results, "stationary_mean", 1000.0, detects=0.03)


@pytest.mark.parametrize("cells", [8, [8, 33]])  # with and without the exact forecast
def test_the_offer_waits_for_a_barrier(run, cells):
    keys = {"cells": cells, "potential": "1.5*cos(pi*(x - 0.5)/2)", "density": "where(x < 4, 1500, 500)"}
    results = following_the_offer(run, EARLY | keys | {"trajectories": 32})
    boltzmann = np.exp(-1.5 * np.cos(np.pi * np.arange(8) / 2)).reshape(8, *[1] * np.ndim(cells))
    assert_estimate(results, "stationary_mean", 1000 * boltzmann / boltzmann.mean(), detects=0.03)


def test_the_offer_waits_for_a_barrier_between_solids(run):
    keys = {"cells": [9, 33], "solid": "where(x > 8, 1, where(y < 1, 1, 0))", "trajectories": 32}
    keys |= {"potential": "3*exp(-(x - 4)^2)", "density": "where(x < 4, 1500, 500)"}
    boltzmann = np.exp(-3 * np.exp(-((np.arange(8) - 3.5) ** 2)))
    mean = following_the_offer(run, EARLY | keys)["stationary_mean"][:8, 1:].mean(axis=1)
    np.testing.assert_allclose(mean, 1000 * boltzmann / boltzmann.mean(), rtol=0.01)


def test_the_offer_settles_an_interacting_fluid(run):
    # S = Tρ/(T + ρf″)
    results = following_the_offer(run, EARLY | {"model": "custom", "excess": "-0.00025*rho^2"})
    assert_estimate(results, "stationary_structure_factor", 2000.0, 1, detects=0.3)


def test_the_offer_settles_a_profile_that_has_no_theory(run):
    keys = {"cells": 8, "model": "custom", "excess": "0.0005*rho^2", "potential": "0.3*cos(pi*x/4)"}
    results = following_the_offer(run, EARLY | keys | {"trajectories": 64})
    mean, error = results["stationary_mean"], results["stationary_mean_error"]
    potential = np.log(mean) + mean / 1000 + 0.3 * np.cos(np.pi * results["x"] / 4)
    assert np.ptp(potential) < 8 * (error * (1 / mean + 1e-3)).max() < 0.1


def test_a_long_run_keeps_its_end(run):
    (warning,) = alarms(
        run(make_case(**EARLY | {"cells": 8, "density": "1000 + 500*sin(pi*x/4)", "end": 40.0}))
    )
    assert "time.end" not in warning


@pytest.mark.parametrize("keys", [{"trajectories": 1}, {"trajectories": 2}, {"equilibrate": 2.0}])
def test_theory_needs_no_halves(run, capsys, keys):
    (warning,) = alarms(run(make_case(**EARLY | keys)))
    assert f"relaxes in t = {1 / (2 * np.sin(np.pi / 16)) ** 2:.3g}" in warning
    assert capsys.readouterr().err.count(warning) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"sample": "multinomial"},
        {"sample": "poisson"} | OPEN,
        {"sample": "poisson", "force": 3.0},
        {"noise": "none", "trajectories": 1},
        {"noise": "none", "trajectories": 1, "density": "1000 + sin(pi*x/8)"},  # certain, but a thousandth
        {"cells": 1},
    ],
)
def test_a_settled_start_needs_no_wait(run, keys):
    assert not alarms(run(make_case(**EARLY | {"equilibrate": 0.0} | keys)))


@pytest.mark.parametrize("frequency", ["2*pi", "pi/2", "pi/6", "0.3", "4*pi + 0.05"])
def test_periodic_driving_is_no_drift(run, frequency):
    keys = {"cells": 6, "potential": f"sin(pi*x/3)*sin(({frequency})*t)", "sample_every": 0.5}
    assert not alarms(run(make_case(**EARLY | keys | {"equilibrate": 12.0, "end": 29.0, "trajectories": 32})))


def test_a_driven_box_that_still_fills_is_caught(run):
    keys = {
        "cells": 6,
        "potential": "sin(pi*x/3)*sin(2*pi*t)",
        "density": 500.0,
        "sample_every": 0.1,
        "end": 5.0,
    }
    assert "number of particles" in alarms(run(make_case(**EARLY | OPEN | keys)))[0]


def test_resumed_merged_and_targeted_runs_warn_alike(run, tmp_path):
    case = make_case(**EARLY | {"trajectories": 64})
    expected = alarms(run(case))
    with small_pieces(32, steps=60):
        run_and_stop(case, tmp_path / "stopped.h5", 1)
        with fd.open_results(tmp_path / "stopped.h5") as unfinished:
            assert "stationary_mean" not in unfinished and not alarms(unfinished)
        run_and_stop(case, tmp_path / "stopped.h5", 2)
        with fd.open_results(tmp_path / "stopped.h5") as uneven:
            assert np.ptp(uneven["sample_count"]) and alarms(uneven) == expected
    assert alarms(fd.run(case, tmp_path / "stopped.h5", quiet=True)) == expected != []
    parts = [
        run(case.replace({"ensemble.first": first, "ensemble.trajectories": 32})).path for first in (0, 32)
    ]
    assert alarms(fd.merge(parts, tmp_path / "merged.h5")) == expected
    target = {"statistic": "stationary_variance", "relative": 0.2}
    assert alarms(run(make_case(**EARLY, target_error=target))) == expected


def test_particles_warn(run):
    assert alarms(run(make_case(**EARLY | {"density": 5.0, "trajectories": 16}), source="particles"))


def test_a_merge_of_imports_warns_once(fddft, tmp_path):
    (tmp_path / "case.toml").write_text(
        "grid = { cells = 4, length = 8.0 }\ninitial = { density = 25.0 }\n"
        "time = { end = 9.0, step = 1.0, sample_every = 1.0, equilibrate = 0.0 }"
    )
    random, box = np.random.default_rng(0), "ITEM: BOX BOUNDS pp pp pp\n0 8\n0 1\n0 1\nITEM: ATOMS x\n"
    for dump in range(8):
        paths = (3 + np.cumsum(random.normal(0, 0.8, (10, 200)), axis=0)) % 8
        frames = [
            f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n200\n{box}"
            + "".join(f"{x:.6f}\n" for x in atoms)
            for step, atoms in enumerate(paths)
        ]
        (tmp_path / f"dump{dump}").write_text("".join(frames))
    for first in (0, 4):
        dumps = [f"dump{first + index}" for index in range(4)]
        options = ["--case", "case.toml", "-o", f"{first}.h5", f"--set=ensemble.first={first}"]
        assert TOPIC in fddft("import-lammps", *options, *dumps)[2]
    assert len(alarms(fd.merge(["0.h5", "4.h5"], "merged.h5"))) == 1


def test_thin_cells_that_agree_by_chance_raise_no_alarm(run):
    """Two trajectories with a fifth of a particle each are often both empty, and then have S(k) = 0."""
    keys = {"cells": 4, "density": 0.05, "all": {"density": 0.05}, "sample": "poisson", "trajectories": 2}
    runs = [run(make_case(**keys, sample_every=0.1, equilibrate=0.0, seed=seed)) for seed in range(20)]
    assert any(
        not results["structure_factor"][0].any() and results["structure_factor"].any() for results in runs
    )
    assert not any(map(alarms, runs))


@pytest.mark.parametrize("keys", [{}, {"all": "no-flux"}, {"all": {"density": 0.3}, "noise": "hopping"}])
def test_the_forecast_knows_the_variance_of_a_rounded_start(run, keys):
    times = {"end": 0.5, "step": 0.01, "sample_every": 0.25, "equilibrate": 0.0}
    case = make_case(cells=12, density=0.3, trajectories=8000, **times, **keys)
    results, plan = run(case), plan_of(case)
    modes = LongModes(plan.model.grid)
    measured, errors = (modes.pick(results[name]) for name in ("structure_factor", "structure_factor_error"))
    forecast = make_forecast(plan, modes, results["time"]).structure[:-1]
    assert_within_errors(measured[:, 1:], errors[:, 1:], forecast[:, 1:])


def gaussian_estimates(random, trajectories, samples, memory, settled=True, cells=8):
    """What a file would hold of cells that relax on their own, and keep `memory` from sample to sample."""
    noise = random.normal(size=(samples, trajectories, cells))
    noise[0] *= settled
    for sample in range(1, samples):
        noise[sample] = memory * noise[sample - 1] + (1 - memory**2) ** 0.5 * noise[sample]
    modes, energy = np.fft.rfft(noise) * (1000 / cells) ** 0.5, (noise**2).sum(axis=2) / 2
    power = np.abs(modes - modes.mean(axis=1, keepdims=True)) ** 2 * trajectories / (trajectories - 1)
    return {
        "stationary_mean": None,
        "sample_count": [trajectories],
        "density_mean": 1000 + 1000**0.5 * noise.mean(axis=1),
        "structure_factor": power.mean(axis=1),
        "structure_factor_error": power.std(axis=1) / trajectories**0.5,
        "stationary_structure_factor_error": power.mean(axis=0).std(axis=0) / trajectories**0.5,
        "free_energy_mean": energy.mean(axis=1),
        "free_energy_variance": energy.var(axis=1, ddof=1),
    }


def plan_without_theory(samples, **keys):
    case = make_case(end=samples - 1.0, step=1.0, sample_every=1.0, equilibrate=0.0, **keys)
    return make_plan(case.settings, source=LAMMPS)


@pytest.mark.parametrize("trajectories", [2, 8, 16, 64])
def test_false_alarms_are_rare(trajectories):
    random, count = np.random.default_rng(trajectories), 0
    for samples in (2, 5, 24):
        # Fields have the tighter bounds, and a start in equilibrium keeps the theory quiet.
        plan = plan_of(
            make_case(end=samples - 1.0, step=1.0, sample_every=1.0, equilibrate=0.0, sample="poisson")
        )
        for memory in np.repeat([0.0, 0.7, 0.97], 40):
            count += len(
                equilibration_warnings(plan, gaussian_estimates(random, trajectories, samples, memory))
            )
    assert count <= 2  # at 1 in 1,000, more would have a chance of 0.6%


def test_growing_fluctuations_are_caught_without_theory():
    estimates = gaussian_estimates(np.random.default_rng(0), 64, 24, 0.97, settled=False)
    assert equilibration_warnings(plan_without_theory(24), estimates)
