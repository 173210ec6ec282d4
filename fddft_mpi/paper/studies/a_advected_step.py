"""A step carried by a uniform force, and the structure factor, as the hybrid flux's threshold changes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fddft_mpi.case.loading import load_case
from fddft_mpi.engines.registry import FIELDS, PARTICLES
from fddft_mpi.paper.drawing import PARTICLE_LOOK, look, points, relative_distance, spread_of
from fddft_mpi.paper.evidence import PAPER_SCHEME, Evidence, Run, Verdict, within_errors
from fddft_mpi.paper.uniform_gas import CELLS, DENSITY, PHASES, deviation, gas, run_name
from fddft_mpi.plots.style import THEORY, panels
from fddft_mpi.storage.results import Results
from fddft_mpi.theory.predictions import predictions

TITLE = "The advected step and the hybrid threshold"
_UPWIND, _CHOSEN, _CENTRAL, _OURS = (
    "k = 0 (upwind)",
    "k = 3 (the paper's choice)",
    "k = ∞ (central)",
    "our default",
)
_THRESHOLDS = {_CHOSEN: 3.0, _UPWIND: 0.0, "k = 1": 1.0, _CENTRAL: math.inf}
_HYBRIDS = {label: PAPER_SCHEME | {"scheme.threshold": k} for label, k in _THRESHOLDS.items()}
_SCHEMES: dict[str, dict[str, Any]] = {_OURS: {}, **_HYBRIDS}
_LOW, _HIGH = 1.0, 2.0
# The paper gives only the force. Its usual cells make the Péclet number 5, at which the central flux oscillates.
_STEP = {
    "grid": {"cells": CELLS, "length": 2000.0},
    "fluid": {"force": -0.1},
    "initial": {"density": f"where(abs(x - 1200) < 400, {_HIGH}, {_LOW})"},
    "time": {"end": 3000.0, "step": 10.0, "sample_every": 300.0},
}


def _white(label: str) -> dict[str, Any]:
    return _SCHEMES[label] | {"scheme.noise": "face"}


def runs(quick: bool) -> dict[str, Run]:
    step = load_case(_STEP).replace({"ensemble.trajectories": 512 if quick else 4096})
    wanted = {"step-particles": Run(step, PARTICLES)}
    for label, scheme in _SCHEMES.items():
        wanted[f"step-{_THRESHOLDS.get(label, 'default')}"] = Run(step.replace(scheme))
        for changes in (scheme, _white(label)) if scheme else (scheme,):
            wanted[run_name(changes, "threshold")] = Run(
                gas(changes, 64 if quick else 256, 400 if quick else 2000)
            )
    return wanted


def _draw(
    evidence: Evidence, steps: dict[str, Results], white: dict[str, Results], particles: Results
) -> None:
    coloured = {label: evidence.results[run_name(scheme, "threshold")] for label, scheme in _SCHEMES.items()}
    x = particles["x"]
    figure, (mean, spread, *structures) = panels(2, 2)
    mean.plot(
        x, particles["density_mean"][0], drawstyle="steps-mid", color="0.7", linewidth=0.8, label="start"
    )
    for place, (label, results) in enumerate(steps.items()):
        style = look(place, label) | {"markersize": 2.5, "linewidth": 0.8}
        mean.plot(x, results["density_mean"][-1], **style)
        spread.plot(x, spread_of(results)[0], **style)
        for panel, files in zip(structures, (coloured, coloured | white), strict=True):
            structure = (
                files[label][f"stationary_structure_factor{end}"][1:] / DENSITY for end in ("", "_error")
            )
            points(panel, PHASES, *structure, linestyle="-", **style)
    mean.plot(x, particles["density_mean"][-1], linestyle="", **PARTICLE_LOOK)
    spread.plot(x, spread_of(particles)[0], linestyle="", **PARTICLE_LOOK)
    mean.set(xlabel="x", ylabel="mean density")
    spread.set(xlabel="x", ylabel="standard deviation")
    for panel, title in zip(structures, ("with the paper's linear noise", "with face noise"), strict=True):
        panel.axhline(1, **THEORY)
        panel.set(title=title, xlabel="wavenumber × Δx", ylabel="S / ρ of the uniform gas")
    figure.legend(*mean.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    caption = "A step that a force has carried six cells to the left, at a cell Péclet number of 5; and S(k)."
    evidence.save(figure, "advected-step", caption)


def examine(evidence: Evidence) -> Iterator[Verdict]:
    steps = {label: evidence.results[f"step-{_THRESHOLDS.get(label, 'default')}"] for label in _SCHEMES}
    white = {label: evidence.results[run_name(_white(label), "threshold")] for label in _THRESHOLDS}
    particles = evidence.results["step-particles"]
    _draw(evidence, steps, white, particles)

    def overshoot(label: str) -> float:
        profile, error = steps[label]["density_mean"][-1], steps[label]["density_mean_error"][-1]
        beyond = np.maximum(profile - _HIGH, _LOW - profile) - 3 * error
        return max(float(beyond.max()), 0.0) / (_HIGH - _LOW)

    def misses(label: str) -> str:
        in_mean = relative_distance(steps[label]["density_mean"][-1], particles["density_mean"][-1])
        in_spread = relative_distance(spread_of(steps[label])[0], spread_of(particles)[0])
        return f"{in_mean:.1%} from particles in the mean, {in_spread:.0%} in the standard deviation"

    order = _CENTRAL, _CHOSEN, _UPWIND, _OURS
    yield Verdict(
        "Overshoot beyond three standard errors, as a share of the step",
        "; ".join(f"{label.split(' (')[0]}: {overshoot(label):.1%}" for label in order),
        claim="the central flux oscillates, and a lower threshold cures it",
        paper=overshoot(_CENTRAL) > overshoot(_CHOSEN) >= overshoot(_UPWIND),
    )
    ratios = {label: deviation(results) for label, results in white.items()}
    damped = not within_errors(
        ratios[_UPWIND][0], np.hypot(ratios[_UPWIND][1], ratios[_CENTRAL][1]), ratios[_CENTRAL][0]
    )
    yield Verdict(
        "Standard deviation at rest over the exact one, with face noise",
        "; ".join(f"{label.split(' (')[0]}: {ratios[label][0]:.3f}" for label in order[:3]),
        claim="upwinding damps fluctuations, and k = 3 damps them less",
        paper=damped and ratios[_UPWIND][0] < min(ratios[_CENTRAL][0], ratios[_CHOSEN][0]),
    )
    yield Verdict("The step by the paper's scheme", misses(_CHOSEN))
    ours = steps[_OURS]
    end = ours.case.time.end
    hopping = predictions(ours.case.settings, FIELDS, [end])[0]
    truths = {"density_mean": hopping.mean(end), "density_variance": hopping.variance(end)}
    exact = all(
        within_errors(ours[name][-1], ours[f"{name}_error"][-1], truth) for name, truth in truths.items()
    )
    yield Verdict("The step by our default; theory is particles that hop on this grid", misses(_OURS), exact)
