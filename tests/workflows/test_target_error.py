"""Runs to a target error: where they stop, what they say, and typing the command again."""

import json

import numpy as np
import pytest
import xarray

import fddft_mpi as fd
from fddft_mpi.measures import target as rule
from fddft_mpi.workflows.run.targets import require_reachable
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_agree, assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces
from tests.support.targets import ONE_STEP, assert_covered, assert_rare, trials

RELATIVE, CAP = "ensemble.target_error.relative", "ensemble.trajectories"
SMALL = {"cells": 10, "density": "12 + sin(x)", "end": 2.3, "step": 0.05, "sample_every": 0.5, "seed": 7}
SMALL |= {"trajectories": 5000, "keep_trajectories": 9}
WATCHING = {"equilibrate": 1.0, "lags": 4, "first_passage": {"observable": "max_density", "threshold": 26}}


def aiming(statistic="density_variance", relative=0.15, **keys):
    return make_case(**SMALL | keys, target_error={"statistic": statistic, "relative": relative})


def plain(results):
    return results.case.replace({"ensemble.target_error": None, CAP: results.attrs["trajectories"]})


def assert_same_ending(one, other):
    assert_same_bits(one, other)
    for name in (name for name in {*one.attrs, *other.attrs} if name.startswith("target") or name == "case"):
        assert one.attrs[name] == other.attrs[name], name


def test_repeated_runs_meet_the_target_by_the_exact_error(run):
    ratios, scores = trials(run, "structure_factor", range(8))
    assert_rare(ratios < 1, 0.025)
    assert ratios.max() <= 2
    assert_covered(scores, detects=3)


def test_a_run_that_met_its_target_is_the_plain_run_of_that_count(run):
    results = run(aiming(relative=0.22, keep_trajectories=1000, **WATCHING))
    count = results.attrs["trajectories"]
    assert (results.attrs["status"], results.attrs["target_outcome"]) == ("complete", "met")
    assert results.attrs["progress"] == 1
    assert 32 < count < 1000 and len(results["trajectory"]) == len(results["realization"]) == count
    assert_same_bits(results, run(plain(results)))
    assert results.case.ensemble == aiming(relative=0.22).ensemble
    with xarray.open_dataset(results.path, engine="h5netcdf") as data:
        assert data.attrs["target_statistic"] == "density_variance"


def test_every_variable_with_an_error_can_be_aimed_at_and_no_other(run, monkeypatch):
    keys, observables = (
        WATCHING | {"cells": [4, 3], "y": {"density": 4.0}, "trajectories": 32},
        {"row": lambda rho: rho[0]},
    )
    keys["first_passage"] = {"observable": "max_density", "threshold": 18}  # within reach as the box drains
    judged, measure = {}, rule.relative_error
    results = run(make_case(**SMALL | keys), observables=observables)
    names = [name for name in results if f"{name}_error" in results]

    def measure_all(recorder, ledger):
        for name in names:
            other = type(recorder)(plan_of(aiming(name, **keys)), recorder.observables)
            judged[name] = measure(other, ledger)
        return judged["row_mean"]

    monkeypatch.setattr("fddft_mpi.workflows.run.scheduler.relative_error", measure_all)
    run(aiming("row_mean", **keys), observables=observables)
    assert {"row_variance", "mean_first_passage_time", "structure_factor_radial"} <= judged.keys()
    for name in names:
        require_reachable(plan_of(aiming(name, **keys)), observables)
        values, errors = results[name], results[f"{name}_error"]
        scatter = errors > 1e-12 * abs(values)
        expected = np.linalg.norm(errors[scatter]) / np.linalg.norm(values[scatter])
        assert judged[name] == pytest.approx(expected, rel=1e-12), name
    for name in set(results) - set(names):
        with pytest.raises(fd.InputError, match=r"target_error\.statistic"):
            require_reachable(plan_of(aiming(name, **keys)), observables)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (aiming("density_varience"), "Did you mean density_variance"),
        (aiming("density_mean_error"), "Did you mean density_mean"),
        (aiming("density_skewness"), "has no standard error"),
        (aiming("peak_mean"), "from Python"),
        (aiming("stationary_mean"), "needs time.equilibrate"),
        (aiming("mean_first_passage_time"), "needs statistics.first_passage"),
        (aiming("structure_factor_radial"), "two or three axes"),
        (aiming(relative=5), "write 1% as 0.01"),
    ],
)
def test_what_cannot_be_aimed_at_is_refused_at_once(fddft, tmp_path, case, message):
    (tmp_path / "case.toml").write_text(case.to_toml())
    for command in ("run", "particles", "check"):
        status, _, err = fddft(command, "case.toml")
        assert status == 2 and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_exact_and_unseen_statistics(run):
    def ending(statistic, observables=None, **keys):
        target = {"statistic": statistic, "relative": 0.02}
        results = run(
            make_case(**ONE_STEP, trajectories=300, target_error=target, **keys), observables=observables
        )
        return results.attrs["target_outcome"], results.attrs["trajectories"]

    assert ending("particles_variance") == ending("density_variance", noise="none") == ("met", 32)
    fraction = make_case(
        cells=2, density=1.25, trajectories=40, target_error={"statistic": "particles_variance"}
    )
    assert run(fraction, source="particles").attrs["target_achieved"] > 0
    assert ending("always_mean", {"always": lambda rho: rho.min() > 0}) == ("met", 104)
    assert ending("never_mean", {"never": lambda rho: rho.min() < 0}) == ("capped", 300)
    never = {"observable": "max_density", "threshold": 1e9}
    assert ending("mean_first_passage_time", first_passage=never) == ("capped", 300)


