"""Runs cases in processes of their own, and has them report on themselves."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import fddft_mpi as fd


def start(ranks: int, preset: str, changes: dict[str, Any]) -> subprocess.Popen[str]:
    """No ranks means no launcher."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "-m", "benchmarks.processes", preset, json.dumps(changes)]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)


def report(process: subprocess.Popen[str]) -> dict[str, float]:
    """The slowest rank's seconds and the largest rank's peak memory, in MiB."""
    out = process.communicate()[0]
    if process.returncode:
        raise SystemExit(f"{process.args!r} failed")
    return dict(json.loads(out))


def _peak_memory() -> float:
    """getrusage would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _measure(case: fd.Case) -> None:
    from fddft_mpi.parallel.team import Team, world
    from fddft_mpi.workflows.driver import Driver

    team, saves, save = Team(world()), [], Driver._save

    def timed_save(*arguments: Any) -> None:
        began = time.perf_counter()
        save(*arguments)
        saves.append(time.perf_counter() - began)

    Driver._save = timed_save  # type: ignore[method-assign]
    with tempfile.TemporaryDirectory() as own:
        folder = Path(team.broadcast(own))
        # A first run of a moment leaves loading out of the time.
        brief = {"time.end": 1e-3, "time.sample_every": 1e-3, "ensemble.trajectories": 2 * team.size}
        fd.run(
            case.replace(brief | {"time.equilibrate": case.time.equilibrate and 0}),
            folder / "warm.h5",
            quiet=True,
        )
        saves.clear()
        began = time.perf_counter()
        fd.run(case, folder / "out.h5", quiet=True).close()
        seconds, peak = time.perf_counter() - began, _peak_memory()
        seconds, peak = team.reduce(seconds, max), team.reduce(peak, max)
    if team.rank == 0:
        print(
            json.dumps(
                {"seconds": seconds, "peak": peak, "checkpoints": len(saves) - 1, "saving": sum(saves[:-1])}
            )
        )


if __name__ == "__main__":
    _measure(fd.load_case(sys.argv[1]).replace(json.loads(sys.argv[2])))
