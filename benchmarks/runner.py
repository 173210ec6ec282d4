"""Runs cases for the benchmarks, with whichever version of the package is on the path.

It is started as a script, and uses the public interface alone, so that it serves every commit. It answers each line
of JSON on its standard input with one on its standard output.
"""

import itertools
import json
import sys
import time
from pathlib import Path
from typing import Any

import fddft_mpi as fd


class _Watch:
    """An observable that notes when a rank gets to call it, and when the file changes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._calls: list[float] = []
        self._written: set[int] = set()

    def __call__(self, _density: Any) -> float:
        self._calls.append(time.perf_counter())
        if self._path.exists():
            self._written.add(self._path.stat().st_mtime_ns)
        return 0.0

    def findings(self) -> dict[str, Any]:
        # The first call only asks for the observable's shape, before the run.
        gaps = sorted(later - earlier for earlier, later in itertools.pairwise(self._calls[1:]))
        return {"longest_gap": gaps[-1], "usual_gap": gaps[len(gaps) // 2], "writes": len(self._written)}


def _peak_memory() -> float:
    """In MiB. getrusage would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _run(case: Any, changes: dict[str, Any], source: str, watched: bool, path: str) -> dict[str, Any]:
    loaded, watch = fd.load_case(case).replace(changes), _Watch(Path(path))
    observables = {"watch": watch} if watched else None
    began = time.perf_counter()
    with fd.run(loaded, path, quiet=True, source=source, observables=observables) as results:
        seconds = time.perf_counter() - began
        return {
            "seconds": seconds,
            "stepping": float(results.attrs["solver_seconds"]),
            "step": results.case.time.step,
            "peak": _peak_memory(),
        } | (watch.findings() if watched else {})


if __name__ == "__main__":
    if Path(fd.__file__).parents[1] != Path(sys.argv[1]):
        raise SystemExit(f"imported {fd.__file__}, which is not in {sys.argv[1]}")
    for line in sys.stdin:
        print(json.dumps(_run(**json.loads(line))), flush=True)
