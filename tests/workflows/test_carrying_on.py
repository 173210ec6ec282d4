"""Raising `time.end` of a run that is there."""

import os

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.measures import final_states
from fddft_mpi.reduction import row_store
from fddft_mpi.workflows.run import settling
from tests.support.cases import ALL_STATISTICS, EVERYTHING, FLIPPING, OLD_SCHEME, make_case
from tests.support.checks import assert_agree, assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

LONG = EVERYTHING | {"lags": 32}
OWN = {"left": {"integral": "rho*(x < 5)", "keep": True}, "crossed": {"through": {"x": 5.0}, "keep": True}}
CASES = {
    "1d": LONG | ALL_STATISTICS,
    "odd-first": EVERYTHING | {"first": 5, "x": "no-flux", "sample": "poisson"},
    "gauged": LONG | {"currents": True, "observables": OWN},
    "one": EVERYTHING | {"first": 3, "trajectories": 1},
    "moving": LONG | {"cells": [4, 3], "potential": "cos(x - t)", "model": "gaussian-core", "epsilon": 0.05},
    "function": LONG | {"potential": lambda x, t: np.cos(x - t), "trajectories": 3},
    "cooled": LONG | {"temperature": "where(t < 2, 1.2, 0.8)", "force": "sin(t)"},
    "bridge": EVERYTHING | OLD_SCHEME,
    "hopping": LONG | {"noise": "hopping"},
    "particles": LONG | {"trajectories": 5},
    "free-particles": LONG | {"potential": 0.0, "first_passage": None, "trajectories": 5},
    **{name: FLIPPING[name] for name in ("flipping-large", "flipping-stopping")},
}


def until(case, end, **changes):
    return case.replace({"time.end": end, **changes})


def carry(case, path, **options):
    return fd.run(case, path, quiet=True, **options)


@pytest.mark.parametrize("name", CASES)
def test_a_run_carried_on_has_the_bits_of_one_run(run, tmp_path, name):
    """The ends are on the grid of samples and off it, within one interval of each other, and before `lags` fill."""
    case, path = make_case(**CASES[name]), tmp_path / "out.h5"
    options = {"source": "particles" if "particles" in name else "fields", "observables": {"peak": np.max}}
    for end in (1.5, 1.62, 1.9, 3.0):
        carry(until(case, end), path, **options)
    with small_pieces(8):
        assert_same_bits(carry(case, path, **options), run(case, **options))
    assert [file.name for file in tmp_path.glob("out*")] == ["out.h5"]


@pytest.mark.parametrize(
    "keys", [{"potential": "cos(x - 90*t)"}, {"observables": {"wave": {"integral": "rho*cos(x - 90*t)"}}}]
)
def test_an_end_that_is_a_sample_only_by_rounding(run, tmp_path, keys):
    case = make_case(**keys, step=0.01, sample_every=0.1, equilibrate=0.1)
    assert 7 * 0.1 != 0.7
    carry(until(case, 0.7), tmp_path / "out.h5")
    assert_same_bits(carry(case, tmp_path / "out.h5"), run(case))


def test_the_command_keeps_the_step_and_the_interval_that_it_had(fddft, run, tmp_path):
    (tmp_path / "case.toml").write_text(make_case(density="30 + 9*sin(x)", end=3.0).to_toml())
    assert fddft("case.toml", "-o", "out.h5")[0] == 0
    time, longer = fd.open_results("out.h5").case.time, ("case.toml", "-o", "out.h5", "--set", "time.end=7")
    for words in ("Carrying out.h5 on to t = 7, from 42.7%", "nothing to do"):
        status, out, _ = fddft(*longer)
        assert status == 0 and words in out
    times = {"time.step": time.step, "time.sample_every": time.sample_every}
    assert_same_bits(fd.open_results("out.h5"), run(until(fd.load_case("case.toml"), 7, **times)))
    assert "time.end: 7.0, not 3.0" in fddft("case.toml", "-o", "out.h5")[2]


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("1d", 1.0, 2.7),
        ("gauged", 1.0, 2.0),
        ("hopping", None, 2.0),
        ("particles", 1.0, 2.0),
        ("free-particles", None, 2.0),
        ("flipping-large", None, 2.0),
    ],
)
def test_stationary_statistics_may_begin_anew_at_the_old_end(run, tmp_path, name, before, after):
    case, path = make_case(**CASES[name] | {"equilibrate": after}), tmp_path / "out.h5"
    source = "particles" if "particles" in name else "fields"
    carry(until(case, 2.0, **{"time.equilibrate": before, "statistics.lags": 1}), path, source=source)
    with small_pieces(4):
        run_and_stop(case, path, 1, source=source)
    assert_same_bits(carry(case, path, source=source), run(case, source=source))


