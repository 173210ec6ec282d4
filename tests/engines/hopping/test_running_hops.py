"""The same bits however a run is cut up; and what is refused, chosen and warned of."""

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.engines.fields import solver
from fddft_mpi.engines.health import Health
from fddft_mpi.measures.guards import warnings_for
from tests.support.cases import EVERYTHING, make_case, plan_of
from tests.support.checks import assert_same_bits
from tests.support.hops import final_counts
from tests.support.interrupts import run_and_stop, small_pieces

HOPPING = EVERYTHING | {"noise": "hopping"}
OPEN = {"cells": [4, 3], "x_low": {"density": 900.0}, "x_high": "no-flux", "cross_section": 0.7}


def test_a_run_stopped_again_and_again_has_the_same_bits(run, tmp_path):
    case, path = make_case(**HOPPING | OPEN | {"potential": "cos(pi*x/4 - t)"}), tmp_path / "out.h5"
    for per_rank, spans in [(8, 1), (2, 3), (16, 2)]:
        with small_pieces(per_rank, steps=7):
            run_and_stop(case, path, spans)
    assert_same_bits(fd.run(case, path, quiet=True), run(case))


def test_a_trajectory_has_the_same_bits_alone_as_among_sixteen(monkeypatch):
    case = make_case(**HOPPING | OPEN)
    together = final_counts(case)
    monkeypatch.setattr(solver, "lane_count", lambda *_: 1)
    assert np.array_equal(final_counts(case), together)
    assert len(np.unique(together, axis=0)) == len(together)
    assert not np.array_equal(final_counts(case.replace({"ensemble.seed": 7 + 2**32})), together)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "custom", "ideal": False}, "needs the ideal term"),
        ({"flux": "central"}, "Remove scheme.flux"),
        ({"integrator": "euler"}, "scheme.integrator has no effect"),
        ({"positivity": "signed"}, "scheme.positivity has no effect"),
        ({"bridge_depth": 2}, "scheme.bridge_depth has no effect"),
        ({"density": 1e15}, "counts up to"),
        ({"potential": "1e9*x", "step": 0.01}, "keep initial.density off the walls"),
    ],
)
def test_what_cannot_hop_is_refused(keys, message):
    with pytest.raises(fd.InputError, match=message):
        plan_of(make_case(noise="hopping", **keys))


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "gaussian-core"},
        {"model": "lennard-jones", "density": 0.1, "cross_section": 20.0},
        {"model": "custom", "excess": "rho^2"},
        {"model": "custom", "kernel": "exp(-r)"},
    ],
)
def test_interacting_fluids_hop_in_whole_particles(keys):
    counts = final_counts(make_case(noise="hopping", **{"density": 2.0} | keys))
    assert (counts.sum(axis=1) == 16).all()
    assert counts.var() > 0


@pytest.mark.parametrize(
    "keys",
    [
        {"potential": "where(abs(t - 0.205) < 0.002, 1e12*x, 0)", "step": 0.01},
        {"potential": -30.0, "all": {"density": 1e14}},
    ],
    ids=["steep", "overfull"],
)
def test_what_cannot_be_counted_ends_the_run(run, keys):
    with pytest.raises(fd.RunError, match="cannot hop on from t"):
        run(make_case(noise="hopping", **keys))


def test_the_default_step_is_long_unless_something_feels_it():
    def step(**keys):
        return plan_of(
            make_case(**{"noise": "hopping", "end": 8.0, "sample_every": 8.0} | keys)
        ).schedule.step

    assert step() == 8
    passage = {"observable": "max_density", "threshold": 2e3}
    watched = step(first_passage=passage, noise="face")
    assert step(first_passage=passage) == pytest.approx(watched, rel=0.01)  # the search for a step ends at 1%
    assert watched < step(noise="face")
    assert step(potential="sin(x - 20*t)") < step(potential="sin(x - t/20)") / 8


def test_warnings():
    def warnings(**keys):
        return "".join(warnings_for(plan_of(make_case(density=0.1, end=50.0, **keys)), Health(), 1))

    assert warnings(noise="hopping", step=10.0) == warnings(noise="hopping", potential="sin(x - 9*t)") == ""
    assert "holds it still" in warnings(noise="hopping", potential="sin(x - t)", step=0.5)
    for model in ("ideal-gas", "gaussian-core"):
        assert warnings(model=model) == ""
        assert "whole-particles" in warnings(model=model, positivity="bridge")
