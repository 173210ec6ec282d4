import json
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

PURPOSE = "show the state and the headline figures of a results file"


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _without_nan(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def execute(options: Namespace) -> None:
    from fddft_mpi.storage.lock import live_owner
    from fddft_mpi.storage.results import open_results
    from fddft_mpi.workflows.summary import describe, summarise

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
