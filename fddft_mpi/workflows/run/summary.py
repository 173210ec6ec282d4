"""The state and the headline figures of a run or an import."""

import math
import tomllib
from typing import Any

import numpy as np

from fddft_mpi.engines.registry import usual_engine
from fddft_mpi.storage.lock import live_owner
from fddft_mpi.storage.results import Results


def _figures(results: Results) -> dict[str, dict[str, float]]:
    figures: dict[str, dict[str, float]] = {}

    def add(name: str, value: Any, error: Any = math.nan, **theory: str) -> None:
        known = {label: results.attrs[key] for label, key in theory.items() if key in results.attrs}
        figures[name] = {"value": float(value), "error": float(error), **known}

    with results.intact() as file:
        reached = int(np.count_nonzero(file["sample_count"][:]))
        if reached:
            last = reached - 1
            add("time", file["time"][last])
            add("particles", file["particles_mean"][last], file["particles_mean_error"][last])
            add("free_energy", file["free_energy_mean"][last], file["free_energy_mean_error"][last])
            exact = {"theory": "theory_final_variance"} if reached == len(file["time"]) else {}
            add("cell_variance", file["density_variance"][last].mean(), math.nan, **exact)
        if "spatial_correlation" in file:
            origin = (0,) * file["spatial_correlation"].ndim
            pooled = file["spatial_correlation"][origin], file["spatial_correlation_error"][origin]
            key = "theory_stationary_variance"
            add("stationary_cell_variance", *pooled, theory=key, theory_at_this_step=f"{key}_at_step")
        if "mean_first_passage_time" in file:
            add("mean_first_passage_time", *(file[f"mean_first_passage_time{s}"][()] for s in ("", "_error")))
    return figures


def summarise_run(results: Results) -> dict[str, Any]:
    case, owner = tomllib.loads(results.attrs["case"]), live_owner(results.path)
    summary = {name: value for name, value in results.attrs.items() if name != "case"}
    summary.update(
        file=str(results.path),
        running=owner is not None,
        progress=owner["progress"] if owner else results.attrs["progress"],
        saved_progress=results.attrs["progress"],
        trajectories_wanted=case["ensemble"]["trajectories"],
        model=case["fluid"]["model"],
        cells=case["grid"]["cells"],
        step=case["time"]["step"],
        warnings=results.warnings,
        figures=_figures(results),
    )
    return summary


def _figure_line(name: str, figure: dict[str, float]) -> str:
    error = f" ± {figure['error']:.2g}" if figure["error"] > 1e-12 * abs(figure["value"]) else ""
    theory = ", ".join(
        f"{key.replace('_', ' ')} {value:.6g}" for key, value in figure.items() if "theory" in key
    )
    label = {"time": "latest sample, t"}.get(name, name.replace("_", " "))
    return f"  {label:<26}{figure['value']:.6g}{error}" + (f"   ({theory})" if theory else "")


def describe_run(summary: dict[str, Any]) -> str:
    state = "running" if summary["running"] else summary["status"]
    if state != "complete":
        state += f", {summary['progress']:.1%} done and {summary['saved_progress']:.1%} saved"
    lines = [
        f"{summary['file']}: {state}",
        f"  {'trajectories':<26}{summary['trajectories']} of {summary['trajectories_wanted']}",
        f"  {'case':<26}{summary['model']}, {summary['cells']} cells, step {summary['step']:.4g}, "
        f"N_c = {summary['particles_per_cell']:.3g}",
        *(_figure_line(name, figure) for name, figure in summary["figures"].items()),
    ]
    if "target_verdict" in summary:
        lines.append(f"  {'target':<26}{summary['target_verdict']}")
    if "passages" in summary:
        lines.append(f"  {'first passages':<26}{summary['passages']}")
    if (engine := usual_engine(summary["source"])) and engine.on_grid:
        lines.append(
            f"  {'positivity':<26}{summary['halvings']} halvings, {summary['fallbacks']} fallbacks, "
            f"lowest density {summary['minimum_density']:.3g}"
        )
    if summary["solver_seconds"]:
        lines.append(
            f"  {'stepping':<26}{summary['solver_seconds']:.3g} s in all, on {summary['ranks']} rank(s)"
        )
    return "\n".join(lines)
