import pytest

import fddft_mpi as fd
from fddft_mpi.parallel.team import Team
from tests.support.cases import EVERYTHING, make_case
from tests.support.checks import assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

pytestmark = pytest.mark.mpi(min_size=2)

STOPPING = {"observable": "max_density", "threshold": 10, "stop": True}
CASES = {
    "leaping": EVERYTHING | {"potential": 0.0, "first_passage": None, "sample": "poisson"},
    "uneven": EVERYTHING | {"equilibrate": None, "first_passage": STOPPING},
    "pairs": EVERYTHING | {"cells": [10, 2], "model": "gaussian-core", "epsilon": 0.05, "trajectories": 5},
}


@pytest.mark.parametrize("name", CASES)
def test_particles_have_the_bits_of_one_rank_across_resumes_on_others(folder, world, name):
    from mpi4py import MPI

    case, path = make_case(**CASES[name]), folder / "out.h5"
    for ranks, per_rank in [(world.size, 16), (1, 2)]:
        some = world.Split(world.rank < ranks)
        if world.rank < ranks:
            with small_pieces(per_rank):
                run_and_stop(case, path, 2, comm=some, source="particles")
        some.Free()
        Team(world).everywhere(lambda: None)
    together = fd.run(case, path, source="particles", quiet=True)
    alone = fd.run(case, folder / f"alone{world.rank}.h5", source="particles", comm=MPI.COMM_SELF, quiet=True)
    assert together.attrs["ranks"] == world.size
    assert_same_bits(together, alone)
