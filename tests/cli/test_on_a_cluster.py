"""What a cluster may do to a command, on mocks. tests/slurm has what a real SLURM can show."""

import errno
import io
import os
import sys
from pathlib import Path

import pytest

import fddft_mpi as fd
from fddft_mpi.workflows import memory, stopping
from tests.support.processes import command, launch

SMALL = ("--set", "ensemble.trajectories=16", "--set", "time.end=2e4", "--set", "time.equilibrate=")
ENDLESS = (*SMALL, "--set", "time.end=1e12", "--set", "time.sample_every=1e12")


def test_a_bare_walltime_says_how_it_was_read(fddft):
    assert "120 seconds, where SLURM would read minutes" in fddft(*SMALL, "--walltime", "120")[2]
    assert "walltime" not in fddft(*SMALL, "--walltime", "120s")[2]


@pytest.fixture
def squeue(fddft, tmp_path):
    """Gives each answer in turn, and then the last again."""

    def answer(*times):
        (tmp_path / "answers").write_text("".join(f"7 {left}\n" for left in times))
        script = "#!/bin/sh\ncd ${0%/*}; head -1 answers; [ $(wc -l <answers) = 1 ] || sed -i 1d answers\n"
        (tmp_path / "squeue").write_text(script)
        (tmp_path / "squeue").chmod(0o755)
        os.environ.update(SLURM_JOB_ID="7", PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return answer


@pytest.mark.parametrize("raised", ["1:00:00", "UNLIMITED"])
def test_a_limit_that_is_raised_during_a_run_is_followed(fddft, squeue, raised):
    long = (*SMALL, "--set", "time.end=1e7")
    squeue("0:00")
    assert fddft(*long, "-o", "stopped.h5")[0] == 75
    squeue("0:00", raised)
    assert fddft(*long)[0] == 0


def test_a_limit_that_is_lowered_during_a_run_is_followed(fddft, squeue, monkeypatch):
    monkeypatch.setattr(stopping, "_ASK_SLURM_SECONDS", 0)
    squeue("1-00:00:00", "0:00")
    status, _, err = fddft(*ENDLESS)
    assert (status, "the time limit" in err) == (75, True)


@pytest.mark.parametrize(
    "left_over", [{"PMI_SIZE": "4", "PMI_RANK": "0"}, {"PMI_SIZE": "4", "PMI_RANK": "2", "PMI_FD": "9"}]
)
def test_variables_of_another_launch_make_no_ranks(tmp_path, left_over):
    status, out, err = launch(command(0, *SMALL, "-o", tmp_path / "out.h5"), **left_over)
    assert (status, "complete" in out) == (0, True), err


def test_a_program_that_a_rank_starts_is_no_rank(tmp_path):
    script = (
        "import os, sys; from mpi4py import MPI; sys.exit(os.system(sys.argv[1] + str(MPI.COMM_WORLD.rank)))"
    )
    typed = " ".join([sys.executable, "-m", "fddft_mpi", *SMALL, "-o", f"{tmp_path}/"])
    assert launch(command(2, typed, module=("-c", script)))[0] == 0
    assert [fd.open_results(tmp_path / name).attrs["ranks"] for name in "01"] == [1, 1]


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("5:cpu:/\n4:memory:/slurm/job_7/step_0\n0::/\n", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("4:memory:/docker/unseen\n", "memory/memory.limit_in_bytes"),
        ("0::/slurm/job_7/step_0\n", "slurm/job_7/memory.max"),
    ],
    ids=["v1", "v1 in a container", "v2"],
)
def test_the_memory_limit_of_a_control_group_is_kept(tmp_path, monkeypatch, groups, file):
    files = {
        "proc/self/cgroup": groups,
        f"sys/fs/cgroup/{file}": f"{2**26}\n",
        "sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes": "9223372036854771712\n",
        "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "Path", lambda *parts: tmp_path / Path(*parts).relative_to("/"))
    with pytest.raises(fd.InputError, match="which has 64 MiB"):
        memory.require_memory(2**27, "grid.cells")


class OverNfs(io.FileIO):
    """After so many reads, another host replaces the file, and the handle goes stale."""

    reads_left = 0

    def _count(self):
        self.reads_left -= 1
        if self.reads_left < 0:
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    def read(self, size=-1):
        self._count()
        return super().read(size)

    def readinto(self, buffer):
        self._count()
        return super().readinto(buffer)


def open_over_nfs(monkeypatch, lifetimes):
    opened, usual = [], Path.open

    def open_file(path, *arguments, **options):
        if path.suffix != ".h5":
            return usual(path, *arguments, **options)
        opened.append(OverNfs(path))
        opened[-1].reads_left = next(lifetimes, 10**9)
        return opened[-1]

    monkeypatch.setattr(Path, "open", open_file)
    return opened


def test_a_command_reads_a_file_afresh_when_its_handle_goes_stale(fddft, monkeypatch):
    fddft(*SMALL)
    with monkeypatch.context() as patch:
        opened = open_over_nfs(patch, iter([]))
        expected = fddft("info", "fddft.h5")
    reads = 10**9 - opened[0].reads_left
    for lifetime in (0, 1, *range(2, reads, reads // 12), reads - 1):
        with monkeypatch.context() as patch:
            open_over_nfs(patch, iter([lifetime]))
            assert fddft("info", "fddft.h5") == expected
    open_over_nfs(monkeypatch, iter([3] * 99))
    status, _, err = fddft("info", "fddft.h5")
    assert (status, "replaced while it was read" in err) == (1, True)


def test_results_whose_handle_has_gone_stale_say_so(fddft, monkeypatch):
    fddft(*SMALL)
    opened = open_over_nfs(monkeypatch, iter([]))
    with fd.open_results("fddft.h5") as results, pytest.raises(fd.RunError, match="Open it again"):
        opened[0].reads_left = 0
        results["density_mean"]