@pytest.mark.parametrize(
    ("name", "is_large"), [("gauged", False), ("odd-first", True), ("flipping-stopping", True)]
)
def test_the_end_can_be_raised_wherever_a_run_was_stopped(run, tmp_path, monkeypatch, name, is_large):
    case, path = make_case(**CASES[name]), tmp_path / "out.h5"
    whole = run(case)
    if is_large:
        monkeypatch.setattr(row_store, "_IN_MEMORY_BYTES", 0)
        monkeypatch.setattr(row_store, "_BLOCK_BYTES", 9000)
        monkeypatch.setattr(settling, "WORTHWHILE_BYTES", 0)
        monkeypatch.setattr(settling, "SELF_CONTAINED_BYTES", 0)
    for end, per_rank, spans in [
        (1.2, 16, 1),
        (1.8, 16, 5),
        (1.8, 8, 3),
        (2.5, 64, 4),
        (3.3, 8, 6),
        (4.3, 64, 2),
    ]:
        with small_pieces(per_rank, steps=10):
            run_and_stop(until(case, end), path, spans)
    assert_same_bits(carry(case, path), whole)


@pytest.mark.parametrize("has_links", [True, False])
def test_the_finished_run_stays_whole_until_the_longer_one_is(tmp_path, monkeypatch, has_links):
    case, path, aside = make_case(**EVERYTHING), tmp_path / "out.h5", tmp_path / "out.h5.finished"
    finished = carry(until(case, 2.0), path).path.read_bytes()
    link = os.link

    def refuse(source, target):
        if target == aside:
            raise PermissionError
        link(source, target)

    monkeypatch.setattr(os, "link", link if has_links else refuse)
    for _ in range(2):
        with small_pieces(8):
            run_and_stop(case, path, 2)
        assert aside.read_bytes() == finished
    with pytest.raises(fd.InputError, match=r"that it carries on is in .*out\.h5\.finished"):
        carry(until(case, 2.0), path)
    carry(case, path)
    assert list(tmp_path.iterdir()) == [path]


def test_the_ensemble_can_grow_before_after_and_at_the_same_time(run, tmp_path):
    case, path = make_case(**LONG | {"first": 3, "keep_trajectories": 30}), tmp_path / "out.h5"
    for end, count in [(1.5, 3), (1.5, 10), (2.2, 10), (2.2, 13), (3.0, 20)]:
        carry(until(case, end, **{"ensemble.trajectories": count}), path)
    with small_pieces(4):
        run_and_stop(until(case, 3.0), path, 11)
    carried, whole = carry(case, path), run(case)
    assert_agree(carried, whole)
    np.testing.assert_array_equal(carried["final_density"], whole["final_density"])


def test_parts_can_be_carried_on_before_and_after_a_merge(run, tmp_path):
    case, parts = make_case(**LONG), []
    for first, count in [(0, 7), (7, 20), (27, 18)]:
        part = case.replace({"ensemble.first": first, "ensemble.trajectories": count})
        parts.append(carry(until(part, 2.2), run(until(part, 1.5)).path).path)
    assert_agree(carry(case, fd.merge(parts, tmp_path / "all.h5").path), run(case))
    with pytest.raises(fd.InputError, match="gaps; carry each on"):
        carry(case, fd.merge(parts[::2], tmp_path / "gaps.h5").path)


