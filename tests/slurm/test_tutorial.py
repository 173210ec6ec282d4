import shutil
from pathlib import Path

from tests.docs.reader import follow
from tests.slurm.cluster import ROOT
from tests.support.checks import assert_within_bias


def test_the_cluster_tutorial(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    shutil.copytree(ROOT / "jobs", "jobs")

    def shell(code):
        cluster.call("sh", "-e", "-c", code, cwd=tmp_path)
        cluster.until(lambda: not cluster.call("squeue", "--noheader"), "an empty queue")

    names = follow("docs/tutorials/cluster-job.md", shell=shell)
    logs = [log.read_text() for log in Path().glob("slurm-*.out")]
    assert [": complete" in log and "warning" not in log.lower() for log in logs] == [True] * 3
    assert Path("soft.png").stat().st_size > 0
    measured, error, theory = (names[name].values for name in ("measured", "error", "theory"))
    assert measured.shape == (3, 17)
    # The step may be 0.5% off. Averaging the kernel over a cell lowers it by (kΔx)²/24, which adds up to 2% to S.
    assert_within_bias(measured, error, theory, 0.025, detects=0.1)
