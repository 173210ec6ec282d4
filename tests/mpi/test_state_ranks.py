"""Longer runs and quenches, begun on one number of ranks and continued on another."""

import pytest

import fddft_mpi as fd
from fddft_mpi.parallel.team import Team
from fddft_mpi.reduction import row_store
from tests.mpi.test_ranks import CASES, alone
from tests.support.cases import make_case
from tests.support.checks import assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.mark.parametrize(
    ("name", "source"),
    [("1d", "fields"), ("one", "fields"), ("flipping-stopping", "fields"), ("fewer-than-ranks", "particles")],
)
def test_a_run_is_carried_on_by_other_numbers_of_ranks(folder, world, monkeypatch, name, source):
    case, path = make_case(**CASES[name]), folder / "out.h5"
    monkeypatch.setattr(row_store, "_BLOCK_BYTES", 5000)  # so that states travel in several blocks
    for ranks, end in [(2, 1.5), (3, 2.2), (1, 3.0)]:
        some = world.Split(world.rank < ranks)
        if world.rank < ranks:
            with small_pieces(8):
                fd.run(case.replace({"time.end": end}), path, source=source, comm=some, quiet=True)
        some.Free()
        Team(world).everywhere(lambda: None)
    with small_pieces(4):
        run_and_stop(case, path, 1, source=source)
    assert_same_bits(fd.run(case, path, source=source, quiet=True), alone(case, folder, world, source=source))


@pytest.mark.parametrize(("name", "source"), [("flipping", "fields"), ("fewer-than-ranks", "particles")])
def test_rank_0_alone_reads_the_states_of_a_quench(folder, world, monkeypatch, name, source):
    case = make_case(**CASES[name])
    hot = fd.run(case, folder / "hot.h5", source=source, quiet=True)
    changes = {"initial.states": hot.path, "fluid.temperature": 0.7}
    with small_pieces(4), monkeypatch.context() as patch:
        if world.rank:
            patch.setattr("fddft_mpi.case.states._read", None)
        cold = fd.run(case.replace(changes), folder / "cold.h5", source=source, quiet=True)
    assert (cold["trajectory_density"][:, 0] == hot["final_density"][:3]).all()
    assert_same_bits(cold, alone(case.replace(changes), folder, world, source=source))
