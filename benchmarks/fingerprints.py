"""Hashes of the results of many small cases, to show that a change of the code changes no bit.

    python -m benchmarks.fingerprints before.json    # records them, or compares with what the file holds

They hold for one CPU type and one NumPy, whose last bits reach the solver's tables.
"""

import contextlib
import hashlib
import io
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import fddft_mpi as fd
from fddft_mpi.cli.main import main

Keys = dict[str, Any]
_BASE: Keys = {
    "initial.density": "14 + 9*sin(x)",
    "time": {"end": 1.0, "step": 0.02, "sample_every": 0.2, "equilibrate": 0.3},
    "ensemble": {"trajectories": 5, "seed": 3},
    "statistics": {"lags": 2},
    "output.keep_trajectories": 1,
}
_OPEN, _WAVE = {"boundary.x": {"density": 12.0}}, {"fluid.potential": "cos(x)"}
_MOVING, _THICK = {"fluid.potential": "cos(x - 3*t)"}, {"initial.density": "400 + 90*sin(x)"}
_SOFT = {"fluid.model": "gaussian-core", "fluid.epsilon": 0.01}
_LIQUID = {"fluid.model": "lennard-jones", "grid.cross_section": 40.0, "initial.density": "0.35 + 0.2*sin(x)"}
_CUSTOM = {"fluid": {"model": "custom", "excess": "0.01*rho^2", "kernel": "0.02*exp(-r)", "g": "s + 0.1*s^2"}}
_FORMAT_1 = {
    "integrator": "heun",
    "positivity": "bridge",
    "reservoir_at": "ghost-cell",
    "steep_cells": "exact",
}


def _passage(observable: str, threshold: float, **keys: Any) -> Keys:
    passage = {"observable": observable, "threshold": threshold, **keys}
    return {"statistics.first_passage": passage} | ({"time.equilibrate": None} if keys.get("stop") else {})


def _scheme(**keys: Any) -> Keys:
    return {f"scheme.{name}": value for name, value in keys.items()}


# name: (cells, changes). Each runs with today's defaults, and with those of format 1.
_FLUIDS: dict[str, tuple[list[int], Keys]] = {
    "gas": ([9], {"statistics.covariance": True}),
    "thick gas": ([9], _THICK),
    "open gas": ([9], _OPEN | _WAVE | _passage("mean_density", 16.0)),
    "peak": ([9], _passage("max_density", 27.0, stop=True)),
    "trough": ([140], _passage("max_density", 25.0, direction="below")),
    "moving": ([5, 3], _MOVING | _OPEN | _passage("free_energy", 460.0)),
    "Euler": ([12, 13], _WAVE | _scheme(integrator="euler") | {"boundary.y": "no-flux"}),
    "slabs": ([48, 40], _THICK | {"fluid.force": [0.5, 0.0]}),
    "3D slabs": ([14, 12, 11], _THICK | _OPEN),
    "liquid": ([9], _LIQUID | {"boundary.x": {"density": 0.2}} | _passage("free_energy", -100.0)),
    "2D liquid": ([16, 16], _LIQUID | {"time.step": 0.01}),
    "long line": ([600], _LIQUID),
    "soft": ([6, 6, 5], _SOFT | _MOVING | {"fluid.sigma": 0.3}),
    "custom": ([7], _CUSTOM | _OPEN),
    "hopping": ([5, 3], _scheme(noise="hopping", integrator=None, positivity=None) | _OPEN | _MOVING),
    "mean field": ([9], _scheme(noise="none", positivity=None) | _LIQUID),
    "signed": ([9], _scheme(positivity="signed") | _WAVE),
    "limit": ([9], _scheme(positivity="limit") | {"initial.density": 2.0, "initial.sample": "poisson"}),
    "bridge": ([150], _scheme(positivity="bridge") | {"initial.density": 3.0}),
    "implicit": ([5, 4], _scheme(integrator="euler", theta=0.5, positivity=None) | _SOFT | _OPEN),
    "paper": ([9], _scheme(flux="hybrid", noise="linear", integrator="rk2", positivity=None) | _OPEN),
    "Milstein": ([4, 3], _scheme(flux="central", noise="parabolic", integrator="milstein", positivity=None)),
    "lemma": ([9], _scheme(flux="upwind", noise="upwind", positivity="cfl") | {"initial.density": 3.0}),
    "porous": (
        [9],
        {
            "fluid": {"model": "custom", "excess": "0.02*rho^2", "ideal": False},
            "scheme.noise": "forward",
            "scheme.positivity": None,
        },
    ),
}
_NEW: dict[str, tuple[list[int], Keys]] = {
    "solid": ([7, 6], {"grid.solid": "(x - 3)^2 + (y - 3)^2 < 2"} | _SOFT),
    "wall": ([12], {"fluid.potential": "where(4 < x < 6, 1e6, 0)", "time.step": None}),
    "interacting hops": ([9], _LIQUID | _scheme(noise="hopping")),
    "overpacked": ([4], _LIQUID | {"grid.cross_section": 1.0, "initial.density": 0.5, "time.end": 60.0}),
    "target": ([9], {"ensemble": {"trajectories": 200, "target_error": {"statistic": "density_mean"}}}),
    "function": ([9], {"fluid.potential": lambda x, t: np.cos(x - t)}),
}


