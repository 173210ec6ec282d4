import json
import os
import signal
import tomllib

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.case.presets import preset_names
from fddft_mpi.storage.lock import Lock
from fddft_mpi.workflows import stopping
from tests.support.cases import plan_of

SMALL = ["--set", "ensemble.trajectories=8", "--set", "time.end=3e5"]


def test_the_default_run_ends_with_its_result_beside_theory(fddft, tmp_path):
    status, out, err = fddft(*SMALL)
    assert (status, err) == (0, "")
    assert "fddft.h5: complete" in out
    assert "(theory 0.00975, theory at this step 0.0097" in out
    assert [path.name for path in tmp_path.iterdir()] == ["fddft.h5"]


def test_running_again_is_safe(fddft, tmp_path):
    assert fddft("run", *SMALL, "--quiet") == (0, "", "")
    written = (tmp_path / "fddft.h5").read_bytes()
    status, out, _ = fddft(*SMALL, "--set", "output.checkpoint_every=9", "--set", "boundary.x=periodic")
    assert (status, "nothing to do" in out) == (0, True)
    status, _, err = fddft(*SMALL, "--set", "fluid.temperature=2", "--set", "ensemble.trajectories=4")
    assert status == 2
    assert all(
        word in err for word in ("fluid.temperature: 1.0, not 2.0", "ensemble.trajectories", "--overwrite")
    )
    assert fddft(*SMALL, "--set", "time.step=0", "--overwrite")[0] == 2
    assert (tmp_path / "fddft.h5").read_bytes() == written
    assert fddft(*SMALL, "--set", "fluid.temperature=2", "--overwrite")[0] == 0
    assert fd.open_results("fddft.h5").case.fluid.temperature == 2


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["--set", "grid.cels=4"], "grid.cells"),
        (["--set", "grid.cells=many"], "grid.cells"),
        (["--set", "initial.density=-1"], "negative"),
        (["--set", "time.step=0"], "time.step"),
        (["--set", "time.step=nan"], "time.step"),
        (["--set", "fluid.potential=open('x')"], "fluid.potential"),
        (["--set", "fluid.potential=log(x - 1000)"], "finite"),
        (["--set", "fluid.potential=log(1 - t)"], "finite"),
        (["--set", "scheme.positivity=signed", "--set", "scheme.flux=central"], "exponential"),
        (["-o", "no/such/folder.h5"], "Cannot write"),
        (["-o", "."], "folder"),
        (["--set", "grid.cells=[512,512,512]"], "memory"),
        (
            [
                "--set",
                "output.keep_trajectories=1e9",
                "--set",
                "ensemble.trajectories=1e9",
                "--set",
                "time.sample_every=5",
            ],
            "disk",
        ),
        (["--walltime", "soon"], "--walltime"),
        (["--frobnicate"], "--frobnicate"),
        (["ideal-gass"], "Did you mean ideal-gas"),
        (["info", "absent.h5"], "no file"),
        (["presets", "nothing"], "no preset"),
        (["check", "--set", "time.end=-1"], "time.end"),
    ],
)
def test_bad_input_exits_2_with_one_message(fddft, tmp_path, arguments, phrase):
    status, out, err = fddft(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert phrase in err
    assert not list(tmp_path.iterdir())


def test_a_link_to_the_output_stays_a_link(fddft, tmp_path):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "fddft.h5").symlink_to("scratch/big.h5")
    assert fddft(*SMALL)[0] == 0
    assert (tmp_path / "fddft.h5").is_symlink()
    assert (tmp_path / "scratch/big.h5").is_file()


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_prints_and_runs(fddft, tmp_path, name):
    assert name in fddft("presets")[1]
    text = fddft("presets", name)[1]
    (tmp_path / "mine.toml").write_text(text)
    end = 5 * plan_of(fd.load_case(name)).schedule.step
    changes = [f"time.end={end}", "time.equilibrate=", "ensemble.trajectories=2"]
    assert fddft("mine.toml", *(f"--set={change}" for change in changes))[0] == 0
    assert fd.open_results("fddft.h5").case.grid.cells in (
        cells := tomllib.loads(text)["grid"]["cells"],
        tuple(np.ravel(cells)),
    )


def test_check_writes_nothing(fddft, tmp_path):
    status, out, _ = fddft("check", *SMALL)
    assert status == 0
    assert all(
        phrase in out
        for phrase in ("25 particles per cell", "stability limit  1250", "MiB", "estimated time")
    )
    assert not list(tmp_path.iterdir())


def test_check_gives_the_limit_even_if_its_trial_blows_up(fddft):
    status, out, _ = fddft("check", "--set", "time.step=5000", "--set", "scheme.positivity=signed")
    assert status == 0
    assert all(phrase in out for phrase in ("beyond the stability limit of 1250", "blew up"))


def test_info_before_during_and_after(fddft, tmp_path):
    def info():
        return json.loads(fddft("info", "fddft.h5", "--json")[1], parse_constant=pytest.fail)

    running = Lock(tmp_path / "fddft.h5")
    assert info()["running"]
    assert fddft(*SMALL)[0] == 2
    running.release()
    status, _, err = fddft("--set", "ensemble.trajectories=1e5", "--walltime", "0.001")
    assert (status, "Run the same command again" in err) == (75, True)
    assert (info()["status"], info()["running"], 0 < info()["progress"] < 1) == ("partial", False, True)
    assert "partial" in fddft("info", "fddft.h5")[1]
    fddft("--set", "ensemble.trajectories=1", "--overwrite")
    assert (info()["status"], info()["figures"]["cell_variance"]["value"]) == ("complete", None)


def test_merge_command(fddft):
    for first in (0, 8):
        fddft(*SMALL, "--set", f"ensemble.first={first}", "-o", f"part {first}.h5")
    status, out, _ = fddft("merge", "part 0.h5", "part 8.h5", "-o", "all.h5")
    assert (status, "16 of 16" in out) == (0, True)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("2:00:00", 7200),
        ("1-12", 129600),
        ("1-00:01:02", 86462),
        ("10:30", 630),
        ("2-3:04", 183840),
        ("100:00", 6000),
        ("0", float("inf")),
        ("00:00:00", float("inf")),
        ("UNLIMITED", float("inf")),
        ("infinite", float("inf")),
        ("90m", 5400),
        ("45", 45),
        (2.5, 2.5),
    ],
)
def test_durations(text, seconds):
    assert stopping.parse_duration(text) == seconds


def test_the_end_of_a_slurm_job_is_the_default_walltime(fddft):
    os.environ["SLURM_JOB_END_TIME"] = "1"
    assert fddft("--set", "ensemble.trajectories=1e5")[0] == 75


def test_python_runs_leave_the_callers_handlers_in_place(run):
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(fd.Stopped, match="SIGINT"):
        run("ideal-gas", observables={"pulse": lambda _: signal.raise_signal(signal.SIGINT) or 0.0})
    assert signal.getsignal(signal.SIGINT) is before
