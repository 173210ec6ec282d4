"""The standard deviation of the uniform gas as the step grows."""

import itertools
from collections.abc import Iterator

import numpy as np

from fddft_mpi.paper.drawing import look, points
from fddft_mpi.paper.evidence import Evidence, Run, Verdict, within_errors
from fddft_mpi.paper.uniform_gas import (
    INTEGRATORS,
    NOISES,
    PAPERS,
    PARTICLES_PER_CELL,
    deviation,
    gas,
    predicted_deviation,
    run_name,
)
from fddft_mpi.plots.style import THEORY, panels

TITLE = "The size of the step"
_SCHEMES = {label: scheme for label, scheme in INTEGRATORS.items() if "Milstein" not in label} | {
    "the paper's scheme": NOISES[PAPERS]
}
_EXPLICIT_LIMIT = 0.5
_UNHALVED = 0.3  # up to this step hardly any fails, so the linear analysis holds


def _steps(quick: bool) -> np.ndarray:
    return np.array([0.1, 0.3, 1.0] if quick else [0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.48, 0.7, 1.0, 2.0])


def runs(quick: bool) -> dict[str, Run]:
    return {
        run_name(scheme, "step", step): Run(
            gas(scheme, 32 if quick else 64, 400 if quick else 1200, step=float(step))
        )
        for scheme in _SCHEMES.values()
        for step in _steps(quick)
    }


def examine(evidence: Evidence) -> Iterator[Verdict]:
    steps, misses = _steps(evidence.quick), {}
    figure, (left, right) = panels(2)
    for place, (label, changes) in enumerate(_SCHEMES.items()):
        files = [evidence.results[run_name(changes, "step", step)] for step in steps]
        ratio, error = np.transpose(list(map(deviation, files)))
        scheme, time = files[0].case.scheme, files[0].case.time
        assert time.step
        smooth = np.geomspace(steps[0], steps[-1] if scheme.theta else 0.97 * _EXPLICIT_LIMIT, 40)
        style = look(place, label)
        points(left, steps, ratio, error, **style)
        analysis = [predicted_deviation(gas(changes, 1, 100, step=float(step))) for step in smooth]
        left.plot(smooth, analysis, color=style["color"], linewidth=0.6)
        taken = files[0].attrs["trajectories"] * time.end / time.step
        right.plot(steps, [file.attrs["halvings"] / taken for file in files], linewidth=0.7, **style)

        held = steps <= (np.inf if scheme.theta else _UNHALVED)
        predicted = [predicted_deviation(file.case) for file in itertools.compress(files, held)]
        allowance = 0.5 / PARTICLES_PER_CELL * (scheme.integrator == "rk2")  # its noise is not linear
        misses[label] = np.abs(ratio - 1)
        shown = np.isin(steps, (0.1, _UNHALVED, 1.0))
        measured = (
            f"{', '.join(f'{one:.3f}' for one in ratio[shown])} of the exact one at h/Δx² = 0.1, 0.3, 1"
        )
        yield Verdict(label, measured, within_errors(ratio[held], error[held], predicted, allowance))
    left.axhline(1, **THEORY)
    left.set(ylabel="standard deviation / exact", ylim=(0.5, 2.2))
    right.set(ylabel="halvings for each step")
    for panel in (left, right):
        panel.axvline(_EXPLICIT_LIMIT, color="0.8", linewidth=0.8, zorder=0)
        panel.set(xscale="log", xlabel="step / Δx²")
    right.legend()
    caption = (
        "The standard deviation at 25 particles a cell, with the bridge; thin lines are the linear analysis. "
        "Beyond the explicit limit (grey), halving failed steps keeps a run alive but not right."
    )
    evidence.save(figure, "step-size", caption)

    eulers = {label: miss for label, miss in misses.items() if "Euler" in label}
    best = min(misses, key=lambda label: misses[label][-1])
    measured = f"{best}, off by {misses[best][-1]:.1%} at h/Δx² = {steps[-1]:g}"
    yield Verdict("Best at long steps", measured, None, "the semi-implicit scheme", "½" in best)
    at = int(np.flatnonzero(steps == _UNHALVED)[0])
    ours, theirs = misses["Runge–Kutta"][at], [miss[at] for label, miss in eulers.items() if "½" not in label]
    measured = (
        f"off by {ours:.1%} at h/Δx² = {_UNHALVED}; explicit Euler {theirs[0]:.1%}, implicit {theirs[1]:.1%}"
    )
    yield Verdict(
        "Runge–Kutta against Euler", measured, None, "it holds up better than either", ours < min(theirs)
    )
