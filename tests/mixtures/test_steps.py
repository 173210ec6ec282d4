"""The step of a mixture, and the warnings of a run that went wrong all the same."""

import re

import numpy as np
import pytest
from scipy import linalg, optimize

import fddft_mpi as fd
from fddft_mpi.domain.grid import Waves
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.mixtures.overshoot import Watch
from fddft_mpi.measures.guards import warnings_for
from tests.support.cases import make_case, mean_field, plan_of
from tests.support.demixing import gaussian_cores
from tests.support.mixtures import GAUSSIAN, gaussian_spectrum

PAIR = {"a": {"density": 500.0}, "b": {"density": 500.0, "diffusion": 0.5}}


def _chase(strength):
    one_way = GAUSSIAN | {"reciprocal": False}
    return {"a": {"b": one_way | {"epsilon": -strength}}, "b": {"a": one_way | {"epsilon": strength}}}


@pytest.mark.parametrize("noise", ["face", "hopping"])
def test_independent_species_get_the_shortest_of_their_own_steps(noise):
    each = {"a": {"density": 300.0, "potential": "2*cos(x)"}, "b": {"density": 3.0, "diffusion": 0.3}}
    alone = [plan_of(make_case(**own, end=50.0, noise=noise)).schedule.step for own in each.values()]
    assert plan_of(make_case(species=each, end=50.0, noise=noise)).schedule.step == min(alone)


def test_the_stability_limit_is_that_of_the_stiffest_sum_of_species():
    plan = plan_of(make_case(species=dict.fromkeys("ab", PAIR["a"]), model="custom", excess="0.009*rho^2/2"))
    assert plan.outlook.stability_limit == pytest.approx(2 / (4 * (1 + 0.009 * 1000)))


def test_a_wave_that_one_species_chases_keeps_its_phase_at_the_default_step(run):
    species = PAIR | {"a": {"density": "500 + 0.01*cos(2*pi*x/8)"}}
    keys = {"species": species, "pair": _chase(0.004), "end": 2.0, "sample_every": 0.5}
    response = 500 * gaussian_spectrum(0.004, 1.2, [np.pi / 4])[0] * np.array([[0, -1], [1, 0]])
    rates = 4 * np.sin(np.pi / 8) ** 2 * np.diag([1, 0.5]) @ (np.eye(2) + response)

    def error(results):
        exact = np.array([linalg.expm(-rates * t)[:, 0] for t in results["time"]])
        return np.abs((results["density_mean"][..., 0] - 500) / (0.01 * np.cos(np.pi / 8)) - exact).max()

    default, long = mean_field(run, **keys), mean_field(run, **keys, step=0.0625)
    assert error(default) < 0.005 and default.warnings == []
    assert error(long) > 0.02 and "Long step" in long.warnings[0]


def test_a_species_that_another_presses_into_its_wall_is_not_slowed_there(run):
    """b lies still, and its pull all but cancels the wall of a."""
    wall = "where(x > 7, 100, 0)"
    species = {
        "a": {"density": 100.0, "potential": wall},
        "b": {"density": f"1 + {wall}", "diffusion": 1e-12},
    }
    keys = {"species": species, "all": "no-flux", "model": "custom", "excess": "-0.99*a*b", "end": 100.0}
    weights = np.exp(-1.0 * (np.arange(8) == 7))
    final = mean_field(run, **keys)["density_mean"][-1, 0]
    np.testing.assert_allclose(final, 800 * weights / weights.sum(), rtol=1e-3)


def test_a_wall_that_nothing_presses_on_leaves_the_step_alone():
    def step(height):
        species = PAIR | {"a": {"density": "where(x > 7, 0, 500)", "potential": f"where(x > 7, {height}, 0)"}}
        return plan_of(make_case(species=species, model="custom", excess="1e-3*a*b", end=100.0)).schedule.step

    assert step("1e6") > 0.7 * step("inf")


def test_gaussian_cores_have_the_critical_point_of_archer_and_evans():
    mixture = plan_of(make_case(**gaussian_cores(1.0), cells=32, length=8.0)).mixture
    response = mixture.response(np.ones(2), Waves([np.zeros(1)]))[0]

    def softest(density, share):
        return np.linalg.eigh(np.diag(1 / (density * np.array([1 - share, share]))) + response)

    def spinodal(share):
        return optimize.brentq(lambda density: softest(density, share)[0][0], 1, 100)

    def third_derivative(share):
        """Along the soft direction. Only the ideal terms have one."""
        soft = softest(spinodal(share), share)[1][:, 0]
        return (soft**3 / np.array([1 - share, share]) ** 2).sum() * np.sign(soft[0])

    share = optimize.brentq(third_derivative, 0.3, 0.95)
    assert (spinodal(share), share) == pytest.approx((5.62, 0.71), abs=0.006)


@pytest.mark.parametrize(("density", "demixes"), [(5.0, False), (7.0, True)])
def test_they_demix_beyond_it_into_phases_that_the_pilot_foresaw(run, density, demixes):
    keys = {"cells": 32, "length": 16.0, "cross_section": 1e4, "end": 300.0}
    case = make_case(**gaussian_cores(density) | keys)
    results, foreseen = run(case), plan_of(case).outlook.compositions
    last = results["final_density"]
    assert (last[0].std() / last[0].mean() > 0.3) == demixes and results.warnings == []
    assert demixes or last[0].std() / last[0].mean() < 0.03
    reached = np.percentile(last.reshape(2, -1), 95, axis=1)
    assert (0.9 * reached < foreseen.max(axis=0)).all() and (foreseen.max(axis=0) < 1.5 * reached).all()


