"""The quick tests, with every dependency at its lower bound. This downloads them, and compiles afresh."""

import os
import re
import subprocess
import sys
import tomllib

from tests.support.processes import ROOT


def lowest_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    bounded = [*project["dependencies"], *extras["mpich"]]
    assert [requirement for requirement in bounded if ">=" not in requirement] == []
    tools = [name for name in extras["test"] + extras["xarray"] if not name.startswith(project["name"])]
    return [re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in bounded] + tools


def test_the_quick_tests_pass_with_the_lowest_versions(tmp_path):
    programs = tmp_path / "env" / "bin"
    environment = os.environ | {
        "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "FDDFT_CACHE_DIR": str(tmp_path / "cache"),
    }

    def call(*command):
        subprocess.run(command, check=True, cwd=ROOT, env=environment, stdin=subprocess.DEVNULL)

    call(sys.executable, "-m", "venv", programs.parent)
    call(programs / "pip", "install", "--quiet", "--only-binary=:all:", *lowest_requirements())
    # The tutorials call the fddft command.
    call(programs / "pip", "install", "--quiet", "--no-deps", "--editable", ".")
    call(programs / "pip", "freeze")
    # The environment is ready, so make must not install into it.
    call("make", "--keep-going", f"VENV={programs.parent}", "READY=", "test")