STOPPING = {"observable": "max_density", "threshold": 22, "stop": True}


@pytest.mark.parametrize(
    ("case", "source"),
    [
        (aiming("time_correlation", 0.05, first=5, **WATCHING), "fields"),
        (aiming("mean_first_passage_time", 0.06, first_passage=STOPPING), "fields"),
        (aiming(density=3.0), "particles"),
    ],
)
def test_a_run_stopped_again_and_again_ends_the_same(run, tmp_path, case, source):
    path, saved = tmp_path / "out.h5", set()
    for per_rank, spans in [(64, 1), (16, 7), (64, 2)]:
        with small_pieces(per_rank):
            run_and_stop(case, path, spans, source=source)
        with fd.open_results(path) as partial:
            assert (partial.attrs["status"], partial.attrs["target_outcome"]) == ("partial", "pending")
            assert 0 < partial.attrs["progress"] < 1
            saved.add(partial.attrs["progress"])
    assert len(saved) == 3, "a job requeues itself only if the saved progress has changed"
    assert_same_ending(fd.run(case, path, quiet=True, source=source), run(case, source=source))


def test_asking_for_more_gives_the_bits_of_a_fresh_run(run, tmp_path):
    path, counts = tmp_path / "out.h5", []
    cases = [
        aiming(trajectories=45),
        aiming(),
        aiming(relative=0.1),
        make_case(**SMALL | {"trajectories": 433}),
    ]
    for case in cases:
        results = fd.run(case, path, quiet=True)
        assert_same_ending(results, run(case))
        counts.append(results.attrs["trajectories"])
    assert (np.diff(counts) > 0).all()


def test_asking_for_no_more_leaves_the_file_alone(run):
    case = aiming()
    results = run(case)
    before, count = results.path.read_bytes(), results.attrs["trajectories"]
    for same in (case, case.replace({RELATIVE: 0.5}), case.replace({CAP: 9000}), plain(results)):
        fd.run(same, results.path, quiet=True)
    with pytest.raises(fd.InputError, match=f"trajectories: {count}, more than 32"):
        fd.run(case.replace({CAP: 32}), results.path, quiet=True)
    assert results.path.read_bytes() == before
    tighter = fd.run(case.replace({CAP: count, RELATIVE: 0.01}), results.path, quiet=True)
    assert (tighter.attrs["target_outcome"], tighter.attrs["trajectories"]) == ("capped", count)


def test_a_target_takes_over_a_plain_run_that_is_under_way(run, tmp_path):
    path = tmp_path / "out.h5"
    with small_pieces(16):
        run_and_stop(make_case(**SMALL), path, 7)
    assert_same_ending(fd.run(aiming(), path, quiet=True), run(aiming()))


def test_parts_with_targets_merge_and_extend(run, tmp_path):
    first = run(aiming(first=1))
    count = first.attrs["trajectories"]
    second = run(aiming(relative=0.01, first=1 + count, trajectories=43))
    merged = fd.merge([second.path, first.path], tmp_path / "all.h5")
    assert merged.case.ensemble.target_error is None and "target_outcome" not in merged.attrs
    assert merged.case.ensemble.trajectories == count + 43
    assert_agree(merged, run(merged.case))
    tighter = aiming(relative=0.08, first=1)
    assert_agree(fd.run(tighter, merged.path, quiet=True), run(tighter))


def test_the_terminal_and_info_say_which_ending_it_was(fddft):
    command = ("target-error", "--set", "time.end=5e3", "--set", f"{RELATIVE}=0.1")
    assert "10% in structure_factor" in fddft("check", *command)[1]
    status, out, err = fddft(*command, "--set", f"{CAP}=40")
    assert status == 0 and "not met at the cap" in out and "Raise ensemble.trajectories" in err
    assert "was not met" in fddft("info", "fddft.h5")[1]
    assert json.loads(fddft("info", "fddft.h5", "--json")[1])["target_outcome"] == "capped"
    status, out, err = fddft(*command)
    assert status == 0 and "structure_factor: met" in out and not err
    summary = json.loads(fddft("info", "fddft.h5", "--json")[1])
    assert (summary["status"], summary["target_outcome"]) == ("complete", "met")
    assert 0.05 < summary["target_achieved"] < 0.1
    assert "nothing to do" in fddft(*command)[1]
