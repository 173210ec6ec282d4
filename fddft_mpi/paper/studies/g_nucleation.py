"""Nucleation of the Lennard-Jones vapour, by our default scheme and by the paper's."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fddft_mpi.paper import condensation
from fddft_mpi.paper.condensation import NUCLEATED, SUPERSATURATIONS, Estimate, model_at, nucleus_at, vapour
from fddft_mpi.paper.evidence import PAPER_RULES, PAPER_SCHEME, Evidence, Run, Verdict, within_errors

if TYPE_CHECKING:
    from fddft_mpi.storage.results import Results

TITLE = "Nucleation"
_SCHEMES: dict[str, dict[str, Any]] = {"default": {}, "paper": PAPER_SCHEME}
_NAMES = {"mean-field": "mean field", "default": "our default", "paper": "the paper's scheme"}
_ENDS = {False: (1.2e5, 2e4, 6e3), True: (9e3, 4.5e3, 3e3)}  # by `quick`, for each supersaturation
_MIDDLE = SUPERSATURATIONS[1]
_NUDGES = {"below": 0.95, "above": 1.05}  # times the critical nucleus's excess density
# The paper allows that the prefactor is only roughly constant, so a slope may miss −1 by this much.
_PREFACTOR_DRIFT = 0.25
# The variants differ only as their names say. A coloured noise cannot be tested between steps.
_COMMON = PAPER_RULES | {"scheme.integrator": "heun", "statistics.first_passage.between_steps": False}
# The first is what the others are compared with, and a quick study takes the first four.
_VARIANTS: dict[str, dict[str, Any]] = {
    "exponential, whole particles": {"scheme.positivity": "whole-particles"},
    "exponential, bridge": {},
    "exponential, limit": {"scheme.positivity": "limit"},
    "central, bridge": {"scheme.flux": "central"},
    "exponential, signed": {"scheme.positivity": "signed"},
    "exponential, limit, quarter step": {"scheme.positivity": "limit", "time.step": 0.025},
    "central, limit": {"scheme.flux": "central", "scheme.positivity": "limit"},
    "hybrid, bridge": {"scheme.flux": "hybrid"},
    "upwind, bridge": {"scheme.flux": "upwind"},
    "upwind, cfl, upwind noise": {
        "scheme.flux": "upwind",
        "scheme.noise": "upwind",
        "scheme.positivity": "cfl",
    },
    "hybrid, bridge, linear noise, rk2": PAPER_SCHEME,
}


def _wait_name(variant: str) -> str:
    return "wait-" + variant.replace(",", "").replace(" ", "-")


def runs(quick: bool) -> dict[str, Run]:
    found, still = {}, {"scheme.noise": "none", "ensemble.trajectories": 1, "output.keep_trajectories": 1}
    for s, end in zip(SUPERSATURATIONS, _ENDS[quick], strict=True):
        span = {"time.end": end, "time.sample_every": end / (150 if quick else 600)}
        # A uniform start is at rest exactly, and would stay even if it were unstable.
        ripple = {"initial.density": f"{model_at(s).initial[0]:.6g}*(1 + 0.2*cos(pi*(x - 16)/8))"}
        found[f"nucleation-mean-field-{s}"] = Run(vapour(s, span | still | ripple))
        count = 16 if quick or s < _MIDDLE else 64  # the longest wait takes most of the time
        for name, scheme in _SCHEMES.items():
            kept = {"ensemble.trajectories": count, "output.keep_trajectories": count}
            found[f"nucleation-{name}-{s}"] = Run(vapour(s, span | kept | scheme))
    nucleus = nucleus_at(_MIDDLE)
    for name, factor in _NUDGES.items():
        start = (nucleus.metastable + factor * (nucleus.density - nucleus.metastable)).round(4)
        found[f"nucleus-{name}"] = Run(vapour(_MIDDLE, still | {"initial.density": start, "time.end": 5e3}))
    for seed, (variant, changes) in enumerate(list(_VARIANTS.items())[: 4 if quick else None]):
        waiting = {
            "ensemble": {"trajectories": 16 if quick else 128, "seed": seed},
            "time": {"end": 3e3 if quick else 1e4, "sample_every": 500.0},
            "statistics.first_passage.stop": True,
            "output.keep_trajectories": 0,
        }
        found[_wait_name(variant)] = Run(vapour(_MIDDLE, waiting | _COMMON | changes), may_blow_up=True)
    return found


def _wait(results: "Results") -> Estimate:
    return Estimate(*(float(results[f"mean_first_passage_time{suffix}"]) for suffix in ("", "_error")))


def _rates(series: list["Results"]) -> dict[str, list[Estimate]]:
    histories = [(results["time"], results["trajectory_density"].mean(axis=2)) for results in series]
    return {
        "growth rate of the ensemble": [condensation.ensemble_growth_rate(*one) for one in histories],
        "growth rate of one trajectory": [condensation.growth_rate(*one) for one in histories],
        "1 / waiting time": [Estimate(1 / wait, error / wait**2) for wait, error in map(_wait, series)],
    }


def _mean_field_verdicts(evidence: Evidence, series: list["Results"]) -> Iterator[Verdict]:
    def left(results: "Results", s: float) -> float:
        return float(np.abs(results["density_mean"][-1] / model_at(s).initial - 1).max())

    most = max(map(left, series, SUPERSATURATIONS))
    stays = most < 1e-3 and not any(results.attrs["passages"] for results in series)
    measured = f"a ripple of 20% decays to {most:.0e} or less at every s"
    yield Verdict("Mean field", measured, stays, "it stays a vapour", stays)
    below, above = (evidence.results[f"nucleus-{name}"] for name in _NUDGES)
    ends = [results["density_mean"][-1].mean() for results in (below, above)]
    yield Verdict(
        f"Critical nucleus, s = {_MIDDLE}",
        "in the mean field, 95% of it ends at the mean density {:.3f} and 105% at {:.3f}".format(*ends),
        bool(left(below, _MIDDLE) < 1e-3 and ends[1] > NUCLEATED),
    )


def _order_verdict(name: str, series: list["Results"]) -> Verdict:
    waits, counts = list(map(_wait, series)), [results.attrs["passages"] for results in series]
    measured = "; ".join(
        f"s = {s}: {wait} ({count} of {results.attrs['trajectories']}, N_c = {results.attrs['particles_per_cell']:.1f})"
        for s, wait, count, results in zip(SUPERSATURATIONS, waits, counts, series, strict=True)
    )
    ordered = all(counts) and waits[0].value > waits[1].value > waits[2].value
    # Coloured noise has no right answer to be held to, and a run too short for any passage decides nothing.
    theory, paper = (ordered, ordered) if name == "default" else (None, ordered if all(counts) else None)
    return Verdict(
        f"Waiting time, {_NAMES[name]}", measured, theory, "all nucleate, sooner at higher s", paper
    )


def _path_verdicts(name: str, series: list["Results"]) -> Iterator[Verdict]:
    """At the highest supersaturation, where the trajectories have had the time to fill the box."""
    from fddft_mpi.theory.grand_potential import GrandPotential

    s, densities = SUPERSATURATIONS[-1], series[-1]["trajectory_density"]
    model, count = model_at(s), len(densities)
    omega = GrandPotential(model, float(model.bulk.chemical_potential(model.initial[0])))
    liquid, filled = model.bulk.density_at(omega.mu, dense=True), densities[:, -1].mean(axis=1) > 0.55
    if filled.sum() > 1:
        inner = densities[filled, -1, 3:-3].mean(axis=1)
        plateau = Estimate(inner.mean(), inner.std(ddof=1) / np.sqrt(len(inner)))
        yield Verdict(
            f"Final density, s = {s}, {_NAMES[name]}",
            f"{plateau} away from the ends of {filled.sum()} filled boxes; the bulk liquid has {liquid:.3f}",
            claim="it is the bulk liquid's (taken as within 5%)",
            paper=within_errors(*plateau, liquid, allowance=0.05),
        )
    changes = (
        np.array([[omega(row[at]) - omega(row[0]) for row in densities] for at in (1, -1)])
        / model.temperature
    )
    rise, fall = (Estimate(values.mean(), values.std(ddof=1) / np.sqrt(count)) for values in changes)
    yield Verdict(
        f"Free energy, s = {s}, {_NAMES[name]}",
        f"Ω/T changes by {rise} at once and by {fall} in the end. The barrier is only "
        f"{condensation.barriers()[-1]:.2f}; equipartition gives {model.grid.cells / 2:g}",
        claim="it rises slightly, then falls to the liquid's",
        paper=bool(rise.value > 3 * rise.error and fall.value < -3 * fall.error),
    )


def _arrhenius_verdicts(name: str, rates: dict[str, list[Estimate]]) -> Iterator[Verdict]:
    for subject, estimates in rates.items():
        slope = condensation.arrhenius_slope(estimates)
        measured, agrees = f"its logarithm has the slope {slope} against ΔΩ/T", None
        if not np.isfinite(slope.value):
            measured = "too few trajectories got that far"
        elif abs(slope.value + 1) <= _PREFACTOR_DRIFT:
            agrees = True
        elif within_errors(*slope, -1.0, allowance=_PREFACTOR_DRIFT):
            measured += ", too uncertain to decide"
        else:
            agrees = False
        claim = f"rates go as exp(−ΔΩ/T) (taken as a slope within {_PREFACTOR_DRIFT} of −1)"
        yield Verdict(f"Arrhenius law, {_NAMES[name]}: {subject}", measured, None, claim, agrees)


def _variant_verdicts(evidence: Evidence) -> Iterator[Verdict]:
    from fddft_mpi.paper.condensation_figures import waiting_times

    asked = list(_VARIANTS)[: 4 if evidence.quick else None]
    done = {
        name: evidence.results[_wait_name(name)] for name in asked if _wait_name(name) in evidence.results
    }
    waits = {name: _wait(results) for name, results in done.items()}
    first = next(iter(done.values()))
    caption = (
        f"The waiting time at s = {_MIDDLE} and N_c = {first.attrs['particles_per_cell']:.1f}, by flux and positivity "
        f"rule, with two standard errors. Each has {first.attrs['trajectories']} trajectories of its own. "
        "All have reservoirs at the ghost cells and test the passage after each step, which is Heun's unless named."
    )
    evidence.save(waiting_times(waits), "g-waiting-times", caption)
    reference, base = next(iter(waits.items()))
    for name in asked:
        measured = "a trajectory blew up"
        if wait := waits.get(name):
            measured = f"{wait} ({done[name].attrs['passages']} of {done[name].attrs['trajectories']})"
            ratio = wait.value / base.value
            error = ratio * np.hypot(wait.error / wait.value, base.error / base.value)
            measured += f", {Estimate(ratio, error)} times the first" * (name != reference)
        yield Verdict(f"Waiting time, s = {_MIDDLE}: {name}", measured)


def examine(evidence: Evidence) -> Iterator[Verdict]:
    from fddft_mpi.paper import condensation_figures as figures

    series = {name: [evidence.results[f"nucleation-{name}-{s}"] for s in SUPERSATURATIONS] for name in _NAMES}
    rates = {name: _rates(series[name]) for name in _SCHEMES}
    crowding = ", ".join(f"{results.attrs['particles_per_cell']:.1f}" for results in series["default"])
    caption = (
        "The vapour at T = 0.8 between two reservoirs, in 16 cells of 2σ with a cross-section of 20σ², so that "
        f"N_c = {crowding}. Each noisy panel shows the trajectory with the median wait among those that nucleated. "
        "Our default has its reservoirs at the sides, and the paper's scheme half a cell further out."
    )
    evidence.save(
        figures.trajectories({_NAMES[name]: series[name] for name in _NAMES}), "g-trajectories", caption
    )
    caption = (
        "Means over the trajectories, with two standard errors on the density and the bulk liquid dashed, and rates "
        f"against the barrier of the critical nucleus. The waiting time is that until the mean density is {NUCLEATED}."
    )
    rows = {_NAMES[name]: (series[name], rates[name]) for name in _SCHEMES}
    evidence.save(figures.kinetics(rows), "g-kinetics", caption)
    yield from _mean_field_verdicts(evidence, series["mean-field"])
    for name in _SCHEMES:
        yield _order_verdict(name, series[name])
        yield from _path_verdicts(name, series[name])
        yield from _arrhenius_verdicts(name, rates[name])
    yield from _variant_verdicts(evidence)
