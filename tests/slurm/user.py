"""What a user does on the cluster, and the cases of these tests."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np

import fddft_mpi as fd
from tests.slurm.cluster import ROOT, Job

AWKWARD = """it's "a" * $HOME `x`"""
CASE = f"{AWKWARD}.toml"
CASE_TEXT = """
grid = { cells = 40, length = 2000.0 }
initial = { density = 0.5 }
time = { end = 5e4, equilibrate = 1e4 }
ensemble = { trajectories = 64 }
"""
# A signal sent as the run starts stops it after a few percent of these steps.
LONG = ("--set", "time.end=2.5e7", "--set", "time.step=135", "--set", "output.checkpoint_every=0.25")
ENDLESS = ("--set", "time.end=1e12")
RARE = ("--walkers", "32", "--set", 'statistics.first_passage={observable="max_density", threshold=0.95}')
ONE_RANK = ("--nodes=1", "--ntasks-per-node=1")
TWO_RANKS = ("--nodes=1", "--ntasks-per-node=2")
DONE, STOPPED, FAILED, REFUSED = "COMPLETED 0:0", "FAILED 75:0", "FAILED 1:0", "FAILED 2:0"


class User:
    """Has a copy of jobs/, and works in another folder."""

    def __init__(self, cluster, home):
        self.cluster, self.folder = cluster, home / "my work"
        self.jobs = shutil.copytree(ROOT / "jobs", home / "my jobs")
        self.folder.mkdir()
        (self.folder / CASE).write_text(CASE_TEXT)

    def edit_site(self, line):
        with (self.jobs / "site.sh").open("a") as site:
            print(line, file=site)

    def sbatch(self, script, *arguments, options=TWO_RANKS):
        command = ("sbatch", "--parsable", *options, self.jobs / script, *arguments)
        return Job(self.cluster, self.cluster.call(*command, cwd=self.folder).strip(), self.folder)

    def submit(self, script, *arguments):
        said = self.cluster.call(f"../{self.jobs.name}/{script}", *TWO_RANKS, *arguments, cwd=self.folder)
        return [Job(self.cluster, number, self.folder) for number in re.findall(r"job (\d+)", said)]

    def run_directly(self, *options, command="run"):
        program = (sys.executable, "-m", "fddft_mpi", command)
        self.cluster.call(*program, CASE, "-o", "direct.h5", "--overwrite", *options, cwd=self.folder)
        return self.read("direct.h5")

    def wait_for_run(self, job, output):
        """The lock is taken after every rank has set its signal handlers."""
        job.until((self.folder / f"{output}.lock").exists, "the start of the run")

    def read(self, name):
        with fd.open_results(self.folder / name) as results:
            return dict(results)

    def attributes(self, name):
        with fd.open_results(self.folder / name) as results:
            return results.attrs

    def results_files(self):
        """With any locks and half-written files."""
        files = filter(Path.is_file, self.folder.rglob("*.h5*"))
        return sorted(str(path.relative_to(self.folder)) for path in files)


def assert_same_bits(found, expected):
    assert found.keys() == expected.keys()
    assert [name for name in expected if found[name].tobytes() != expected[name].tobytes()] == []


def assert_close(found, expected):
    """To 1e-12 of each variable's scale, which is 1 for those that hold only rounding error."""
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        scale = np.abs(values[np.isfinite(values)]).max(initial=0)
        tolerance = 1e-12 * (scale if scale > 1e-10 else 1)
        np.testing.assert_allclose(found[name], values, rtol=0, atol=tolerance, err_msg=name)
