"""An ideal gas settles into a double well: fluctuating DDFT, the mean field, and particles."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fddft_mpi.case.case import Case
from fddft_mpi.case.loading import load_case
from fddft_mpi.engines.registry import PARTICLES
from fddft_mpi.paper.drawing import PARTICLE_LOOK, look, points, relative_distance, spread_of
from fddft_mpi.paper.evidence import PAPER_SCHEME, Evidence, Run, Verdict, within_errors
from fddft_mpi.planning.models import build_model
from fddft_mpi.plots.style import THEORY, panels
from fddft_mpi.storage.results import Results
from fddft_mpi.theory.variances import propagator

TITLE = "The double well"
_OURS, _PAPERS, _MEAN_FIELD = "our default", "the paper's scheme", "mean field (DDFT)"
_NAMES = {
    _OURS: "well-default",
    _PAPERS: "well-paper",
    _MEAN_FIELD: "well-mean-field",
    PARTICLES: "well-particles",
}
_EVERY_STEP = "well-paper-every-step"  # as the paper samples it
_REFINEMENT = 15
_WELL = 34  # the cell at the bottom of the right well
_GRID_ALLOWANCE, _ADEQUATE = 0.03, 0.05  # for cells that are 5 wide; our reading of the paper's "matches"


def runs(quick: bool) -> dict[str, Run]:
    changes = {"ensemble.trajectories": 256 if quick else 4096, "statistics.covariance": True}
    well = load_case("double-well").replace(changes)
    mean_field = {"scheme.noise": "none", "scheme.flux": "hybrid", "ensemble.trajectories": 1}
    every_step = {"time.sample_every": 1.0, "ensemble.trajectories": 64 if quick else 1000}
    return {
        _NAMES[_OURS]: Run(well),
        _NAMES[_PAPERS]: Run(well.replace(PAPER_SCHEME)),
        _NAMES[_MEAN_FIELD]: Run(well.replace(mean_field)),
        _NAMES[PARTICLES]: Run(well, PARTICLES),
        _EVERY_STEP: Run(load_case("double-well").replace(PAPER_SCHEME | every_step)),
    }


def _exact(case: Case, t: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of Brownian particles, from the Fokker–Planck equation on a much finer grid."""
    model = build_model(case.settings)
    cells, volume = model.grid.cells, model.grid.cell_volume
    fine = propagator(build_model(case.replace({"grid.cells": cells * _REFINEMENT}).settings), t)
    chances = fine.reshape(cells, _REFINEMENT, cells, _REFINEMENT).sum(axis=1).mean(axis=2)
    mean = chances @ model.initial
    return mean, (np.diag(mean) - chances * model.initial @ chances.T) / volume