# A vapour that is stable to small waves, and condenses when its fluctuations cross a barrier.
METASTABLE = {
    "species": {"a": {"density": 40.0}, "b": {"density": 40.0}},
    "model": "custom",
    "excess": "5e-9*rho^4",
    "pair": {"a": {"b": GAUSSIAN | {"epsilon": -0.0029}}},
    "cells": 16,
    "end": 300.0,
}


def test_a_run_that_condenses_unforeseen_says_so_and_a_shorter_step_cures_it(run):
    results = run(make_case(**METASTABLE))
    assert results["final_density"].max() > 150
    assert any("that the mixture reached during the run" in one for one in results.warnings)
    assert run(make_case(**METASTABLE, step=0.04)).warnings == []


def test_the_watch_finds_the_same_however_the_samples_are_split():
    plan = plan_of(make_case(**METASTABLE))
    samples = np.random.default_rng(1).uniform(0, 130, (6, 1, 32))
    apart = [Watch(plan).worst_error(one[None]) for one in samples]
    assert max(apart) == Watch(plan).worst_error(samples) > min(apart)


def test_a_first_passage_shortens_the_step():
    keys = {"species": PAIR, "end": 100.0, "observables": {"contact": {"integral": "a*b"}}}
    watched = {"first_passage": {"observable": "contact", "threshold": 2.01e6}}
    for terms in ({}, {"pair": _chase(1e-5)}):
        z = 4 * plan_of(make_case(**keys | watched | terms)).schedule.step
        assert 0.003 < 0.3 * z**2 <= 0.005
        long = plan_of(make_case(**keys | watched | terms, step=0.2))
        assert "the first-passage time" in warnings_for(long, Health(), 1)[0]


@pytest.mark.parametrize("terms", [{}, {"model": "custom", "excess": "1.5e-3*a*b"}, {"pair": _chase(2e-4)}])
def test_an_early_average_is_warned_of_and_the_time_offered_is_enough(run, terms):
    keys = {"species": PAIR, "cells": 16, "sample_every": 1.0, "trajectories": 64} | terms
    (warning,) = run(make_case(**keys, end=20.0, equilibrate=2.0)).warnings
    assert warning.startswith("Early averaging") and "for species" in warning
    wait = float(re.search(r"Set time.equilibrate = ([\d.]+\d)", warning)[1])
    assert wait < 300 and run(make_case(**keys, end=2 * wait, equilibrate=wait)).warnings == []


def test_a_drift_of_one_species_is_seen_where_no_theory_foretells_it(run):
    species = PAIR | {"b": {"density": 500.0, "diffusion": 0.05, "potential": "0.1*x"}}
    keys = {"species": species, "all": "no-flux", "model": "custom", "excess": "1e-5*a*b"}
    (warning,) = run(make_case(**keys, end=100.0, equilibrate=20.0)).warnings
    assert "for species b, the mean density profile is still drifting" in warning


def test_a_coupled_run_with_a_wall_is_carried_on_with_the_same_bits(run, tmp_path):
    species = PAIR | {"a": {"density": "where(x > 7, 0, 500)", "potential": "where(x > 7, 1e4, 0)"}}
    keys = {"species": species, "model": "custom", "excess": "1e-3*a*b", "step": 0.02, "sample_every": 0.5}
    for end in (1.0, 3.0):
        carried = fd.run(make_case(**keys, end=end, keep_final=True), tmp_path / "on.h5", quiet=True)
    whole = run(make_case(**keys, end=3.0, keep_final=True))
    np.testing.assert_array_equal(carried["final_density"], whole["final_density"])


def _cell(voltage, **keys):
    ions = {"p": {"density": 1.0, "charge": 1}, "m": {"density": 1.0, "charge": -1}}
    electrodes = {"bjerrum_length": 0.01, "x_low": {"potential": voltage}, "x_high": {"potential": 0.0}}
    return {
        "cells": 16,
        "x": "no-flux",
        "cross_section": 1e4,
        "species": ions,
        "electrostatics": electrodes,
    } | keys


_FRONT = {
    "a": {"density": "where(x < 4, 1e3, 0)"},
    "b": {"density": "where(x > 4, 1e3, 0)"},
    "c": {"density": 0.0},
}
TRANSIENTS = {
    "a high voltage": _cell(300.0, end=20.0, sample_every=2.0),
    "a voltage that swings": _cell("6*sin(20*t)", end=10.0, sample_every=1.0),
    "a pulse": _cell("where(5.31 < t < 5.39, 20, 0)", end=8.0, sample_every=1.0),
    "a product that starts empty": {
        "species": _FRONT,
        "reactions": [{"equation": "a + b -> c", "rate": 0.05}],
        "end": 4.0,
        "sample_every": 1.0,
    },
}


@pytest.mark.parametrize("name", TRANSIENTS)
def test_the_default_step_follows_a_transient_that_a_step_for_the_bare_gas_would_not(run, name):
    default = mean_field(run, **TRANSIENTS[name])
    exact = mean_field(
        run, **TRANSIENTS[name], step=plan_of(make_case(**TRANSIENTS[name], noise="none")).schedule.step / 16
    )["density_mean"]

    def error(results):
        return (np.abs(results["density_mean"] - exact) / exact.max(axis=(0, 2), keepdims=True)).max()

    long = mean_field(run, **TRANSIENTS[name], step=0.25)
    assert error(default) < 0.005 < error(long)
    assert ["Long step" in "".join(one.warnings) for one in (default, long)] == [False, True]


def test_a_count_that_no_hop_changes_does_not_shorten_the_step():
    case = fd.load_case("bistable")
    total, weighted = (
        plan_of(case.replace({"observables.total.integral": one})) for one in ("2*a", "a*(x < 6)")
    )
    assert total.schedule.step > 3 * weighted.schedule.step
