"""SLURM counts limits in minutes, so these jobs wait for theirs side by side."""

import pytest

from tests.slurm.user import CASE, ENDLESS, FAILED, ONE_RANK, STOPPED, User

# Stands in for a run that is stopped before it has done anything.
IDLE_LAUNCHER = (
    """fddft_launcher=(bash -c 'trap "echo Got USR1; exit 75" USR1; while sleep 0.2; do :; done')"""
)


@pytest.fixture(scope="module")
def limited(cluster, compiled, tmp_path_factory):
    busy, idle = (User(cluster, tmp_path_factory.mktemp(name)) for name in ("busy", "idle"))
    idle.edit_site(IDLE_LAUNCHER)
    yield {
        "busy": (busy, busy.sbatch("run.sbatch", CASE, "out.h5", *ENDLESS, options=(*ONE_RANK, "--time=1"))),
        "idle": (idle, idle.sbatch("requeue.sbatch", CASE, "out.h5", options=(*ONE_RANK, "--time=3"))),
    }
    cluster.cancel_all()


def test_a_job_stops_by_itself_ahead_of_its_limit(limited):
    user, job = limited["busy"]
    assert job.outcome() == [STOPPED]
    assert "Stopped by the time limit" in job.log()
    assert 0 < user.attributes("out.h5")["progress"] < 1


def test_the_warning_of_the_limit_is_forwarded_and_a_turn_without_progress_is_the_last(limited):
    _, job = limited["idle"]
    assert job.outcome() == [FAILED]
    assert job.field("Restarts") == ["0"]
    assert "Got USR1" in job.log()
    assert "saved no progress" in job.log()
