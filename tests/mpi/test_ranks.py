import operator

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.parallel.team import Team
from fddft_mpi.workflows.run import sharing
from tests.support.cases import ALL_STATISTICS, EVERYTHING, FLIPPING, OLD_SCHEME, make_case
from tests.support.checks import assert_same_bits
from tests.support.interrupts import run_and_stop, small_pieces
from tests.support.mixtures import BUSY

pytestmark = pytest.mark.mpi(min_size=3)

UNEVEN = {
    "equilibrate": None,
    "end": 30,
    "first_passage": {"observable": "max_density", "threshold": 15, "stop": True},
}
CASES = {
    "1d": EVERYTHING | ALL_STATISTICS,
    "fewer-than-ranks": EVERYTHING | {"trajectories": 2},
    "one": EVERYTHING | {"trajectories": 1, "first": 3},
    "2d-transform": EVERYTHING
    | {
        "cells": [24, 20],
        "model": "lennard-jones",
        "density": 0.2,
        "cross_section": 100.0,
        "covariance": False,
    }
    | {"step": 0.01, "end": 1.2, "trajectories": 7, "y": "no-flux", "sample": "multinomial"},
    "3d-moving": EVERYTHING
    | {"cells": [3, 4, 3], "potential": lambda x, y, z, t: np.sin(x + z - t), "trajectories": 5},
    "uneven": EVERYTHING | UNEVEN | {"trajectories": 150},
    "gauges": FLIPPING["flipping"]
    | {
        "currents": True,
        "observables": {
            "left": {"integral": "rho*(x < 4)", "histogram": {"low": 50.0, "high": 90.0}},
            "q": {"through": {"x": 4.0}, "keep": True},
        },
        "first_passage": {"observable": "q", "threshold": 6.0},
    },
    "mixture": BUSY | ALL_STATISTICS,
    "bridge": EVERYTHING | OLD_SCHEME,
    **FLIPPING,
}


def alone(case, folder, world, **options):
    from mpi4py import MPI

    return fd.run(case, folder / f"alone{world.rank}.h5", comm=MPI.COMM_SELF, quiet=True, **options)


@pytest.mark.parametrize("name", CASES)
def test_the_world_gives_the_bits_of_one_rank(folder, world, name):
    case, observables = make_case(**CASES[name]), {"peak": lambda rho: rho.max()}
    with small_pieces(16):
        together = fd.run(case, folder / "all.h5", quiet=True, observables=observables)
    assert together.attrs["ranks"] == world.size
    assert_same_bits(together, alone(case, folder, world, observables=observables))


@pytest.mark.parametrize("name", ["1d", "2d-transform", "uneven", "bridge", *FLIPPING])
def test_a_run_resumes_on_other_numbers_of_ranks(folder, world, name):
    case, path = make_case(**CASES[name]), folder / "out.h5"
    for ranks, per_rank in [(3, 16), (1, 4), (2, 2), (3, 1)]:
        some = world.Split(world.rank < ranks)
        if world.rank < ranks:
            with small_pieces(per_rank):
                run_and_stop(case, path, 2, comm=some)
        some.Free()
        Team(world).everywhere(lambda: None)
    assert_same_bits(fd.run(case, path, quiet=True), alone(case, folder, world))


def test_sub_communicators_run_different_cases_at_once(folder, world):
    half = world.Split(world.rank % 2)
    case = make_case(seed=world.rank % 2)
    results = fd.run(case, folder / f"seed{world.rank % 2}.h5", comm=half, quiet=True)
    assert results.attrs["ranks"] == half.size
    assert_same_bits(results, alone(case, folder, world))
    half.Free()


def test_errors_are_raised_on_every_rank(folder, world):
    with pytest.raises(fd.InputError, match="Cannot write"):
        fd.run(make_case(), folder / "absent" / "out.h5", quiet=True)
    with pytest.raises(fd.RunError, match="ZeroDivisionError"):
        fd.run(
            make_case(), folder / "out.h5", quiet=True, observables={"odd": lambda _: 1 / (world.rank - 2)}
        )


def test_messages_of_any_size_go_round_the_tree(world):
    team = Team(world)
    with team.together():
        for size in (0, 1000, 1024, 3_000_000):
            assert team.broadcast(b"x" * size if team.rank == 0 else None) == b"x" * size
        gathered = team.reduce([team.rank], operator.add)
        assert team.broadcast(gathered) == list(range(team.size))
        assert team.running_total(10**team.rank) == (10**team.rank // 9, 10**team.size // 9)


def test_rebalancing_evens_out_the_trajectories_that_still_run(world):
    class Holder:
        positions = range(40 * world.rank, 40 * world.rank + 40)

        def rows(self, positions):
            return {
                name: values[np.subtract(positions, self.positions.start)]
                for name, values in self.state.items()
            }

    team, holder = Team(world), Holder()
    index = np.array(holder.positions)
    holder.state = {"index": index, "arrival": np.where(index < 10 * world.size, np.nan, 1.0)}
    with team.together():
        sharing.rebalance(team, holder)
    assert np.isnan(holder.state["arrival"]).sum() == 10
    assert holder.state["index"].tolist() == list(holder.positions)
    assert np.concatenate(world.allgather(holder.state["index"])).tolist() == list(range(40 * world.size))
