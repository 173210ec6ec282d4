"""Mobilities, gradients, hard cores, inertia and users' functionals have the bits of one rank."""

import itertools

import pytest

import fddft_mpi as fd
from tests.api.test_functionals import cubic, with_function
from tests.support.cases import make_case
from tests.support.checks import assert_same_bits
from tests.support.gradients import DOUBLE_WELL, FILM, metastable_film
from tests.support.interrupts import run_and_stop, small_pieces

pytestmark = pytest.mark.mpi(min_size=2)

TIMES = {"end": 2.0, "sample_every": 0.5, "equilibrate": 0.5, "trajectories": 45, "currents": True}
CASES = {
    "mobility": lambda: make_case(**TIMES, density=17.0, mobility="rho^2/17", all={"density": 17.0}),
    "model-b": lambda: make_case(**TIMES, **DOUBLE_WELL, cells=[12, 12], temperature=0.1),
    "film": lambda: make_case(**TIMES, **FILM, temperature=0.01),
    "rods": lambda: make_case(
        **TIMES, model="hard-rods", sigma=1.3, density=0.4, cross_section=500.0, x="no-flux"
    ),
    "inertia": lambda: make_case(**TIMES, mass=2.0, cells=[4, 3], sample="poisson"),
    "functional": lambda: with_function(cubic, trajectories=150),
}


@pytest.mark.parametrize("name", CASES)
def test_a_run_that_is_stopped_on_all_ranks_ends_as_on_one(folder, world, name):
    from mpi4py import MPI

    case = CASES[name]()
    with small_pieces(per_rank=8, steps=3):
        run_and_stop(case, folder / "shared.h5", 2)
    shared = fd.run(case, folder / "shared.h5", quiet=True)
    assert_same_bits(shared, fd.run(case, folder / f"{world.rank}.h5", comm=MPI.COMM_SELF, quiet=True))


def test_rare_on_a_film_with_a_functional(folder, world):
    from mpi4py import MPI

    case = metastable_film(0.05, end=10.0, step=0.05, sample_every=0.5, functional=lambda rho: 0.01 * rho)
    options = {"repeats": 5, "walkers": 32, "quiet": True}
    shared = fd.run_rare(case, folder / "shared.h5", **options)
    alone = fd.run_rare(case, folder / f"{world.rank}.h5", comm=MPI.COMM_SELF, **options)
    assert shared["mean_first_passage_time"] == alone["mean_first_passage_time"]


def test_a_functional_that_fails_on_one_rank_stops_all_and_loses_nothing(folder, world):
    from mpi4py import MPI

    calls, path, case = itertools.count(), folder / "failed.h5", with_function(cubic, trajectories=150)

    def fails_on_the_last(rho):
        if world.rank == world.size - 1 and next(calls) > 200:
            raise MemoryError("the device is full")
        return cubic(rho)

    with (
        small_pieces(per_rank=16, steps=7),
        pytest.raises(fd.RunError, match="functional raised MemoryError"),
    ):
        fd.run(case.replace({"fluid.functional": fails_on_the_last}), path, quiet=True)
    assert fd.open_results(path).attrs["trajectories"] > 0
    world.barrier()
    alone = fd.run(case, folder / f"{world.rank}.h5", comm=MPI.COMM_SELF, quiet=True)
    assert_same_bits(fd.run(case, path, quiet=True), alone)
