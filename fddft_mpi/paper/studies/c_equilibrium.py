"""The ideal gas in equilibrium, by every integrator and noise and by particles."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fddft_mpi.engines.registry import FIELDS, PARTICLES
from fddft_mpi.paper.drawing import PARTICLE_LOOK, look, points
from fddft_mpi.paper.evidence import Evidence, Run, Verdict, within_errors
from fddft_mpi.paper.uniform_gas import (
    DENSITY,
    HEUN,
    INTEGRATORS,
    NOISES,
    OURS,
    PAPERS,
    PARTICLES_PER_CELL,
    PHASES,
    deviation,
    exact_variance,
    gas,
    run_name,
)
from fddft_mpi.plots.style import THEORY, panels
from fddft_mpi.storage.results import Results
from fddft_mpi.theory.prediction import STATIONARY, Prediction
from fddft_mpi.theory.predictions import predictions

TITLE = "The ideal gas in equilibrium"
_SIGNED, _HOPPING = "Heun, signed", "hopping"
_DILUTE = {
    _SIGNED: INTEGRATORS[HEUN] | {"scheme.positivity": "signed"},
    _HOPPING: {"scheme.noise": "hopping"},
}
_WITH_OUR_NOISE: dict[str, dict[str, Any]] = {OURS: {}, **INTEGRATORS}
_SCHEMES: dict[str, dict[str, Any]] = {**_WITH_OUR_NOISE, **_DILUTE, **NOISES, PARTICLES: {}}
_FAMILIES = {
    "integrators, with our flux and noise": _WITH_OUR_NOISE,
    "noises, with the paper's flux and integrator": NOISES,
}
_STEPS_A_LAG, _LAGS, _SEPARATIONS = 2, 24, 7
_NONLINEAR = 1 / PARTICLES_PER_CELL  # the size of what a linear analysis leaves out
_ADEQUATE = 0.05  # our reading of the paper's "approximates correctly"


class _Curve(NamedTuple):
    x: np.ndarray
    value: np.ndarray
    error: np.ndarray
    exact: np.ndarray
    predicted: np.ndarray  # for this scheme

    @property
    def miss(self) -> float:
        return float(np.abs(self.value - self.exact).max())

    def is_near(self, truth: np.ndarray, allowance: float) -> bool:
        return within_errors(1 + self.value - truth, self.error, 1.0, allowance)


def _counts(quick: bool, label: str) -> tuple[float, ...]:
    """Schemes that are meant for dilute gases go on below one particle a cell."""
    few = ((0.1,) if quick else (0.1, 0.2, 0.5)) if label in (OURS, *_DILUTE, PARTICLES) else ()
    return few + ((2, 10, PARTICLES_PER_CELL) if quick else (1, 2, 5, 10, PARTICLES_PER_CELL, 50))


def _name(label: str, count: float) -> str:
    return run_name(_SCHEMES[label], PARTICLES if label == PARTICLES else FIELDS, count)


def runs(quick: bool) -> dict[str, Run]:
    wanted = {}
    for label, scheme in _SCHEMES.items():
        for count in _counts(quick, label):
            if count == PARTICLES_PER_CELL:
                steps = 400 if quick else 2000
                case = gas(scheme, 128 if quick else 256, steps, samples=steps // _STEPS_A_LAG, lags=_LAGS)
            else:
                trajectories = (16 if quick else 32) * (8 if count < 1 else 1)
                case = gas(scheme, trajectories, 200 if quick else 800, count)
            wanted[_name(label, count)] = Run(case, PARTICLES) if label == PARTICLES else Run(case)
    return wanted


def _curves(results: Results) -> dict[str, _Curve]:
    settings, lags = results.case.settings, results["lag"]
    theories = predictions(settings, FIELDS, [])[0], predictions(settings, results.attrs["source"], [])[-1]

    def curve(
        x: np.ndarray, name: str, part: slice, unit: float, truth: Callable[[Prediction], Any]
    ) -> _Curve:
        series = results[name], results[f"{name}_error"], *map(truth, theories)
        return _Curve(x, *(values[part] / unit for values in series))

    dx, rest, near = PARTICLES_PER_CELL / DENSITY, slice(1, None), slice(_SEPARATIONS)
    return {
        "time": curve(lags[1:] / dx**2, "time_correlation", rest, 1, lambda one: one.time_correlation(lags)),
        "space": curve(
            np.arange(_SEPARATIONS),
            "spatial_correlation",
            near,
            exact_variance(),
            lambda one: one.spatial_correlation(),
        ),
        "structure": curve(
            PHASES, "stationary_structure_factor", rest, DENSITY, lambda one: one.structure_factor(STATIONARY)
        ),
    }


def _draw_deviations(evidence: Evidence, deviations: dict[str, np.ndarray]) -> None:
    figure, axes = panels(2, sharey=True)
    every = _counts(evidence.quick, PARTICLES)
    for panel, (title, family) in zip(axes, _FAMILIES.items(), strict=True):
        for place, label in enumerate([*family, *(_DILUTE if family is _WITH_OUR_NOISE else ())]):
            counts = _counts(evidence.quick, label)
            points(panel, counts, *deviations[label], linestyle="-", linewidth=0.7, **look(place, label))
        points(panel, every, *deviations[PARTICLES], **PARTICLE_LOOK)
        panel.axhline(1, **THEORY)
        panel.set(title=title, xscale="log", xlabel="particles a cell, $N_c$", ylim=(0.35, 1.25))
        panel.set_xticks(every, map(str, every))
        panel.set_xticks([], minor=True)
        corner = "lower right" if family is _WITH_OUR_NOISE else "upper right"
        panel.legend(ncols=2, loc=corner, fontsize=7, columnspacing=0.5, handletextpad=0.3)
    axes[0].set_ylabel("standard deviation / exact")
    caption = (
        "The standard deviation of a cell over ρ√((1 − 1/n)/N_c), on 40 cells of varying width. Our default is "
        "split-noise Heun with whole particles in thin cells. The integrators beside it use the bridge."
    )
    evidence.save(figure, "deviation", caption)


def _draw_correlations(evidence: Evidence, curves: dict[str, dict[str, _Curve]]) -> None:
    labels = {
        "time": {"xlabel": "lag / Δx²", "ylabel": "time correlation"},
        "space": {"xlabel": "separation / Δx", "ylabel": "covariance / exact variance"},
        "structure": {"xlabel": "kΔx", "ylabel": "S(k) / ρ"},
    }
    figure, axes = panels(2, 3, sharey="row")
    for column, (title, family) in enumerate(_FAMILIES.items()):
        for panel, (name, text) in zip(axes[column::2], labels.items(), strict=True):
            for place, label in enumerate([*family, PARTICLES]):
                curve, style = (
                    curves[label][name],
                    PARTICLE_LOOK if label == PARTICLES else look(place, label),
                )
                points(panel, curve.x, curve.value, curve.error, **style)
                panel.plot(curve.x, curve.predicted, color=style["color"], linewidth=0.6)
            panel.plot(curve.x, curve.exact, label="exact, on the lattice", **THEORY)
            panel.set(**text)
        axes[column].set_title(title)
        axes[column].legend()
    caption = "Correlations and S(k) at 25 particles a cell. Thin lines are each scheme's linear analysis."
    evidence.save(figure, "correlations", caption)


def _judge(label: str, curves: dict[str, _Curve]) -> Verdict:
    scheme, structure = _SCHEMES[label], curves["structure"]
    # The exponential flux is linear in the density; the hybrid flux and rk2's noise are not.
    allowance = _NONLINEAR if "rk2" in scheme.values() else 0.0
    theory = all(curve.is_near(curve.predicted, allowance) for curve in curves.values())
    measured = (
        f"variance {curves['space'].value[0]:.3f} of the exact one; S/ρ = {structure.value[-1]:.2f} at the shortest "
        f"wave; the time correlation is up to {curves['time'].miss:.3f} from the lattice's"
    )
    flat, theta = structure.is_near(structure.exact, _ADEQUATE), scheme.get("scheme.theta", 0.5)
    if label in (OURS, PARTICLES, "face") or HEUN in label:
        return Verdict(label, measured, theory)
    if label == "upwind":  # no linear analysis holds for it
        return Verdict(label, measured, None, "S(k) is clearly wrong", not flat)
    if theta == 0.5:
        return Verdict(label, measured, theory, "S(k) is flat", flat)
    wrong_way = (structure.value[-1] > 1) == (theta == 0)
    return Verdict(
        label,
        measured,
        theory,
        f"S(k) is too {'low' if theta else 'high'} at large k",
        wrong_way and not flat,
    )


def _judge_dilution(quick: bool, deviations: dict[str, np.ndarray]) -> Iterator[Verdict]:
    def listed(label: str) -> str:
        return (
            ", ".join(f"{ratio:.2f}" for ratio in deviations[label][0])
            + f" at N_c = {', '.join(map(str, _counts(quick, label)))}"
        )

    def is_right(label: str, where: np.ndarray) -> bool:
        ratio, error = deviations[label][:, where]
        return within_errors(ratio, error, 1.0, _ADEQUATE)

    many, claim = np.array(_counts(quick, PAPERS)) > 5, "right above five particles a cell, and not below"
    for subject, label in {"the paper's scheme": PAPERS, "Heun with the bridge": HEUN}.items():
        agrees = is_right(label, many) and not is_right(label, ~many)
        yield Verdict(f"Standard deviation over the exact one, {subject}", listed(label), None, claim, agrees)
    for label in (OURS, PARTICLES, _HOPPING):
        yield Verdict(
            f"The same, {label}",
            listed(label),
            within_errors(deviations[label][0], deviations[label][1], 1.0),
        )
    yield Verdict(f"The same, {_SIGNED}", listed(_SIGNED))


def examine(evidence: Evidence) -> Iterator[Verdict]:
    quick, results = evidence.quick, evidence.results
    deviations = {
        label: np.transpose([deviation(results[_name(label, count)]) for count in _counts(quick, label)])
        for label in _SCHEMES
    }
    curves = {
        label: _curves(results[_name(label, PARTICLES_PER_CELL)])
        for label in _SCHEMES
        if label not in _DILUTE
    }
    _draw_deviations(evidence, deviations)
    _draw_correlations(evidence, curves)
    yield from _judge_dilution(quick, deviations)
    yield from (_judge(label, curves[label]) for label in curves)
    particles = curves[PARTICLES]["time"].value
    gaps = {label: np.abs(curves[label]["time"].value - particles) for label in (PAPERS, OURS)}
    yield Verdict(
        "Time correlation, less that of particles, at lags of 0.2 Δx² and 4.8 Δx²",
        "; ".join(f"{label}: {gap[0]:.2f} and {gap[-1]:.2f}" for label, gap in gaps.items()),
        claim="its scheme follows particles",
        paper=gaps[PAPERS].max() < _ADEQUATE,
    )
