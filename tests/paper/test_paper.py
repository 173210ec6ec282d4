"""The frame that runs the studies. CI runs every study, with `make paper ARGS=--quick`."""

import json

import pytest

from fddft_mpi.engines.fields import assembly
from fddft_mpi.paper.studies import d_step_size


@pytest.fixture
def small_study(monkeypatch):
    schemes = {
        label: d_step_size._SCHEMES[label] for label in ("Runge–Kutta", "Euler, θ = 0", "Euler, θ = 1")
    }
    monkeypatch.setattr(d_step_size, "_SCHEMES", schemes)
    monkeypatch.setattr(d_step_size, "_steps", lambda quick: d_step_size.np.array([0.3]))


def test_a_study_stops_carries_on_and_is_not_run_twice(fddft, tmp_path, small_study):
    status, _, err = fddft("paper", "step-size", "--quick", "--walltime", "0.001")
    assert status == 75
    assert "Run the same command again" in err

    status, out, err = fddft("paper", "d", "--quick")
    assert (status, err) == (0, "")
    assert out.count("agrees with theory") == 3
    assert "![step-size](step-size.png)" in (tmp_path / "paper/verdicts.md").read_text()
    assert (tmp_path / "paper/step-size.png").read_bytes().startswith(b"\x89PNG")

    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "paper/quick-runs").iterdir()}
    assert fddft("paper", "d", "--quick") == (0, out, "")
    assert written == {path: path.stat().st_mtime_ns for path in written}


def test_noise_that_is_too_strong_fails_the_verdicts_and_the_command(
    fddft, tmp_path, small_study, monkeypatch
):
    scale = assembly.noise_scale
    monkeypatch.setattr(assembly, "noise_scale", lambda model: 1.1 * scale(model))
    status, _, err = fddft("paper", "d", "--quick", "--quiet")
    assert status == 1
    assert "Study d disagrees with theory" in err
    verdicts = json.loads((tmp_path / "paper/verdicts.json").read_text())["d"]["verdicts"]
    assert [verdict["theory"] for verdict in verdicts[:3]] == [False] * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["double-wel"], "Did you mean double-well?"),
        (["d", "-o", "taken/paper"], "Cannot write in taken/paper"),
    ],
)
def test_bad_input_is_named(fddft, tmp_path, arguments, message):
    (tmp_path / "taken").touch()
    status, out, err = fddft("paper", *arguments)
    assert (status, out) == (2, "")
    assert message in err
