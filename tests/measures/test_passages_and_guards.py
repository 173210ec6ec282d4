import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.cases import OLD_SCHEME, make_case, plan_of

WATCHED = {"max_density": (np.max, 33.0), "mean_density": (np.mean, 21.5), "free_energy": (None, 280.0)}


@pytest.mark.parametrize("cells", [6, 150])
@pytest.mark.parametrize("observable", WATCHED)
def test_passages_are_the_first_steps_over_the_threshold(run, observable, cells):
    measure, threshold = WATCHED[observable]
    threshold = (
        threshold
        if cells == 6
        else {"max_density": 37.0, "mean_density": 20.06, "free_energy": 6080.0}[observable]
    )
    keys = {
        "all": {"density": 20.0},
        "density": 20.0,
        "step": 0.05,
        "sample_every": 0.05,
        "end": 16,
        "keep_trajectories": 40,
    }
    passage = {"observable": observable, "threshold": threshold, "between_steps": False}
    case = make_case(cells=cells, trajectories=40, first_passage=passage, **keys, **OLD_SCHEME)
    free, stopped = run(case), run(case.replace({"statistics.first_passage.stop": True}))
    model, kept = plan_of(case).model, free["trajectory_density"]
    values = np.apply_along_axis(measure or (lambda rho: model.free_energy(rho, 0)), 2, kept)
    arrived, when = (values > threshold).any(axis=1), (values > threshold).argmax(axis=1)
    assert 3 < arrived.sum() < 40
    for results in (free, stopped):
        np.testing.assert_allclose(
            results["first_passage_time"], np.where(arrived, free["time"][when], np.nan)
        )
        assert results.attrs["passages"] == arrived.sum()
        waited = np.where(arrived, free["time"][when], 16).sum()
        assert results["mean_first_passage_time"] == pytest.approx(waited / arrived.sum())
    held = np.minimum(np.arange(kept.shape[1]), np.where(arrived, when, kept.shape[1])[:, None])
    np.testing.assert_array_equal(
        stopped["trajectory_density"], np.take_along_axis(kept, held[..., None], axis=1)
    )
    assert "held" in stopped.attrs["averaged_over"]
    sparse = run(case.replace({"statistics.first_passage.stop": True, "time.sample_every": 16}))
    np.testing.assert_array_equal(sparse["first_passage_time"], stopped["first_passage_time"])
    np.testing.assert_array_equal(sparse["density_mean"][-1], stopped["density_mean"][-1])


@pytest.mark.parametrize("observable", WATCHED)
def test_crossings_between_steps_bring_passages_forward_and_leave_the_paths_alone(run, observable):
    passage = {"observable": observable, "threshold": WATCHED[observable][1]}
    keys = {
        "cells": 6,
        "all": {"density": 20.0},
        "density": 20.0,
        "step": 0.05,
        "end": 16,
        "trajectories": 40,
    }
    between = run(make_case(first_passage=passage, **keys))
    at_ends = run(make_case(first_passage=passage | {"between_steps": False}, **keys))
    np.testing.assert_array_equal(between["density_mean"], at_ends["density_mean"])
    early, late = (np.nan_to_num(one["first_passage_time"], nan=np.inf) for one in (between, at_ends))
    assert (early <= late).all() and (early < late).any()


@pytest.mark.parametrize(("reservoir_at", "rate"), [("side", 4), ("ghost-cell", 2)])
def test_a_passage_can_be_downwards(run, reservoir_at, rate):
    passage = {"observable": "mean_density", "threshold": 500, "direction": "below"}
    keys = {"cells": 1, "all": {"density": 0.0}, "reservoir_at": reservoir_at}
    results = run(make_case(**keys, noise="none", step=1e-3, first_passage=passage))
    np.testing.assert_allclose(results["first_passage_time"], np.log(2) / rate, atol=1e-3)


CONDENSING = {
    "model": "lennard-jones",
    "temperature": 0.7,
    "density": "0.25 + 0.05*sin(x*pi/12)",
    "cells": 24,
}


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"step": 0.6, "end": 30}, "beyond the stability limit of 0.5."),
        (
            {**CONDENSING, **OLD_SCHEME, "cross_section": 1e4, "step": 0.06, "end": 100},
            "reached during the run",
        ),
        ({"density": 4.0, "positivity": "signed"}, "N_c = 4 "),
        ({"density": 5.0, "end": 20, "positivity": "bridge"}, "Frequent fallbacks"),
        ({"step": 0.49, "end": 5}, "Long step"),
        ({"noise": "linear"}, "cos²"),
        ({"first_passage": {"observable": "max_density", "threshold": 1e6}}, "No trajectory made"),
    ],
)
def test_warnings_are_printed_once_and_stored(run, capsys, keys, phrase):
    results = run(make_case(**keys))
    assert capsys.readouterr().err.count(phrase) == 1
    assert sum(phrase in warning for warning in results.warnings) == 1


def test_a_sound_run_has_no_warnings(run, capsys):
    assert run(make_case(end=5)).warnings == []
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "keys",
    [{"potential": "3*sin(x)"}, {**CONDENSING, "density": 0.7}, {"cells": [6, 4], "force": [9.0, 0.0]}],
)
def test_the_stability_limit_is_safe_and_not_far_short(run, keys):
    case = make_case(
        **{"density": 1.0} | keys, noise="none", trajectories=1, integrator="euler", positivity="signed"
    )
    plan = plan_of(case)
    ripple = plan.model.initial + 1e-9 * np.random.default_rng(5).normal(size=plan.model.grid.shape)

    def growth(factor):
        step = factor * plan.stiffness.limit(plan.model.densest_start)
        timed = case.replace({"time.step": step, "time.end": 12 * step, "time.sample_every": 12 * step})
        difference = (
            run(timed.replace({"initial.density": ripple}))["density_mean"] - run(timed)["density_mean"]
        )
        return np.abs(difference[-1]).sum() / np.abs(difference[0]).sum()

    assert growth(0.99) < 1.5 < 10 < growth(1.6)


@pytest.mark.parametrize(
    ("observables", "message"),
    [
        ({"density": np.max}, "cannot be named"),
        ({"a/b": np.max}, "cannot be named"),
        ({"broken": lambda rho: rho[99]}, "broken raised IndexError"),
        ({"text": str}, "real numbers"),
        ({"meddles": lambda rho: rho.fill(0)}, "read-only"),
    ],
)
def test_bad_observables_are_refused_before_any_work(run, observables, message):
    with pytest.raises(fd.InputError, match=message):
        run(make_case(), observables=observables)
