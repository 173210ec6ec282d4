import os
import re
import sys
from pathlib import Path

import numpy as np

from tests.support.checks import assert_estimate, assert_within_errors
from tests.support.processes import ROOT, launch


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorials/first-case.md").read_text(), re.DOTALL
    ):
        if language == "toml":
            Path("column.toml").write_text(code)
        elif language == "sh":
            status, _, err = launch(["sh", "-e", "-c", code])
            assert (status, err) == (0, "")
        else:
            exec(code, names)
    assert Path("column.png").stat().st_size > 0
    assert "stationary.png" in Path("column-plots/report.html").read_text("utf-8")
    assert names["results"].attrs["trajectories"] == 512
    assert_estimate(names["results"], "stationary_mean", names["exact"]["mean"], detects=0.01)
    # The default step may lower the variance by 0.5%.
    error = np.hypot(names["results"]["stationary_variance_error"], 0.0025 * names["exact"]["variance"])
    assert_within_errors(names["results"]["stationary_variance"], error, names["exact"]["variance"])
