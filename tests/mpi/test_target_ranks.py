import pytest

import fddft_mpi as fd
from fddft_mpi.parallel.team import Team
from tests.support.cases import EVERYTHING, make_case
from tests.support.checks import assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

pytestmark = pytest.mark.mpi(min_size=2)

STOPPING = {"observable": "max_density", "threshold": 10, "stop": True}
CASES = {
    "stationary_variance": {"first": 3},
    "mean_first_passage_time": {"equilibrate": None, "first_passage": STOPPING},
}


@pytest.mark.parametrize("name", CASES)
def test_a_target_stops_at_the_count_of_one_rank_across_resumes_on_others(folder, world, name):
    from mpi4py import MPI

    target = {"statistic": name, "relative": 0.06}
    case = make_case(**EVERYTHING | CASES[name] | {"trajectories": 5000}, target_error=target)
    path = folder / "out.h5"
    for ranks, per_rank in [(world.size, 16), (1, 8)]:
        some = world.Split(world.rank < ranks)
        if world.rank < ranks:
            with small_pieces(per_rank):
                run_and_stop(case, path, 8, comm=some)
        some.Free()
        Team(world).everywhere(lambda: None)
    together = fd.run(case, path, quiet=True)
    alone = fd.run(case, folder / f"alone{world.rank}.h5", comm=MPI.COMM_SELF, quiet=True)
    assert (together.attrs["ranks"], together.attrs["target_outcome"]) == (world.size, "met")
    assert together.attrs["target_achieved"] == alone.attrs["target_achieved"]
    assert_same_bits(together, alone)
