import pytest

import fddft_mpi as fd
from tests.support.cases import EVERYTHING, make_case
from tests.support.checks import assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

pytestmark = pytest.mark.mpi(min_size=2)


def test_a_sheared_quench_has_the_bits_of_one_rank_across_a_resume(folder):
    from mpi4py import MPI

    keys = {"cells": [10, 4], "y": {"density": 4.0}, "covariance": False, "model": "custom", "virial": [0.01]}
    driving = {
        "temperature": "where(t < 1, 2, 0.5)",
        "force": ["0.1*y*cos(t)", 0.1],
        "diffusion": "T/(1 + y)",
    }
    case, path = make_case(**EVERYTHING | keys | driving), folder / "out.h5"
    with small_pieces(7):
        run_and_stop(case, path, 3)
    together = fd.run(case, path, quiet=True)
    alone = fd.run(case, folder / f"alone{MPI.COMM_WORLD.rank}.h5", comm=MPI.COMM_SELF, quiet=True)
    assert_same_bits(together, alone)
