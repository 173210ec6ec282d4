"""Starts the program as users do."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
PATIENCE = 240  # seconds; only a hang comes near it


def command(ranks, *arguments, module=("-m", "fddft_mpi")):
    """No ranks means no launcher."""
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    assert mpirun, "These tests need mpirun. Run them with `make test`."
    return [*([mpirun, "-n", str(ranks)] if ranks else []), sys.executable, *module, *map(str, arguments)]


def kill_tree(process):
    """The ranks first, so that none can notice that the launcher is gone."""
    with contextlib.suppress(psutil.NoSuchProcess):
        family = [
            *reversed(psutil.Process(process.pid).children(recursive=True)),
            psutil.Process(process.pid),
        ]
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()
        wait_until(lambda: not any(map(_is_alive, family)))


def _is_alive(member):
    with contextlib.suppress(psutil.NoSuchProcess):
        return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
    return False


@contextlib.contextmanager
def started(arguments, **environment):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        arguments, env=os.environ | {"PYTHONPATH": str(ROOT)} | environment, **pipes
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill_tree(process)


def finish(process):
    out, err = process.communicate(timeout=PATIENCE)
    return process.returncode, out, err


def launch(arguments, **environment):
    with started(arguments, **environment) as process:
        return finish(process)


def wait_until(condition, pause=0.01):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
