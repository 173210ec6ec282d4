"""Ways of using SLURM that change what a job inherits."""

import os
import pty
import select
import shlex
import subprocess
import sys

import pytest

from tests.slurm.user import CASE, DONE, ENDLESS, ONE_RANK, STOPPED, TWO_RANKS

FDDFT = (sys.executable, "-m", "fddft_mpi")
TYPED = shlex.join(FDDFT)
SRUN = ("srun", "--ntasks=2", "--time=2")


@pytest.mark.parametrize(
    "launcher",
    [SRUN, (*SRUN, "--mpi=pmi2"), ("salloc", "--ntasks=2", "mpirun")],
    ids=["srun", "pmi2", "mpirun"],
)
def test_each_task_of_a_farm_does_its_work_and_copies_of_one_command_do_it_once(user, launcher):
    (user.folder / "0").write_text(f"exec {TYPED} presets ideal-gas")
    (user.folder / "1").write_text(f"exec {TYPED} info absent.h5")
    done = user.cluster.attempt(*launcher, "bash", "-c", ". ./${PMI_RANK:-$SLURM_PROCID}", cwd=user.folder)
    assert "no file absent.h5" in done.stderr
    assert done.returncode != 0
    assert user.cluster.call(*launcher, *FDDFT, "presets", cwd=user.folder).count("double-well") == 1


def test_a_farm_of_runs_is_not_taken_for_one_run(user):
    farm = (*SRUN, "--mpi=pmi2", "bash", "-c", f'{TYPED} "$0" -o $SLURM_PROCID.h5', CASE)
    done = user.cluster.attempt(*farm, cwd=user.folder)
    assert (done.returncode, done.stderr.count("FDDFT_ALONE=1"), user.results_files()) == (2, 1, [])
    user.cluster.call("env", "FDDFT_ALONE=1", *farm, cwd=user.folder)
    assert [user.attributes(name)["ranks"] for name in ("0.h5", "1.h5")] == [1, 1]


@pytest.mark.parametrize("mpi", ["none", "pmi2"])
def test_a_command_typed_in_an_interactive_step_runs_on_the_ranks_that_it_asks_for(user, mpi):
    run = f"{TYPED} {shlex.quote(CASE)} -o"
    starts = {"plain": "", "srun": "srun --overlap --mpi=pmi2", "mpirun": "mpirun -launcher fork -n 2"}
    lines = [f"{start} {run} {name}.h5 </dev/null" for name, start in starts.items()]
    screen, terminal = pty.openpty()
    command = (*SRUN, f"--mpi={mpi}", "--pty", "bash", "--norc")
    environment = user.cluster.environment | {"HISTFILE": os.devnull}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)

    def show():
        while select.select([screen], [], [], 0)[0]:
            print(os.read(screen, 4096).decode(errors="replace"), end="")
        return shell.poll() is not None

    with subprocess.Popen(command, cwd=user.folder, env=environment, **streams) as shell:
        try:
            user.cluster.until(lambda: select.select([screen], [], [], 0)[0], "the prompt")
            os.write(screen, f"{'; '.join(lines)}; exit\n".encode())
            user.cluster.until(show, "the end of the shell")
        finally:
            shell.kill()
            os.close(screen)
            os.close(terminal)
    assert [user.attributes(f"{name}.h5")["ranks"] for name in starts] == [1, 2, 2]


def test_a_job_that_exports_nothing_gives_its_ranks_the_sites_settings(user):
    for name in ("PATH", "PYTHONPATH", "HOME"):
        user.edit_site(f"export {name}={shlex.quote(user.cluster.environment[name])}")
    user.edit_site("fddft_launcher=(srun --mpi=pmi2)")
    job = user.sbatch("run.sbatch", CASE, "out.h5", options=(*TWO_RANKS, "--export=NONE"))
    assert job.outcome() == [DONE]
    assert user.attributes("out.h5")["ranks"] == 2


HIDING = "SQUEUE_PARTITION=other,SQUEUE_STATES=PENDING,SQUEUE_NAMES=another"


def test_a_users_defaults_for_squeue_do_not_hide_the_scripts(user):
    job = user.sbatch("run.sbatch", CASE, "out.h5", options=(*ONE_RANK, f"--export=ALL,{HIDING}"))
    assert job.outcome() == [DONE]


def test_a_limit_that_was_raised_counts_and_not_the_one_that_the_job_began_with(user):
    """SLURM sets the variable from 23.02 on, and never changes it."""
    user.edit_site(f"export SLURM_JOB_END_TIME=$(date +%s) {HIDING.replace(',', ' ')}")
    job = user.sbatch("run.sbatch", CASE, "out.h5", *ENDLESS, options=ONE_RANK)
    job.until(lambda: "done after" in job.log(), "a line of progress")
    user.cluster.call("scancel", "--batch", "--signal=USR1", job.number)
    assert job.outcome() == [STOPPED]
    assert "Stopped by SIGUSR1" in job.log()
