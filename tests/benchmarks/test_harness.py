"""A baseline is the commit that it is called, and the tables say what was measured."""

import pkgutil
import subprocess

import numpy as np
import pytest

from benchmarks import cases, markdown, versions
from benchmarks.tables import TABLES
from benchmarks.timing import Runner, in_turn


@pytest.fixture
def history(tmp_path, monkeypatch):
    """A repository whose package only says which of its two commits it is."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    repository = tmp_path / "repository"
    (repository / "fddft_mpi").mkdir(parents=True)
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    subprocess.run([*git, "init", "-q"], check=True)
    for name in ("first", "second"):
        (repository / "fddft_mpi" / "__init__.py").write_text(f"raise SystemExit('the {name} commit')")
        subprocess.run([*git, "add", "."], check=True)
        subprocess.run([*git, "commit", "-qm", name], check=True)
    return repository


@pytest.mark.parametrize(("commit", "name"), [("HEAD~1", "first"), ("HEAD", "second")])
def test_a_baseline_runs_the_code_of_its_commit(history, commit, name):
    with (
        pytest.raises(SystemExit, match=f"the {name} commit"),
        Runner(versions.install(commit, history)) as runner,
    ):
        runner.run(cases.Job("ideal-gas"))


def test_a_missing_history_is_explained(history, tmp_path):
    for repository in (history, tmp_path / "nowhere"):
        with pytest.raises(SystemExit, match=r"7c631d3 is not in the history.*full clone"):
            versions.install(versions.RELEASE, repository)


def test_a_runner_reports_on_the_run_that_it_was_given():
    job = cases.gas([8], 50.0, 2.0, 4).but({"time.step": 0.01})
    with Runner() as runner:
        figures = runner.run(job, lambda results: {"total": results["particles_mean"][-1]})
    assert (figures["step"], figures["total"], job.cell_steps()) == (0.01, pytest.approx(400), 6400)
    assert 0 < figures["stepping"] < figures["seconds"]


def test_turns_cancel_a_steady_drift():
    clock = iter(range(100))
    table = in_turn({name: lambda: {"at": next(clock)} for name in "ab"}, 4)
    assert (list(table["a"]["at"]), list(table["b"]["at"])) == ([0, 3, 4, 7], [1, 2, 5, 6])


def test_tables_are_markdown():
    row = ["gas", markdown.spread(np.array([2.0, 1.234, 1500.0])), markdown.spread(np.array([0.25]))]
    lines = markdown.render([["Case", "Gain", "Step"], row]).splitlines()
    assert lines == ["| Case | Gain | Step |", "|---|---|---|", "| gas | 2.00 (1.23 to 1,500) | 0.250 |"]


@pytest.mark.parametrize("name", TABLES)
def test_every_table_can_be_found_and_has_its_place_in_the_manual(name):
    heading, function = TABLES[name]
    assert callable(pkgutil.resolve_name(f"benchmarks.tables.{function}"))
    assert (
        f"\n## {heading}\n\n`{name}`" in (versions.REPOSITORY / "docs/explanation/performance.md").read_text()
    )
