"""Two nodes on one machine: in a network namespace of its own, MPICH takes four ranks for two pairs joined by TCP."""

import os
import signal

import fddft_mpi as fd
from fddft_mpi.storage.lock import live_owner
from tests.support.cases import EVERYTHING, make_case
from tests.support.checks import assert_same_bits
from tests.support.processes import command, finish, launch, started, wait_until

TWO_NODES = {
    "MPIR_CVAR_NUM_CLIQUES": "2",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
}


def on_two_nodes(*arguments, **options):
    mpirun, *rest = command(4, *arguments, **options)
    unshare = ["unshare", "--net", *["--map-root-user"] * bool(os.geteuid())]
    return [*unshare, "sh", "-c", 'ip link set lo up && exec "$@"', "sh", mpirun, "-iface", "lo", *rest]


def test_mpi_sees_two_nodes():
    script = "from mpi4py import MPI; print(MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).size, end='')"
    assert launch(on_two_nodes(module=("-c", script)), **TWO_NODES)[:2] == (0, "2222")


def test_a_run_stops_carries_on_and_gives_the_bits_of_one_process(run, tmp_path):
    case, path = tmp_path / "case.toml", tmp_path / "out.h5"
    keys = {"density": "40 + sin(x)", "end": 2000.3, "sample_every": 100, "trajectories": 2500}
    case.write_text(make_case(**EVERYTHING | keys).to_toml())
    alone = run(case)
    arguments = on_two_nodes(case, "-o", path)
    with started([*arguments, "--set", "output.checkpoint_every=0"], **TWO_NODES) as job:
        wait_until(lambda: path.exists() or job.poll() is not None)
        assert live_owner(path)
        job.send_signal(signal.SIGUSR1)
        assert finish(job)[0] == 75
    assert 0 < fd.open_results(path).attrs["progress"] < 1
    status, _, err = launch(arguments, **TWO_NODES)
    assert status == 0, err
    assert fd.open_results(path).attrs["ranks"] == 4
    assert_same_bits(fd.open_results(path), alone)
