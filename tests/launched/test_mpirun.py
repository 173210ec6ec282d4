"""The program under a real launcher: rank counts, kills, signals and failures."""

import json
import os
import pty
import random
import signal
import subprocess
import time

import psutil
import pytest

import fddft_mpi as fd
from fddft_mpi.storage.atomic import draft_path
from fddft_mpi.storage.lock import live_owner
from tests.support.cases import EVERYTHING, make_case
from tests.support.checks import assert_same_bits
from tests.support.processes import ROOT, command, finish, kill_tree, launch, started, wait_until

ENDLESS = ["--set", "time.end=1e12", "--set", "time.sample_every=1e12", "--set", "ensemble.trajectories=64"]


def case_file(folder, **keys):
    path = folder / "case.toml"
    path.write_text(make_case(**EVERYTHING | keys).to_toml())
    return path


@pytest.mark.parametrize(("ranks", "trajectories"), [(1, 45), (2, 45), (3, 45), (7, 45), (7, 5)])
def test_any_number_of_ranks_gives_the_same_bits(run, tmp_path, ranks, trajectories):
    case = case_file(tmp_path, trajectories=trajectories)
    alone = run(case)
    status, out, err = launch(command(ranks, case, "-o", tmp_path / "out.h5"))
    assert status == 0, err
    assert out.count("complete") == err.count("warning: Long step") == 1
    assert fd.open_results(tmp_path / "out.h5").attrs["ranks"] == ranks
    assert_same_bits(fd.open_results(tmp_path / "out.h5"), alone)


@pytest.mark.long
def test_killed_ten_times_a_run_gives_the_same_bits(run, tmp_path):
    # With a checkpoint after every span, writing takes most of the time, and the run outlasts the kills.
    keys = {"density": "40 + sin(x)", "end": 2000.3, "sample_every": 100, "trajectories": 2500}
    case, path, moments = case_file(tmp_path, **keys), tmp_path / "out.h5", random.Random(0)
    whole, saved, during_a_write = run(case), 0.0, 0
    for kill in range(10):
        with started(
            command(moments.choice([1, 2, 3]), case, "-o", path, "--set", "output.checkpoint_every=0")
        ) as job:
            wait_until(lambda saved=saved: path.exists() and fd.open_results(path).attrs["progress"] > saved)
            time.sleep(moments.uniform(0, 0.15))
            if kill % 2:
                wait_until(draft_path(path).exists, pause=0.001)
            kill_tree(job)
        during_a_write += draft_path(path).exists()
        saved = fd.open_results(path).attrs["progress"]
        assert saved < 1
    assert during_a_write > 0
    assert launch(command(2, case, "-o", path))[0] == 0
    assert_same_bits(fd.open_results(path), whole)
    assert not list(tmp_path.glob("out.h5.*"))


@pytest.mark.parametrize(
    ("number", "target"), [(signal.SIGUSR1, "launcher"), (signal.SIGTERM, "rank"), (signal.SIGINT, "rank")]
)
def test_a_signal_saves_and_exits_75_between_distant_samples(tmp_path, number, target):
    path = tmp_path / "out.h5"
    with started(command(2, *ENDLESS, "-o", path)) as job:
        wait_until(lambda: (live_owner(path) or {}).get("progress"))
        if target == "launcher":
            status, _, err = launch(command(0, *ENDLESS, "-o", path))
            assert (status, "Another run" in err) == (2, True)
            assert json.loads(launch(command(0, "info", path, "--json"))[1])["running"]
        others = [
            p
            for p in psutil.Process(job.pid).children(True)
            if not p.children() and p.pid != live_owner(path)["pid"]
        ]
        (job if target == "launcher" else others[0]).send_signal(number)
        status, _, err = finish(job)
    assert (status, err.count(f"Stopped by {number.name}")) == (75, 1)
    assert 0 < fd.open_results(path).attrs["progress"] < 1


