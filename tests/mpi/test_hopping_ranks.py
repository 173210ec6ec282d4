import pytest

import fddft_mpi as fd
from fddft_mpi.parallel.team import Team
from tests.support.cases import EVERYTHING, make_case
from tests.support.checks import assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

pytestmark = pytest.mark.mpi(min_size=2)

STOPPING = {"observable": "max_density", "threshold": 10, "stop": True}
CASES = {
    "uneven": EVERYTHING | {"equilibrate": None, "first_passage": STOPPING},
    "open": EVERYTHING | {"cells": [10, 14], "y": {"density": 2000.0}, "trajectories": 5},
}


@pytest.mark.parametrize("name", CASES)
def test_hopping_has_the_bits_of_one_rank_across_resumes_on_others(folder, world, name):
    from mpi4py import MPI

    case, path = make_case(**CASES[name], noise="hopping"), folder / "out.h5"
    for ranks, per_rank in [(world.size, 16), (1, 2)]:
        some = world.Split(world.rank < ranks)
        if world.rank < ranks:
            with small_pieces(per_rank):
                run_and_stop(case, path, 2, comm=some)
        some.Free()
        Team(world).everywhere(lambda: None)
    together = fd.run(case, path, quiet=True)
    assert together.attrs["ranks"] == world.size
    assert_same_bits(together, fd.run(case, folder / f"alone{world.rank}.h5", comm=MPI.COMM_SELF, quiet=True))