def _draw(
    evidence: Evidence, files: dict[str, Results], exact: dict[int, tuple[np.ndarray, np.ndarray]]
) -> None:
    figure, (mean, spread, correlation, energy) = panels(2, 2)
    x, times = files[_OURS]["x"], files[_OURS]["time"]
    for place, (label, results) in enumerate(files.items()):
        style: dict[str, Any] = PARTICLE_LOOK if label == PARTICLES else look(place, label)
        style = style | {"markersize": 3}
        for sample in exact:
            mean.plot(x, results["density_mean"][sample], linestyle="", **style | {"label": None})
        energy.plot(times[::3], results["free_energy_of_mean"][::3], linestyle="", **style)
        if label == _MEAN_FIELD:
            spread.plot(x, 0 * x, linestyle="", **style)
            continue
        points(spread, x, *spread_of(results), **style)
        covariance = results["density_covariance"][-1, _WELL]
        correlation.plot(x, covariance / covariance[_WELL], linewidth=0.5, **style)
    for sample, (profile, _) in exact.items():
        mean.plot(x, profile, **THEORY)
        middle = len(x) // 2
        mean.annotate(f"t = {times[sample]:g}", (0, profile[middle] + 0.11), ha="center", fontsize=8)
    covariance = exact[-1][1]
    spread.plot(x, np.sqrt(covariance.diagonal()), **THEORY)
    correlation.plot(x, covariance[_WELL] / covariance[_WELL, _WELL], **THEORY)
    energy.plot([], [], label="exact", **THEORY)
    mean.set(xlabel="x", ylabel="mean density")
    spread.set(xlabel="x", ylabel=f"standard deviation at t = {times[-1]:g}")
    correlation.set(xlabel="x", ylabel=f"covariance with x = {x[_WELL]:g}, normalised", xlim=(20, 100))
    energy.set(xlabel="t", ylabel="free energy of the mean density")
    figure.legend(*energy.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    caption = f"200 particles in the double well, 2.5 to 8 a cell; {files[_OURS].attrs['trajectories']:,} trajectories."
    evidence.save(figure, "double-well", caption)


def _rises_of_energy(evidence: Evidence, mean_field: Results) -> Verdict:
    histories = {_PAPERS: evidence.results[_EVERY_STEP], _MEAN_FIELD: mean_field}
    rises = {
        label: (np.diff(results["free_energy_of_mean"]) > 0).mean() for label, results in histories.items()
    }
    return Verdict(
        f"How often the free energy of the mean of {histories[_PAPERS].attrs['trajectories']:,} trajectories rises",
        "; ".join(f"{label} {share:.0%}" for label, share in rises.items()),
        rises[_MEAN_FIELD] == 0,
        "never in the mean field, and briefly with noise",
        rises[_MEAN_FIELD] == 0 < rises[_PAPERS],
    )


def examine(evidence: Evidence) -> Iterator[Verdict]:
    files = {label: evidence.results[name] for label, name in _NAMES.items()}
    exact = {sample: _exact(files[_OURS].case, files[_OURS]["time"][sample]) for sample in (15, -1)}
    _draw(evidence, files, exact)
    mean, covariance = exact[-1]
    spread = np.sqrt(covariance.diagonal())

    def judge(label: str, allowance: float) -> tuple[str, bool]:
        results = files[label]
        ours = (results["density_mean"][-1], results["density_mean_error"][-1]), spread_of(results)
        misses = [
            relative_distance(value, truth) for (value, _), truth in zip(ours, (mean, spread), strict=True)
        ]
        agrees = all(
            within_errors(*one, truth, allowance) for one, truth in zip(ours, (mean, spread), strict=True)
        )
        return f"{misses[0]:.1%} from exact in the mean, {misses[1]:.1%} in the standard deviation", agrees

    yield Verdict("Particles", *judge(PARTICLES, 0.0))
    yield Verdict(f"Our default, allowed {_GRID_ALLOWANCE:.0%} for the grid", *judge(_OURS, _GRID_ALLOWANCE))
    measured, agrees = judge(_PAPERS, _ADEQUATE)
    yield Verdict(
        "The paper's scheme", measured, None, "it matches particles, with a slightly low deviation", agrees
    )
    profile = files[_MEAN_FIELD]["density_mean"][-1]
    miss = relative_distance(profile, mean)
    yield Verdict(
        "The mean field",
        f"{miss:.1%} from exact in the mean",
        miss < _GRID_ALLOWANCE,
        "it has the mean of particles",
        miss < _ADEQUATE,
    )

    def beside(matrix: np.ndarray) -> float:
        return float(np.mean(matrix.diagonal(1) / np.sqrt(matrix.diagonal()[1:] * matrix.diagonal()[:-1])))

    found = {label: beside(files[label]["density_covariance"][-1]) for label in (_PAPERS, _OURS, PARTICLES)}
    yield Verdict(
        "Correlation of neighbouring cells",
        "; ".join(f"{label} {value:.3f}" for label, value in (found | {"exact": beside(covariance)}).items()),
        claim="its scheme has that of particles",
        paper=abs(found[_PAPERS] - beside(covariance)) < _ADEQUATE,
    )
    yield _rises_of_energy(evidence, files[_MEAN_FIELD])
