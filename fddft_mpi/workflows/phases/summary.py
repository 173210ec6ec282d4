"""The headline figures of a phase-diagram file."""

import math
import tomllib
from typing import Any

from fddft_mpi.storage.results import Results

PHASE_DIAGRAM = "phase-diagram"
_AT_TEMPERATURE = (
    "vapour_density",
    "liquid_density",
    "chemical_potential",
    "pressure",
    "vapour_spinodal",
    "liquid_spinodal",
)


def summarise_phases(results: Results) -> dict[str, Any]:
    """The curves are read at the case's temperature."""
    case = tomllib.loads(results.attrs["case"])
    temperature = case["fluid"]["temperature"]
    own = abs(results["temperature"] - temperature).argmin()
    values = {name: results.attrs[name] for name in ("critical_temperature", "critical_density")}
    values |= {"temperature": temperature} | {name: results[name][own] for name in _AT_TEMPERATURE}
    if "nucleation_barrier" in results:
        values |= {name: results[name] for name in ("nucleation_barrier", "nucleus_particles")}
        values["barrier_over_temperature"] = results["nucleation_barrier"] / temperature
    return {name: value for name, value in results.attrs.items() if name != "case"} | {
        "file": str(results.path),
        "running": False,
        "model": case["fluid"]["model"],
        "cells": case["grid"]["cells"],
        "warnings": results.warnings,
        "figures": {name: {"value": float(value), "error": math.nan} for name, value in values.items()},
    }


def describe_phases(summary: dict[str, Any]) -> str:
    lines = [
        f"{summary['file']}: phase diagram",
        f"  {'case':<26}{summary['model']}, {summary['cells']} cells",
    ]
    lines += [
        f"  {name.replace('_', ' '):<26}{figure['value']:.8g}"
        for name, figure in summary["figures"].items()
        if math.isfinite(figure["value"])
    ]
    if "no_nucleus" in summary:
        lines.append(f"  {'no critical nucleus':<26}{summary['no_nucleus']}")
    return "\n".join(lines)
