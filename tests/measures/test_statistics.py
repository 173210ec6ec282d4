"""Every statistic in the registry, turned on by its own example."""

import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import msgspec
import numpy as np
import pytest
from scipy import stats

import fddft_mpi as fd
from fddft_mpi.case.schema import StatisticsSection
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.measures.statistics import STATISTICS
from tests.support.cases import ALL_STATISTICS, make_case, plan_of
from tests.support.checks import assert_agree, assert_estimate, assert_same_bits
from tests.support.interrupts import stop_and_resume

ROOT = Path(__file__).parents[2]
# The last sample comes after a shorter interval.
KEYS = {"density": 20.0, "sample": "poisson", "end": 2.1, "sample_every": 0.25, "equilibrate": 0.5, "lags": 5}
KEYS |= ALL_STATISTICS
WALLED = KEYS | {"cells": [12, 14], "y": "no-flux", "trajectories": 13}


@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        ({"cells": 9, "length": 4.5, "potential": "sin(x)"}, 1e-10),
        ({"cells": 8, "all": {"density": 20.0}, "first": 3}, 1e-10),
        (
            {
                "cells": [4, 5],
                "length": [4.0, 6.0],
                "y": {"density": 20.0},
                "model": "gaussian-core",
                "epsilon": 0.01,
            },
            1e-10,
        ),
        ({"cells": [3, 2, 4], "x": "no-flux"}, 1e-10),
        ({"cells": 8, "density": "1e12*(2 + sin(x))", "potential": "-log(2 + sin(x))"}, 1e-8),
    ],
    ids=["periodic", "open", "2d", "3d", "fluctuations-of-1e-6"],
)
def test_each_agrees_with_plain_numpy_on_the_kept_trajectories(run, keys, tolerance):
    case = make_case(trajectories=77, keep_trajectories=77, **KEYS | keys)
    results, plan = run(case), plan_of(case)
    for statistic in (one(plan) for one in STATISTICS):
        expected = statistic.reference(results["trajectory_density"])
        produced = {name for name in statistic.variables if not statistic.lacks(name)}
        assert produced and produced <= expected.keys()
        if tolerance > 1e-9:  # the rounding of a sum over cells drowns its scatter
            expected = {
                k: v for k, v in expected.items() if k not in ("particles_variance", "free_energy_variance")
            }
        for name, values in expected.items():
            np.testing.assert_allclose(
                results[name], values, rtol=0, atol=tolerance * np.abs(values).max(), err_msg=name
            )


def test_the_distribution_of_an_ideal_gas_is_poissons_and_leaves_out_solids(run):
    keys = {"cells": 12, "density": 2.0, "sample": "poisson", "solid": "3 < x < 7", "trajectories": 4000}
    results = run(make_case(**keys, distribution={"low": -0.5, "high": 5.5, "bins": 6}))
    np.testing.assert_allclose(results["rho"], np.arange(6), atol=1e-15)
    assert_estimate(results, "density_distribution", stats.poisson.pmf(np.arange(6), 2.0), -1)


def test_all_resume_to_the_same_bits_and_merge(run, tmp_path):
    case, path = make_case(**WALLED), tmp_path / "stopped.h5"
    whole = run(case)
    assert_same_bits(stop_and_resume(case, path, spans=12, trajectories=13), whole)
    parts = [
        run(make_case(**WALLED | {"first": first, "trajectories": count}))
        for first, count in ((0, 5), (5, 8))
    ]
    assert_agree(fd.merge([part.path for part in parts], tmp_path / "merged.h5"), whole)


def test_each_declares_its_memory_and_keeps_to_its_own_names(run):
    case = make_case(**WALLED)
    recorder, results = Recorder(plan_of(case), {}), run(case)
    density = np.ones((2, 1, 12 * 14))
    sampled = {"density": density, "totals": np.ones((2, 1, 2))}
    stationary = recorder.stationary.record(recorder.stationary.start_state(2))
    for group, records, rows in (
        (recorder.sampled, sampled, len(results["time"])),
        (recorder.stationary, stationary, 1),
    ):
        names = []
        for statistic in group.members:
            accumulators, memory = statistic.summarise(records), statistic.memory()
            names += accumulators
            stored = [
                one for name in statistic.variables for one in (name, f"{name}_error") if one in results
            ]
            held = (
                sum(array.size for array in accumulators.values()),
                sum(results[one].size for one in stored) / rows,
            )
            assert memory[:2] == pytest.approx(held, rel=0.15), type(statistic).__name__
        assert len(names) == len(set(names))
    with h5py.File(results.path) as file:
        assert all(axis in file for statistic in STATISTICS for axis in statistic.axes)


def test_no_two_share_a_key_a_variable_or_an_axis():
    keys = [
        *StatisticsSection.__struct_fields__,
        *(key for one in STATISTICS for key in one.Keys.__struct_fields__),
    ]
    names = [name for statistic in STATISTICS for name in (*statistic.variables, *statistic.axes)]
    assert len(keys) == len(set(keys)) and len(names) == len(set(names))


def test_one_with_a_switch_is_off_by_default_and_belongs_to_the_case(run, tmp_path):
    plain = run(make_case())
    for statistic in (one for one in STATISTICS if one.example):
        assert not statistic.variables.keys() & set(plain)
        with pytest.raises(fd.InputError, match=f"statistics.{next(iter(statistic.example))}"):
            fd.run(make_case(**statistic.example), plain.path, quiet=True)


def test_settings_reach_another_process_which_needs_no_numba_to_read_them():
    settings = make_case(**KEYS).settings
    code = "import pickle, sys, msgspec; sys.modules['numba'] = None\n"
    code += "sys.stdout.buffer.write(msgspec.json.encode(pickle.load(sys.stdin.buffer)))"
    echoed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(settings), cwd=ROOT)
    assert echoed == msgspec.json.encode(settings)
