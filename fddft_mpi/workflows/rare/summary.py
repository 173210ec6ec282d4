"""The headline figures of a file of `rare`."""

import math
import tomllib
from typing import Any

from fddft_mpi.errors import RunError
from fddft_mpi.storage.lock import live_owner
from fddft_mpi.storage.results import Results

RARE = "rare"
_FIGURES = ("mean_first_passage_time", "passage_rate", "barrier_committor")


def require_estimate(results: Results) -> None:
    if refusal := results.attrs.get("no_estimate"):
        raise RunError(f"{refusal} {results.path} holds what was found, without a mean time.")


def summarise_rare(results: Results) -> dict[str, Any]:
    case, owner = tomllib.loads(results.attrs["case"]), live_owner(results.path)
    figures = {
        name: {"value": float(results[name]), "error": float(results[f"{name}_error"])}
        for name in _FIGURES
        if name in results
    }
    if "nucleation_barrier" in results:
        height = float(results["nucleation_barrier"]) / case["fluid"]["temperature"]
        figures["barrier_over_temperature"] = {"value": height, "error": math.nan}
    return {name: value for name, value in results.attrs.items() if name != "case"} | {
        "file": str(results.path),
        "running": owner is not None,
        "progress": owner["progress"] if owner else results.attrs["progress"],
        "saved_progress": results.attrs["progress"],
        "model": case["fluid"]["model"],
        **({"species": list(case["species"])} if case.get("species") else {}),
        "cells": case["grid"]["cells"],
        "step": case["time"]["step"],
        "warnings": results.warnings,
        "figures": figures,
    }


def describe_rare(summary: dict[str, Any]) -> str:
    state = "running" if summary["running"] else summary["status"]
    if state != "complete":
        state += f", {summary['progress']:.1%} done and {summary['saved_progress']:.1%} saved"
    fluid = f"{len(summary['species'])} species" if "species" in summary else summary["model"]
    rows = {
        "repeats": f"{summary['repeats']} of {summary['repeats_wanted']}, with {summary['walkers']} walkers each",
        "case": f"{fluid}, {summary['cells']} cells, step {summary['step']:.4g}"
        + (f", N_c = {summary['particles_per_cell']:.3g}" if summary["particles_per_cell"] else ""),
        "levels along": summary["progress_variable"],
    }
    for name, figure in summary["figures"].items():
        if math.isfinite(figure["value"]):
            error = f" ± {figure['error']:.2g}" if figure["error"] > 0 else ""
            rows[name.replace("_", " ")] = f"{figure['value']:.4g}{error}"
    if "no_estimate" in summary:
        rows["no mean time"] = summary["no_estimate"]
    else:
        rows["independent ancestors"] = f"{summary['independent_ancestors']:.1f}"
        if math.isfinite(saving := summary["saving_over_waiting"]):
            rows["cost of waiting"] = f"{saving:.2g} times as many steps, for the same error"
    rows["stepping"] = f"{summary['solver_seconds']:.3g} s in all, on {summary['ranks']} rank(s)"
    return "\n".join([f"{summary['file']}: {state}", *(f"  {key:<26}{text}" for key, text in rows.items())])
