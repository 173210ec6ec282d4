"""The README and the tutorials, as written. tests/slurm has the cluster's, and tests/validation the lines of make."""

from pathlib import Path

import numpy as np
import pytest

from tests.docs.reader import follow, shell
from tests.support.checks import assert_estimate, assert_within_errors
from tests.support.processes import ROOT


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


def test_the_readme():
    names = follow("README.md", shell=lambda code: code.startswith("make ") or shell(code))
    assert Path("well-plots/report.html").exists()
    assert names["variance"].shape == (101, 40)


def test_a_first_case():
    names = follow("docs/tutorials/first-case.md")
    assert Path("column.png").stat().st_size > 0
    assert "stationary.png" in Path("column-plots/report.html").read_text("utf-8")
    assert names["results"].attrs["trajectories"] == 512
    assert_estimate(names["results"], "stationary_mean", names["exact"]["mean"], detects=0.01)
    # The default step may lower the variance by 0.5%.
    error = np.hypot(names["results"]["stationary_variance_error"], 0.0025 * names["exact"]["variance"])
    assert_within_errors(names["results"]["stationary_variance"], error, names["exact"]["variance"])


def test_a_case_in_real_units():
    names = follow("docs/tutorials/real-units.md")
    assert Path("trap.png").stat().st_size > 0
    results, volume = names["results"], names["cell_volume"]
    assert results.attrs["particles_per_cell"] == pytest.approx(7, abs=0.5)
    filled = names["exact"]["mean"] > 2  # where a normal error bar holds, and the grid's error is small
    for name, scale in (("mean", volume), ("variance", volume**2)):
        assert_estimate(results, f"density_{name}", names["exact"][name] / scale, filled)


def test_every_tutorial_is_followed_by_a_test():
    tests = "".join(file.read_text("utf-8") for file in ROOT.glob("tests/*/test_tutorial.py"))
    pages = [page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/tutorials/*.md")]
    assert pages
    assert [page for page in pages if f'follow("{page}"' not in tests] == []
