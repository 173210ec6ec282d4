"""What each command does. Each imports only what it needs."""

import json
import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from fddft_mpi.ensemble.stopping import Signals


def _read_case(options: Namespace, remembered: Any = None) -> Any:
    from fddft_mpi.case.loading import parse_assignment, read_case

    return read_case(options.case, dict(map(parse_assignment, options.set)), remembered)


def run(options: Namespace, signals: Signals, began: float) -> None:
    from fddft_mpi.ensemble.team import Team, world

    team = Team(world())
    from fddft_mpi.ensemble.running import Request, run_on

    request = Request(
        read_case=lambda remembered: _read_case(options, remembered),
        path=options.output,
        overwrite=options.overwrite,
        walltime=options.walltime,
        quiet=options.quiet,
        began=began,
    )
    run_on(team, request, signals)


def presets(options: Namespace) -> None:
    from fddft_mpi.case.presets import preset_names, preset_text

    if options.name:
        print(preset_text(options.name), end="")
        return
    for name in preset_names():
        print(f"{name:<14}{preset_text(name).splitlines()[0].removeprefix('# ')}")


def check(options: Namespace) -> None:
    from fddft_mpi.ensemble.estimate import check

    print(check(_read_case(options)))


def _without_nan(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def info(options: Namespace) -> None:
    from fddft_mpi.storage.lock import live_owner
    from fddft_mpi.storage.results import open_results
    from fddft_mpi.storage.summary import describe, summarise

    path = Path(options.file)
    if path.name and not path.exists() and (owner := live_owner(path)):
        summary = {
            "file": str(path),
            "status": "partial",
            "running": True,
            "trajectories": 0,
            "progress": owner["progress"],
        }
        text = f"{path}: running, {owner['progress']:.1%} done; the first checkpoint is still to come"
    else:
        summary = summarise(open_results(path))
        text = "\n".join([describe(summary), *(f"warning: {warning}" for warning in summary["warnings"])])
    print(json.dumps(_without_nan(summary), indent=2) if options.json else text)


def merge(options: Namespace) -> None:
    from fddft_mpi.storage.merging import merge
    from fddft_mpi.storage.summary import describe, summarise

    results = merge(options.files, options.output, overwrite=options.overwrite)
    for warning in results.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(describe(summarise(results)))
