"""A user's own functional, from Python."""

import itertools
import threading

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_agree, assert_same_bits
from tests.support.gradients import DOUBLE_WELL
from tests.support.interrupts import signal_after, small_pieces, stop_and_resume
from tests.support.rare import one_cell

TIMES = {"end": 1.0, "sample_every": 0.25, "step": 0.025, "bias": 0.5}


def total(values):
    return values.reshape(len(values), -1).sum(axis=1)


def cubic(rho):
    return 3e-6 * rho**2, total(1e-6 * rho**3)


def with_function(function, **keys):
    return make_case(**{"density": "500 + 50*sin(x)", "functional": function} | TIMES | keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"trajectories": 300, "currents": True},
        {"cells": [12, 12], "trajectories": 20, "x": "no-flux"},
        {"all": {"density": 400.0}, "first_passage": {"observable": "max_density", "threshold": 555.0}},
        {"mass": 1.0, "trajectories": 40, "currents": True},
        {"noise": "none", "cells": [3, 2, 4]},
    ],
    ids=["lanes", "large", "open", "inertia", "noise-free"],
)
def test_one_that_restates_a_local_term_gives_its_results(run, keys):
    built_in = run(with_function(None, model="custom", excess="1e-6*rho^3", **keys))
    assert_agree(run(with_function(cubic, **keys)), built_in, 1e-9)


def test_one_that_restates_pairs_gives_their_results_and_their_step_in_thin_cells_too(run):
    keys = {"density": 3.0, "cells": 10, "end": 2.0, "trajectories": 40}
    built_in = make_case(**keys, model="gaussian-core", epsilon=0.1)
    spectrum = plan_of(built_in).model.kernel.spectrum

    def pairs(rho):
        felt = np.fft.irfft(np.fft.rfft(rho) * spectrum)
        return felt, total(rho * felt) / 2

    ours, theirs = run(make_case(**keys, functional=pairs)), run(built_in)
    for name in ("density_variance", "free_energy_mean", "structure_factor"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9, atol=1e-12)
    assert "Rough hops" in ours.warnings[0]


def test_it_takes_a_signed_field_and_a_mixture(run):
    keys = DOUBLE_WELL | {"temperature": 0.1, "end": 1.0, "step": 0.002}
    ours = run(make_case(**keys | {"excess": None}, functional=lambda rho: rho**3 - rho))
    np.testing.assert_allclose(ours["final_density"], run(make_case(**keys))["final_density"], atol=1e-4)
    assert "free_energy_mean" not in ours

    def crossed(rho):
        return 1e-3 * rho[:, ::-1], total(1e-3 * rho[:, 0] * rho[:, 1])

    mixture = {"species": {"a": {"density": 300.0}, "b": {"density": "200 + 9*x"}}, "trajectories": 40}
    built_in = run(with_function(None, **mixture, model="custom", excess="1e-3*a*b"))
    assert_agree(run(with_function(crossed, **mixture)), built_in, 1e-9)


@pytest.mark.parametrize(("cells", "at_once"), [(8, 256), ([12, 12], 16)])
def test_it_is_called_for_many_trajectories_at_once_and_by_the_callers_thread(run, cells, at_once):
    calls = []

    def counted(rho):
        calls.append((len(rho), threading.current_thread()))
        return cubic(rho)

    run(with_function(counted, cells=cells, trajectories=at_once))
    sizes, threads = zip(*calls, strict=True)
    assert sizes.count(at_once) >= 3 * 40
    assert set(threads) == {threading.current_thread()}


def test_the_bits_depend_neither_on_the_grouping_nor_on_a_stop(run, tmp_path):
    case = with_function(cubic, trajectories=40, equilibrate=0.5)
    whole = run(case)
    with small_pieces(per_rank=1):
        assert_same_bits(run(case), whole)
    assert_same_bits(stop_and_resume(case, tmp_path / "stopped.h5", 9, 40), whole)
    fd.run(case.replace({"time.end": 0.75}), tmp_path / "longer.h5", quiet=True)
    assert_same_bits(fd.run(case, tmp_path / "longer.h5", quiet=True), whole)


def _raises(rho):
    raise ZeroDivisionError("no weights")


