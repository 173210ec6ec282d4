import re
from pathlib import Path

from tests.slurm.cluster import ROOT

SOURCED_BY_ALL = {"common.sh", "site.sh"}


def test_every_script_is_submitted_by_a_test():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    submitted = set(re.findall(r'\.(?:sbatch|submit)\(\s*"([^"]+)"', tests))
    assert {path.name for path in (ROOT / "jobs").glob("[!.]*")} == submitted | SOURCED_BY_ALL
