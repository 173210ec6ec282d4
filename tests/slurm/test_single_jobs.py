import pytest

from tests.slurm.cluster import Job
from tests.slurm.user import (
    AWKWARD,
    CASE,
    DONE,
    ENDLESS,
    FAILED,
    LONG,
    ONE_RANK,
    REFUSED,
    assert_same_bits,
)

SRUN = "fddft_launcher=(srun --mpi=pmi2)"
SLOW_DISK = """
import os, time
def replace(draft, path, replace=os.replace):
    time.sleep(2 * str(draft).endswith(".h5.writing"))
    replace(draft, path)
os.replace = replace
"""
both_launchers = pytest.mark.parametrize("site", ["", SRUN], ids=["mpirun", "srun"])


def signal_shell(job):
    job.cluster.call("scancel", "--batch", "--signal=USR1", job.number)


def wait_for_requeue(job):
    job.until(lambda: job.field("JobState") == ["PENDING"], "the requeue")


def release(job):
    """SLURM holds a requeued job for two minutes, and kills one that restarts in the second it ended."""
    job.cluster.call("scontrol", "update", f"JobId={job.number}", "StartTime=now+2")


@both_launchers
def test_one_job_gives_the_bits_of_a_direct_run(user, site):
    user.edit_site(site)
    output, options = f"{AWKWARD}.h5", ("--set", 'initial.density = "0.5 + 1e-4 * x"')
    assert user.sbatch("run.sbatch", CASE, output, *options).outcome() == [DONE]
    assert user.results_files() == [output]
    assert user.attributes(output)["ranks"] == 2
    assert_same_bits(user.read(output), user.run_directly(*options))


def test_a_job_finds_its_settings_from_a_relative_path_and_another_folder(user):
    user.edit_site("fddft_launcher=(printf '[%s]')")
    (user.folder / "below").mkdir()
    options = (*ONE_RANK, "--chdir=below", "--output=../slurm-%j.out", f"../{user.jobs.name}/run.sbatch")
    number = user.cluster.call("sbatch", "--parsable", *options, "a/b.toml", "c/d.h5", cwd=user.folder)
    job = Job(user.cluster, number.strip(), user.folder)
    assert job.outcome() == [DONE]
    assert job.log().endswith("[run][a/b.toml][--output=c/d.h5]")


def test_plain_srun_is_refused(user):
    user.edit_site("fddft_launcher=(srun)")
    job = user.sbatch("run.sbatch", CASE, "out.h5")
    assert job.outcome() == [REFUSED]
    (message,) = [line for line in job.log().splitlines() if not line.startswith("srun:")]
    assert "the launcher does not match the MPI library" in message
    assert "srun --mpi=pmi2" in message
    assert user.results_files() == []


def test_a_signalled_job_requeues_and_gives_the_bits_of_a_direct_run(user):
    output = f"{AWKWARD}.h5"
    job = user.sbatch("requeue.sbatch", CASE, output, *LONG)
    user.wait_for_run(job, output)
    signal_shell(job)
    wait_for_requeue(job)
    assert 0 < user.attributes(output)["progress"] < 1
    release(job)
    assert job.outcome() == [DONE]
    assert job.field("Restarts") == ["1"]
    assert "Stopped by SIGUSR1" in job.log()
    assert "Resuming" in job.log()
    assert_same_bits(user.read(output), user.run_directly(*LONG))


def test_requeueing_ends_at_the_most_restarts(user):
    user.edit_site(f"{SRUN}; fddft_max_restarts=1")
    job = user.sbatch("requeue.sbatch", CASE, "out.h5", *ENDLESS)
    user.wait_for_run(job, "out.h5")
    signal_shell(job)
    wait_for_requeue(job)
    release(job)
    user.wait_for_run(job, "out.h5")
    signal_shell(job)
    assert job.outcome() == [FAILED]
    assert job.field("Restarts") == ["1"]
    assert job.log().count("Stopped by SIGUSR1") == 2
    assert "the most that site.sh allows" in job.log()


@both_launchers
def test_a_cancelled_job_saves_and_stays_cancelled(user, site):
    """`make test-slurm` repeats this under Open MPI, whose mpirun would kill the ranks as they save."""
    (user.jobs / "sitecustomize.py").write_text(SLOW_DISK)
    user.edit_site(f'export PYTHONPATH="{user.jobs}:$PYTHONPATH"; {site}')
    job = user.sbatch("requeue.sbatch", CASE, "out.h5", *ENDLESS)
    user.wait_for_run(job, "out.h5")
    job.until((user.folder / "out.h5").exists, "the first checkpoint")
    first = user.attributes("out.h5")["progress"]
    user.cluster.call("scancel", job.number)
    job.outcome()
    assert (job.field("JobState"), job.field("Restarts")) == (["CANCELLED"], ["0"])
    assert user.attributes("out.h5")["progress"] > first
    assert user.results_files() == ["out.h5"]


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--set", "grid.cells=0"), "grid.cells"), (("--overwrite",), "would start afresh")],
    ids=["bad case", "overwrite"],
)
def test_a_refused_run_is_not_requeued(user, options, message):
    job = user.sbatch("requeue.sbatch", CASE, "out.h5", *options)
    assert job.outcome() == [REFUSED]
    assert job.field("Restarts") == ["0"]
    assert message in job.log()
    assert user.results_files() == []
