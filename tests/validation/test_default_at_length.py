"""The default scheme against the jump process, at the size of the preset."""

import numpy as np

import fddft_mpi as fd
from tests.support.cases import plan_of
from tests.support.checks import assert_within_bias
from tests.support.jumps import mean_wait, nucleation_waits


def test_the_nucleation_preset_waits_as_long_as_the_jump_process(run):
    changes = {
        "statistics.first_passage.stop": True,
        "output.keep_trajectories": 0,
        "time.sample_every": 4000.0,
    }
    case = fd.load_case("nucleation").replace(changes | {"ensemble.trajectories": 2048})
    end, vapour = case.time.end, plan_of(case).model.initial[0]
    truth, error = mean_wait(nucleation_waits(2048, vapour, case.grid.cross_section, end), end)
    results = run(case)
    wait, own_error = (results[f"mean_first_passage_time{suffix}"] for suffix in ("", "_error"))
    print(f"{wait:.0f} ± {own_error:.0f} against {truth:.0f} ± {error:.0f} by Gillespie's algorithm")
    assert_within_bias(wait, np.hypot(error, own_error), truth, 0.01)
    assert abs(wait / truth - 1) < 0.1
