import pytest

from fddft_mpi.parallel.team import Team
from tests.support.checks import assert_same_bits
from tests.support.rare import flipping_cells, one_cell, split, split_and_stop

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize(
    "case", [one_cell(125.0, end=2.0, sample_every=0.1), flipping_cells()], ids=["thick", "flipping"]
)
def test_rare_has_the_bits_of_one_rank_across_resumes_on_others(folder, world, case):
    path = folder / "out.h5"
    split_and_stop(case, path, 7, comm=world)
    team = Team(world)
    team.decide(lambda: split_and_stop(case, path, 15))  # the other ranks' repeats wait in the file
    together = split(case, path, comm=world)
    assert together.attrs["ranks"] == world.size
    team.decide(lambda: assert_same_bits(together, split(case, folder / "alone.h5")))