def test_a_target_is_judged_again_at_the_new_end(run, tmp_path):
    target = {"statistic": "density_variance", "relative": 0.2}
    case, path = make_case(**LONG | {"trajectories": 1000, "target_error": target}), tmp_path / "out.h5"
    before = carry(until(case, 2.0), path).attrs["trajectories"]
    tighter = case.replace({"ensemble.target_error.relative": 0.12})
    with small_pieces(16):
        run_and_stop(tighter, path, 4)
    after = carry(tighter, path)
    assert after.attrs["target_outcome"] == "met" and after.attrs["trajectories"] > before
    fixed = {"ensemble.target_error": None, "ensemble.trajectories": after.attrs["trajectories"]}
    assert_same_bits(after, run(case.replace(fixed)))


def test_a_step_that_is_too_long_for_the_new_stretch_is_warned_of(tmp_path):
    case = make_case(potential="where(t > 2, 2*cos(2*pi*x/8)*cos(9*t), 0)", end=1.9, sample_every=0.5)
    assert not carry(case, tmp_path / "out.h5").warnings
    assert any("time.step" in warning for warning in carry(until(case, 4.0), tmp_path / "out.h5").warnings)


SHORT = {"end": 2.0}
WALLED = {"potential": "50*(x > 8)", "density": "4*(x < 8)", "noise": "hopping", "temperature": "1 + t"}
WARMED = {"model": "gaussian-core", "potential": 0.0, "temperature": "1 + t/100", "trajectories": 2}
RAMP = {"potential": "(1 + t^3)*cos(2*pi*x/10)", "trajectories": 2}


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ({"keep_final": False}, {}, "not kept the final states.*--overwrite"),
        ({"equilibrate": None}, {}, "no stationary statistics. Put time.equilibrate at or after 2.0"),
        ({}, {"equilibrate": 1.5}, "are for time.equilibrate = 1 and statistics.lags = 4. Put"),
        ({}, {"lags": 5}, "statistics.lags = 4"),
        ({}, {"equilibrate": None}, "time.equilibrate: 1.0, not unset"),
        ({}, {"step": 0.025}, "time.step: 0.05, not 0.025"),
        ({}, {"seed": 8}, "ensemble.seed: 7, not 8"),
        ({}, {"end": 2.0 + 1e-12}, "time.end: 2.0, not"),
        ({"potential": lambda x, t: t * x / 9}, {"potential": lambda x, t: t * x / 8}, "fluid.potential"),
        (WALLED, WALLED, "otherwise from the start"),
        (WARMED | {"source": "particles"}, WARMED, "otherwise from the start"),
        (RAMP | {"source": "particles"}, RAMP, "otherwise from the start.*initial.states"),
    ],
)
def test_what_cannot_be_exact_is_refused(tmp_path, before, after, message):
    before, path = dict(before), tmp_path / "out.h5"
    source = before.pop("source", "fields")
    written = carry(make_case(**EVERYTHING | SHORT | before), path, source=source).path.read_bytes()
    with pytest.raises(fd.InputError, match=f"(?s){message}"):
        carry(make_case(**EVERYTHING | after), path, source=source)
    assert path.read_bytes() == written


def test_without_its_sums_a_run_says_where_to_put_equilibrate(run, tmp_path, monkeypatch):
    monkeypatch.setattr(final_states, "_FEW_BYTES", 0)
    case, path = make_case(**EVERYTHING), tmp_path / "out.h5"
    carry(until(case, 2.2), path)
    with pytest.raises(fd.InputError, match=r"not kept the sums.*Put time\.equilibrate at or after 2\.2"):
        carry(case, path)
    later = case.replace({"time.equilibrate": 2.2})
    assert_same_bits(carry(later, path), run(later))