@pytest.mark.parametrize(
    ("arguments", "status", "phrase"),
    [(["--set", "grid.cels=3"], 2, "grid.cells"), (["--nonsense"], 2, "--nonsense")],
)
def test_bad_input_is_reported_once(tmp_path, arguments, status, phrase):
    code, _, err = launch(command(3, *arguments, "-o", tmp_path / "out.h5"))
    assert (code, err.count(phrase), "Traceback" in err) == (status, 1, False)


@pytest.mark.parametrize("broken", ["worker.Worker.advance", "team.Team.reduce"])
def test_an_exception_on_one_rank_ends_the_job_with_one_message(tmp_path, broken):
    script = f"""
import sys
from fddft_mpi.cli.main import main
from fddft_mpi.parallel import launcher
from fddft_mpi.parallel import team
from fddft_mpi.workflows.run import worker
if launcher.launcher_rank() == 1:
    {broken} = lambda *_: 1 / 0
sys.exit(main(sys.argv[1:]))
"""
    status, _, err = launch(command(2, *ENDLESS, "-o", tmp_path / "out.h5", module=("-c", script)))
    assert (status, err.count("Rank 1 failed with ZeroDivisionError"), "Traceback" in err) == (1, 1, False)


def test_a_mismatched_launcher_is_refused_before_anything_is_written(tmp_path):
    status, _, err = launch(command(0, "-o", tmp_path / "out.h5"), SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0")
    assert (status, "srun --mpi=pmi2" in err) == (2, True)
    assert not list(tmp_path.iterdir())


def test_without_an_mpi_library_one_process_runs_and_a_launcher_is_refused(tmp_path):
    arguments = command(0, case_file(tmp_path), "-o", tmp_path / "out.h5")
    status, _, err = launch(arguments, MPI4PY_LIBMPI="absent.so", PMI_SIZE="2", PMI_RANK="0")
    assert (status, "no MPI library" in err) == (2, True)
    assert launch(arguments, MPI4PY_LIBMPI="absent.so", SLURM_NTASKS="8")[0] == 0


def test_a_second_process_compiles_nothing(run, tmp_path):
    case = case_file(tmp_path, model="custom", excess="0.01*rho^2", potential="cos(x - t)")
    run(case)
    status, out, _ = launch(command(0, case, "-o", tmp_path / "out.h5"), NUMBA_DEBUG_CACHE="1")
    assert (status, "data loaded" in out, "data saved" in out) == (0, True, False)


def test_the_cache_falls_back_and_is_kept_apart_for_each_cpu(tmp_path):
    (tmp_path / "file").touch()  # nothing can be made below it, even by root
    homeless = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "FDDFT_CACHE_DIR", "NUMBA_CACHE_DIR"], str(tmp_path / "file")
    )
    ask = command(
        0, module=("-c", "from fddft_mpi.simd.compiling import cache_folder; print(cache_folder())")
    )
    folders = [
        launch(ask, TMPDIR=str(tmp_path), **homeless, **cpu)[1] for cpu in ({}, {"NUMBA_CPU_NAME": "generic"})
    ]
    assert all(folder.startswith(str(tmp_path / "fddft_mpi-")) for folder in folders)
    assert folders[0] != folders[1]


@pytest.mark.long
def test_a_terminal_gets_a_bar_and_a_log_gets_lines(tmp_path):
    arguments = command(2, *ENDLESS, "-o", tmp_path / "out.h5")
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    streams = {"stdin": subprocess.DEVNULL, "stdout": terminal, "stderr": terminal}
    with subprocess.Popen(arguments, cwd=ROOT, **streams) as job, os.fdopen(screen, "rb", 0) as shown:
        os.close(terminal)
        seen = bytearray()
        try:
            wait_until(lambda: seen.extend(shown.read(4096) or b"") or b" left" in seen)
        finally:
            kill_tree(job)
    assert b"%|" in seen
    with started(arguments) as job:
        line = next(line for line in job.stdout if "left" in line)
    assert "done after" in line