FAULTS = {
    "raised ZeroDivisionError": _raises,
    r"returned the shape \(\d+, 7\)": lambda rho: rho[:, 1:],
    r"returned the shape .* and \(\)": lambda rho: (rho, 1.0),
    "returned a str": lambda rho: "text",
    "returned a NoneType": lambda rho: None,
    "(?i)nan": lambda rho: (rho * np.nan, total(rho)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_one_is_refused_before_anything_is_written(tmp_path, message):
    with pytest.raises(fd.InputError, match=r"fluid\.functional") as caught:
        fd.run(with_function(FAULTS[message]), tmp_path / "never.h5", quiet=True)
    assert caught.match(message)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("message", FAULTS)
def test_one_that_fails_during_the_run_gives_one_error_and_loses_nothing(run, tmp_path, message):
    calls, path, threads = itertools.count(), tmp_path / "failed.h5", threading.active_count()

    def fails_later(rho):
        return FAULTS[message](rho) if len(rho) > 16 and next(calls) > 170 else cubic(rho)

    case = with_function(cubic, trajectories=96, equilibrate=0.5)
    with small_pieces(per_rank=32, steps=7), pytest.raises(fd.RunError, match=r"fluid\.functional") as caught:
        fd.run(case.replace({"fluid.functional": fails_later}), path, quiet=True)
    assert caught.match(message)
    assert fd.open_results(path).attrs["trajectories"] >= 32
    assert_same_bits(fd.run(case, path, quiet=True), run(case))
    assert threading.active_count() <= threads + 1


def test_inf_halves_the_step(run):
    calls = itertools.count()

    def overfull_once(rho):
        potential = cubic(rho)[0]
        potential[0] += np.inf if len(rho) == 32 and next(calls) == 20 else 0
        return potential

    results = run(with_function(overfull_once, trajectories=32))
    assert results.attrs["halvings"] == 1
    assert np.isfinite(results["density_variance"]).all()


def test_another_function_does_not_carry_on_its_file(tmp_path):
    fd.run(with_function(cubic), tmp_path / "one.h5", quiet=True)
    with pytest.raises(fd.InputError, match=r"fluid\.functional"):
        fd.run(
            with_function(lambda rho: tuple(1.01 * one for one in cubic(rho))),
            tmp_path / "one.h5",
            quiet=True,
        )


def test_the_other_commands_take_it_or_refuse_it_by_name(tmp_path):
    case = with_function(cubic)
    paths = [
        fd.run(case.replace({"ensemble.first": 16 * part}), tmp_path / f"{part}.h5", quiet=True).path
        for part in (0, 1)
    ]
    assert fd.check(case).step == 0.025
    assert fd.plot(paths[0], tmp_path / "plots")
    for refused in (
        lambda: fd.merge(paths, tmp_path / "both.h5"),
        lambda: fd.phase_diagram(case, tmp_path / "phases.h5"),
        lambda: fd.run(case, tmp_path / "particles.h5", source="particles"),
        lambda: fd.run(paths[0], tmp_path / "again.h5"),
        lambda: case.replace({"fluid.functional": "rho^2"}),
    ):
        with pytest.raises(fd.InputError, match="functional"):
            refused()


def test_rare_takes_it_and_saves_its_work_when_it_fails(tmp_path):
    case, calls = one_cell(118.0, model="custom", excess="1e-7*rho^3", end=1.0), itertools.count()

    def fails_once(rho):
        if (tmp_path / "1.h5").exists() and next(calls) == 300:
            raise MemoryError
        return 3e-7 * rho**2

    restated = case.replace({"fluid.excess": None, "fluid.functional": fails_once})
    with signal_after(1), pytest.raises(fd.Stopped):
        fd.run_rare(restated, tmp_path / "1.h5", repeats=5, walkers=32, quiet=True)
    before = (tmp_path / "1.h5").stat().st_ino
    with pytest.raises(fd.RunError, match="MemoryError"):
        fd.run_rare(restated, tmp_path / "1.h5", repeats=5, walkers=32, quiet=True)
    assert (tmp_path / "1.h5").stat().st_ino != before
    times = [
        fd.run_rare(one, tmp_path / f"{place}.h5", repeats=5, walkers=32, quiet=True)[
            "mean_first_passage_time"
        ]
        for place, one in enumerate((case, restated))
    ]
    assert times[0] == pytest.approx(times[1], rel=1e-9)