def _case(cells: list[int], *changes: Keys) -> fd.Case:
    grid = {"cells": cells, "length": cells}
    case = fd.load_case({"grid": grid, "initial": {"density": 1.0}, "time": {"end": 1.0}})
    return case.replace({key: value for one in (_BASE, *changes) for key, value in one.items()})


def as_format_1(changes: Keys) -> Keys:
    old = _scheme(**_FORMAT_1) | changes | {"ensemble.generator": "threefry"}
    if "statistics.first_passage" in old:
        old["statistics.first_passage"] = old["statistics.first_passage"] | {"between_steps": False}
    return old


def _command(folder: Path, *arguments: str) -> fd.Results:
    if main([*arguments, "-o", str(folder / "out.h5"), "--overwrite"]) > 1:
        raise SystemExit(f"fddft {' '.join(arguments)} failed")
    return fd.open_results(folder / "out.h5")


def _results(folder: Path) -> Iterator[tuple[str, fd.Results]]:
    def run(case: fd.Case, name: str = "out", **options: Any) -> fd.Results:
        return fd.run(case, folder / f"{name}.h5", overwrite=True, quiet=True, **options)

    for name, (cells, changes) in (_FLUIDS | _NEW).items():
        yield name, run(_case(cells, changes), observables={"peak": np.max})
    for name, (cells, changes) in _FLUIDS.items():
        yield f"{name}, as in format 1", run(_case(cells, as_format_1(changes)))
    for name, changes in {"free": {}, "in a wave": _MOVING, "soft": _SOFT | _WAVE}.items():
        yield f"particles, {name}", run(_case([5, 4], changes), source="particles")
    parts = [run(_case([9], {"ensemble.first": first}), str(first)).path for first in (0, 5)]
    yield "merge", fd.merge(parts, folder / "merged.h5", overwrite=True)
    brief = ["--set", "grid.cells=8", "--set", "grid.length=16", "--set", "grid.cross_section=10"]
    brief += ["--set", "time.end=400", "--set", "time.step=0.1"]
    yield "rare", _command(folder, "rare", "rare-nucleation", *brief, "--repeats", "5", "--walkers", "16")
    yield "phase diagram", _command(folder, "phase-diagram", "nucleation")
    sections = {
        "grid": {"cells": 4, "length": 8.0},
        "initial": {"density": 0.5},
        "time": {"end": 2.0, "step": 1.0},
    }
    (folder / "dump.toml").write_text(tomli_w.dumps(sections))
    frame = "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS pp pp pp\n0 8\n0 1\n0 1\n"
    frame += "ITEM: ATOMS id type x y z\n1 1 {} 0.5 0.5\n2 1 7.5 0.5 0.5\n"
    (folder / "one.dump").write_text("".join(frame.format(step, 1.5 + step) for step in range(3)))
    yield (
        "import",
        _command(folder, "import-lammps", str(folder / "one.dump"), "--case", str(folder / "dump.toml")),
    )


def hashes_of(results: fd.Results) -> dict[str, str]:
    counted = {name: str(results.attrs.get(name)) for name in ("halvings", "fallbacks", "minimum_density")}
    return counted | {name: hashlib.sha256(results[name].tobytes()).hexdigest()[:16] for name in results}


def record_or_compare(path: Path) -> int:
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        found = {name: hashes_of(results) for name, results in _results(Path(folder))}
    if not path.exists():
        path.write_text(json.dumps(found, indent=1))
        print(f"Recorded {len(found)} cases in {path}.")
        return 0
    recorded = json.loads(path.read_text())
    changed = {
        case: [name for name in hashes if found[case].get(name) != hashes[name]]
        for case, hashes in recorded.items()
    }
    for case, names in changed.items():
        if names:
            print(f"{case}: {len(names)} differ, such as {', '.join(names[:4])}")
    print(f"{sum(not names for names in changed.values())} of {len(recorded)} cases have the same bits.")
    return int(any(changed.values()))


if __name__ == "__main__":
    sys.exit(record_or_compare(Path(sys.argv[1])))
