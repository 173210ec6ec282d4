"""The state and the headline figures of a run or an import."""

import math
import tomllib
from typing import Any

import numpy as np

from fddft_mpi.engines.registry import usual_engine
from fddft_mpi.storage.lock import live_owner
from fddft_mpi.storage.results import Results

Figures = dict[str, dict[str, float]]
_ORDER = ("time", "particles", "free_energy", "cell_variance")


def _figure(value: Any, error: Any = math.nan, **theories: float | None) -> dict[str, float]:
    known = {label: one for label, one in theories.items() if one is not None}
    return {"value": float(value), "error": float(error), **known}


def _estimate(file: Any, name: str, *index: int) -> tuple[Any, Any]:
    return file[name][index], file[f"{name}_error"][index]


def _of_whole(file: Any, reached: int) -> Figures:
    figures = {"time": _figure(file["time"][reached - 1])} if reached else {}
    if reached and "free_energy_mean" in file:
        figures["free_energy"] = _figure(*_estimate(file, "free_energy_mean", reached - 1))
    if "mean_first_passage_time" in file:
        figures["mean_first_passage_time"] = _figure(*_estimate(file, "mean_first_passage_time"))
    return figures


def _of_density(file: Any, attrs: dict[str, Any], reached: int, *species: int) -> Figures:
    """Of one species, or of a single fluid."""
    figures = {}
    if reached:
        last = (reached - 1, *species)
        exact = attrs.get("theory_final_variance") if reached == len(file["time"]) else None
        figures["particles"] = _figure(*_estimate(file, "particles_mean", *last))
        figures["cell_variance"] = _figure(file["density_variance"][last].mean(), theory=exact)
    if "spatial_correlation" in file:
        origin = (0,) * (file["spatial_correlation"].ndim - 2 * len(species))
        figures["stationary_cell_variance"] = _figure(
            *_estimate(file, "spatial_correlation", *species, *species, *origin),
            theory=attrs.get("theory_stationary_variance"),
            theory_at_this_step=attrs.get("theory_stationary_variance_at_step"),
        )
    return figures


def _figures(results: Results, species: list[str]) -> dict[str, Any]:
    """A mixture has those of its densities apart, by species."""
    with results.intact() as file:
        reached = int(np.count_nonzero(file["sample_count"][:]))
        whole = _of_whole(file, reached)
        if species:
            own = {name: _of_density(file, {}, reached, index) for index, name in enumerate(species)}
            return {"figures": whole, "species": own}
        figures = _of_density(file, results.attrs, reached) | whole
    return {"figures": {name: figures[name] for name in _ORDER if name in figures} | figures}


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
        **_figures(results, list(case.get("species", ()))),
    )
    return summary


def _figure_line(name: str, figure: dict[str, float], indent: int = 0) -> str:
    error = f" ± {figure['error']:.2g}" if figure["error"] > 1e-12 * abs(figure["value"]) else ""
    theory = ", ".join(
        f"{key.replace('_', ' ')} {value:.6g}" for key, value in figure.items() if "theory" in key
    )
    label = {"time": "latest sample, t"}.get(name, name.replace("_", " "))
    return f"  {' ' * indent + label:<25} {figure['value']:.6g}{error}" + (f"   ({theory})" if theory else "")


def describe_run(summary: dict[str, Any]) -> str:
    state = "running" if summary["running"] else summary["status"]
    if state != "complete":
        state += f", {summary['progress']:.1%} done and {summary['saved_progress']:.1%} saved"
    species = summary.get("species", {})
    fluid = f"{len(species)} species" if species else summary["model"]
    lines = [
        f"{summary['file']}: {state}",
        f"  {'trajectories':<26}{summary['trajectories']} of {summary['trajectories_wanted']}",
        f"  {'case':<26}{fluid}, {summary['cells']} cells, step {summary['step']:.4g}"
        + (f", N_c = {summary['particles_per_cell']:.3g}" if summary["particles_per_cell"] else ""),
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
    for name, figures in species.items():
        lines += [f"  species {name}"] * bool(figures)
        lines += [_figure_line(label, figure, indent=1) for label, figure in figures.items()]
    return "\n".join(lines)
