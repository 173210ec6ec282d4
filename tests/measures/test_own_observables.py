"""The section [observables]."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import fddft_mpi as fd
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_estimate, assert_within_bias, assert_within_errors
from tests.support.rare import exact_time, mean_time, one_cell, split

OWN = {
    "moment": {"integral": "rho*sin(x - t)*(x > 1)", "histogram": {"low": -20.0, "high": 30.0, "bins": 7}},
    "peak": {"maximum": "where(x < 6, rho/x, -inf)", "keep": True},
    "dip": {"minimum": "rho^2"},
}


@pytest.mark.parametrize(
    ("keys", "source"),
    [
        ({"cells": 9, "length": 7.0, "solid": "2 < x < 3"}, "fields"),
        ({"cells": [13, 11], "length": [7.0, 3.0], "cross_section": 1.3, "solid": "y < 1"}, "fields"),
        ({"cells": 9, "length": 7.0}, "particles"),
    ],
)
def test_they_agree_with_plain_numpy_on_the_kept_trajectories(run, keys, source):
    times = {"end": 2.1, "sample_every": 0.25, "equilibrate": 0.5, "lags": 4}
    case = make_case(**keys | times, density=20.0, trajectories=37, keep_trajectories=37, observables=OWN)
    results, model = run(case, source=source), plan_of(case).model
    rho, t = results["trajectory_density"][:, :, ~model.solid], results["time"][:, None]
    x = np.meshgrid(*model.grid.centres, indexing="ij")[0][~model.solid]
    values = {
        "moment": (rho * np.sin(x - t) * (x > 1)).sum(axis=2) * model.grid.cell_volume,
        "peak": (rho / x)[..., x < 6].max(axis=2),
        "dip": (rho**2).min(axis=2),
    }
    for name, each in values.items():
        late = each[:, 2:-1]  # the last interval is shorter
        changes = [((late[:, lag:] - late[:, : 7 - lag]) ** 2).mean() / 2 for lag in range(5)]
        expected = {
            "mean": each.mean(axis=0),
            "mean_error": each.std(axis=0, ddof=1) / np.sqrt(37),
            "variance": each.var(axis=0, ddof=1),
            "correlation": late.var(ddof=1) - np.array(changes),
        }
        for part, truth in expected.items():
            np.testing.assert_allclose(results[f"{name}_{part}"], truth, atol=1e-11 * np.abs(truth).max())
    np.testing.assert_allclose(results["peak_values"], values["peak"], rtol=1e-14)
    counts = [np.histogram(one, 7, (-20, 30))[0] for one in values["moment"].T]
    np.testing.assert_array_equal(results["moment_histogram"], counts)
    assert np.sum(counts[-1]) > 0 and "peak_histogram" not in results


def test_whole_counts_on_the_edges_of_bins_have_poissons_histogram(run):
    inside = {"integral": "rho*(x < 0.9)", "histogram": {"high": 9.0, "bins": 9}}
    keys = {"cells": 10, "length": 3.0, "cross_section": 0.7, "density": 5.0, "sample": "poisson", "end": 0.1}
    results = run(make_case(**keys, trajectories=8000, sample_every=0.1, observables={"inside": inside}))
    expected = 8000 * stats.poisson.pmf(np.arange(9), 5 * 0.9 * 0.7)
    assert_within_errors(results["inside_histogram"], np.sqrt(expected), expected)


def staying(tau):
    """The chance along one axis that a particle of a box is in it at τ = 4Dt/L²."""
    return np.sqrt(tau / np.pi) * np.expm1(-1 / tau) + special.erf(tau**-0.5)


@pytest.mark.parametrize(
    ("cells", "side", "density"), [([64], 12, 100.0), ([64], 12, 0.5), ([24, 24], 8, 100.0)]
)
def test_counting_in_a_box_gives_the_chance_that_a_particle_stays(run, cells, side, density):
    """⟨(N(t) − N(0))²⟩ = 2⟨N⟩(1 − fᵈ), which is 2(C(0) − C(t))."""
    assert staying(1.0) == pytest.approx(0.486065, abs=1e-6)
    box = "*".join(["rho", *(f"({axis} < {side})" for axis in "xy"[: len(cells)])])
    keys = {"cells": cells, "density": density, "sample": "poisson", "trajectories": 4000 // len(cells) ** 2}
    keys |= {"end": 2.0 * side**2, "sample_every": side**2 / 8, "equilibrate": 0.0, "lags": 2}
    results = run(make_case(**keys, observables={"inside": {"integral": box}}))
    count = density * side ** len(cells)
    assert_estimate(
        results, "inside_correlation", count * np.r_[1, staying(np.array([0.5, 1.0]))] ** len(cells)
    )


def wait(run, observable, passage, **keys):
    passage = {"observable": "own", "stop": True} | passage
    results = run(
        make_case(**keys, trajectories=8192, observables={"own": observable}, first_passage=passage)
    )
    assert results.warnings == []
    return results["mean_first_passage_time"], results["mean_first_passage_time_error"]


@pytest.mark.parametrize("kind", ["integral", "maximum", "minimum"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_full_cell_between_reservoirs_waits_as_a_gaussian_process(run, kind, sign):
    """Of rate 4, from its mean to 2.5 deviations away (Siegert 1951)."""
    exact = np.sqrt(np.pi) / 4 * integrate.quad(lambda u: special.erfcx(-u), 0, 2.5 / np.sqrt(2))[0]
    passage = {"threshold": -((1e6 - sign * 2500) ** 2), "direction": "above" if sign > 0 else "below"}
    found = wait(run, {kind: "-rho^2"}, passage, cells=1, end=400.0, density=1e6, all={"density": 1e6})
    assert_within_bias(*found, exact, 0.005, detects=0.1)


@pytest.mark.parametrize("kind", ["integral", "maximum"])
@pytest.mark.parametrize("noise", ["face", "hopping"])
def test_a_thin_cell_waits_as_a_birth_and_death_process(run, noise, kind):
    """Births come at the rate 4 × 3 and deaths at 4N. Eight particles are not above a threshold of eight."""
    counts = np.arange(9)
    chances = 3.0**counts / special.factorial(counts)
    exact = (np.cumsum(chances) / (12 * chances))[3:].sum()
    keys = {"cells": 1, "cross_section": 0.7, "density": 3 / 0.7, "all": {"density": 3 / 0.7}, "noise": noise}
    found = wait(
        run, {kind: "rho" if kind == "integral" else "0.7*rho"}, {"threshold": 8.0}, **keys, end=400.0
    )
    assert_within_bias(*found, exact, 0.005, detects=0.1)


@pytest.mark.parametrize(("particles", "threshold"), [(12, 10.0), (20_000, 11_000.0)])
@pytest.mark.parametrize(
    "observable", [{"through": {"x": 1.0}}, {"integral": "rho*(x > 1)"}], ids=["through", "beyond"]
)
def test_particles_that_hop_between_two_cells_wait_as_in_ehrenfests_urn(
    run, observable, particles, threshold
):
    """A slope tilts the urn so that the threshold is a likely count."""
    tilt = 1.0 if particles == 12 else 0.17
    up, down = tilt / -np.expm1(-tilt), tilt / np.expm1(tilt)
    steps, exact = 0.0, []
    for count in range(int(threshold) + 1):
        steps = (1 + down * count * steps) / (up * (particles - count))
        exact.append(steps)
    keys = {
        "cells": 2,
        "all": "no-flux",
        "force": tilt,
        "density": f"where(x < 1, {particles}, 0)",
        "end": 200.0,
    }
    found = wait(run, observable, {"threshold": threshold}, **keys)
    print(found, sum(exact))
    assert_within_bias(*found, sum(exact), 0.005, detects=0.1)


def test_a_jump_in_the_density_is_tested_only_at_the_ends_of_steps_and_says_so(run):
    passage = {"observable": "liquid", "threshold": 3.0}
    results = run(make_case(observables={"liquid": {"integral": "rho > 1020"}}, first_passage=passage))
    assert any(
        "liquid is tested only at the ends" in warning and "tanh" in warning for warning in results.warnings
    )


def test_particles_watch_one_as_they_watch_its_built_in_twin(run):
    keys = {"density": 5.0, "observables": {"peak": {"maximum": "rho"}}}
    own, twin = (
        run(make_case(**keys, first_passage={"observable": name, "threshold": 9.0}), source="particles")
        for name in ("peak", "max_density")
    )
    assert own.attrs["passages"] > 4
    np.testing.assert_array_equal(own["first_passage_time"], twin["first_passage_time"])


def test_a_target_can_name_one(run):
    target = {"statistic": "q_mean", "relative": 0.02}
    keys = {
        "force": 1.0,
        "density": 30.0,
        "trajectories": 10_000,
        "target_error": target,
        "sample_every": 1.0,
    }
    results = run(make_case(**keys, observables={"q": {"through": {"x": 0.0}}}))
    assert 32 < results.attrs["trajectories"] < 1000
    assert results["q_mean_error"][-1] < 0.02 * results["q_mean"][-1]


def test_one_that_loses_its_value_stops_the_run_with_its_name(run):
    for kind in ("integral", "maximum"):
        with pytest.raises(
            fd.RunError, match=r"observables.entropy is not a finite number at t = .* where\(rho > 0"
        ):
            run(make_case(density=1.0, observables={"entropy": {kind: "rho*log(rho)"}}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"a": "rho"}, 'observables.a is "rho". It must be a table with keys from integral'),
        ({"a": {}}, "observables.a needs exactly one of integral, maximum"),
        ({"a": {"integral": "rho", "maximum": "rho"}}, "observables.a needs exactly one of"),
        ({"a": {"integrall": "rho"}}, "Did you mean observables.a.integral?"),
        ({"a": {"integral": "rho", "keep": "yes"}}, 'observables.a.keep is "yes". It must be true or false'),
        ({"a": {"integral": "rho", "histogram": {"low": 1}}}, "observables.a.histogram.high is missing"),
        (
            {"a": {"integral": "rho", "histogram": {"high": -1}}},
            "observables.a.histogram.high .* must be above",
        ),
        ({"a": {"integral": "rho*y"}}, "observables.a.integral: the name y is not allowed"),
        ({"a": {"integral": "1/(rho - 1000)"}}, "observables.a is not a finite number for initial.density"),
        ({"a": {"through": {"y": 1.0}}}, "observables.a.through needs exactly one axis of the grid"),
        ({"a b": {"integral": "rho"}}, "cannot be named 'a b'"),
        ({"max_density": {"maximum": "rho"}}, "cannot be named 'max_density'"),
        (
            {"particles": {"integral": "rho"}},
            "cannot be named 'particles', as there is a variable particles_mean",
        ),
        ({"time": {"integral": "rho"}}, "there is a variable time_correlation"),
    ],
)
def test_bad_keys_are_named(run, keys, message):
    with pytest.raises(fd.InputError, match=message):
        run(make_case(observables=keys))


def test_they_belong_to_the_case_however_they_are_spelt(run):
    case = make_case(observables={"a": {"integral": "rho^2"}, "b": {"maximum": "rho"}})
    path = run(case).path
    fd.run(make_case(observables={"b": {"maximum": "rho"}, "a": {"integral": "rho ** 2"}}), path, quiet=True)
    assert fd.load_case(path).observables == case.observables
    with pytest.raises(fd.InputError, match=r"observables\.b: .*, not unset"):
        fd.run(case.replace({"observables.b": None}), path, quiet=True)
    with pytest.raises(fd.InputError, match="cannot be named 'a'"):
        run(case, observables={"a": np.sum})
    with pytest.raises(fd.InputError, match=r"Did you mean a\?"):
        case.replace({"statistics.first_passage": {"observable": "A", "threshold": 1}})


def test_kept_values_that_cannot_fit_are_counted_and_refused(fddft, run):
    changes = ["--set", "ensemble.trajectories=1e4", "--set", "grid.cells=[4,4]"]
    assert "7.71 MiB of values of observables" in fddft("check", "box-counting", *changes)[1]
    with pytest.raises(fd.InputError, match=r"will not fit on disk.* remove keep from \[observables\]"):
        run(
            make_case(
                trajectories=4e9, sample_every=1e-5, observables={"a": {"maximum": "rho", "keep": True}}
            )
        )


def test_rare_finds_the_exact_wait_for_one(tmp_path):
    """One cell between reservoirs, seven T below its threshold."""
    keys = {"observables": {"a": {"integral": "sqrt(rho)"}, "unwatched": {"through": {"x": 0.0}}}}
    case = one_cell(
        140.0, **keys, first_passage={"observable": "a", "threshold": 140**0.5, "between_steps": False}
    )
    assert_within_errors(
        *mean_time(split(case, tmp_path / "a.h5", repeats=32, walkers=128)), exact_time(140.0), detects=0.3
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observables": {"a": {"through": {"x": 0.0}}}}, "observables.a.through remembers"),
        ({"observables": {"a": {"integral": "rho*t"}}}, "observables.a cannot depend on t"),
        (
            {"observables": {"a": {"integral": "rho"}}, "currents": True},
            "does not measure statistics.currents",
        ),
    ],
)
def test_rare_refuses_what_has_no_steady_rate(tmp_path, keys, message):
    with pytest.raises(fd.InputError, match=message):
        split(one_cell(140.0, "a", **keys), tmp_path / "a.h5")
