"""The default step's fast paths against the plain ones, and against themselves on another instruction set."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.energy import convolution
from fddft_mpi.engines.fields import steps
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.stepping.fused import split_heun
from tests.support.cases import make_case, plan_of
from tests.support.checks import assert_same_bits

OPEN = {"x_low": "no-flux", "x_high": {"density": 30.0}}
GRIDS = [
    {"cells": 40},
    {"cells": 7},
    {"cells": 9, "x": "no-flux"},
    {"cells": 21, "potential": "sin(x - t)", **OPEN},
    {"cells": 12, "solid": "abs(x - 6) < 1", "force": 0.3},
    {"cells": 2100, "x_low": {"density": 30.0}, "x_high": "no-flux"},
    {"cells": [5, 6], "y": {"density": 30.0}},
    {"cells": [47, 51], "potential": "sin(x)*cos(y)", "y": "no-flux", **OPEN},
    {"cells": [13, 11, 15], "x": "no-flux", "y": {"density": 30.0}},
]


def advanced(case):
    plan = plan_of(case)
    solver = plan.propagator()
    state = solver.start_state(range(18)) | {"arrival": np.full(18, np.nan)}
    return state["density"], solver.advance_state(0, state, 0, plan.schedule.steps)[1]


def face_by_face(monkeypatch):
    monkeypatch.setattr(
        steps, "linear_passes", lambda fused, *_: (None, BoundPass(split_heun.independent_faces, fused), None)
    )


@pytest.mark.parametrize("integrator", ["split-heun", "euler"])
@pytest.mark.parametrize("density", [4000.0, "24 + 20*sin(x)"])
@pytest.mark.parametrize("keys", GRIDS)
def test_the_linear_step_equals_the_one_by_faces(monkeypatch, keys, density, integrator):
    case = make_case(density=density, step=0.05, end=0.2, integrator=integrator, **keys)
    by_cells, start = advanced(case)[0], plan_of(case).model.initial.ravel()
    face_by_face(monkeypatch)
    # They round the noise differently, in single precision. That can tip the rare hop, which moves a whole particle.
    differences = np.abs(advanced(case)[0] - by_cells)
    assert (differences > 1e-4).mean() < 1e-3 and np.abs(by_cells - start).mean() > 0.5


@pytest.mark.parametrize("cells", [40, [14, 12]])
def test_a_thick_cell_that_ends_negative_is_limited_alike(monkeypatch, cells):
    case = make_case(cells=cells, density=10.5, step=1.0, end=1.0, sample_every=1.0, integrator="heun")
    by_cells, health = advanced(case)
    assert health.fallbacks and by_cells.min() >= 0
    np.testing.assert_allclose(by_cells.mean(axis=1), 10.5, rtol=1e-13)
    face_by_face(monkeypatch)
    np.testing.assert_allclose(advanced(case)[0], by_cells, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "parts"),
    [
        ({"cells": 16}, 4),
        ({"cells": 10}, 2),
        ({"cells": 8, **OPEN}, 2),
        ({"cells": [6, 4], **OPEN}, 4),
        ({"cells": [3, 4, 3]}, 4),
    ],
)
def test_the_grids_symmetries_change_only_the_rounding(monkeypatch, keys, parts):
    case = make_case(
        model="gaussian-core", epsilon=0.01, sigma=2.0, density="300 + 90*sin(x)", end=0.05, **keys
    )
    assert len(convolution.symmetries(plan_of(case).model.grid)) == parts
    folded = advanced(case)[0]
    monkeypatch.setattr(convolution, "symmetries", lambda grid: [None])
    np.testing.assert_allclose(advanced(case)[0], folded, rtol=1e-7)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="compares two x86 instruction sets")
def test_the_bits_are_the_same_without_avx_512(run, tmp_path):
    case = make_case(cells=12, density="30 + 25*sin(x)", end=3.0, trajectories=20)
    (tmp_path / "case.toml").write_text(case.to_toml())
    older = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    command = [
        sys.executable,
        "-m",
        "fddft_mpi",
        tmp_path / "case.toml",
        "-o",
        tmp_path / "avx2.h5",
        "--quiet",
    ]
    subprocess.run(command, env=older, check=True)
    assert_same_bits(fd.open_results(tmp_path / "avx2.h5"), run(case))
