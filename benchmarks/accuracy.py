"""Time to an answer whose expected relative L¹ error, bias and noise together, is 1%."""

import math

import numpy as np
from scipy import optimize, stats

import fddft_mpi as fd
from benchmarks.timing import Run, one_core, sized, spread, stacked, timed_run, warm_up
from tests.support.exact import brownian_particles

GOAL = 0.01
_ROUNDS = 3
_PAPER = {"scheme.flux": "hybrid", "scheme.noise": "linear", "scheme.integrator": "rk2"}
# name: (changes to the preset, options of the run, trajectories in a round)
_CONTENDERS = {
    "the paper's scheme": (_PAPER, {}, 1024),
    "ours, bridge": ({}, {}, 3072),
    "ours, signed": ({"scheme.positivity": "signed"}, {}, 8192),
    # A step as long as the sampling interval lets particles choose their own substeps.
    "particles": ({"time.step": 20.0}, {"source": "particles"}, 3072),
}


def bias_of(deviation: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The deviations from the truth, shrunk until their squares hold no sampling noise."""
    return deviation * math.sqrt(max(0.0, 1 - np.square(error).sum() / np.square(deviation).sum()))


def trajectories_needed(bias: np.ndarray, scatter: np.ndarray, allowed: float) -> float:
    """For Σ⟨|bias + scatter × Z/√count|⟩ to fall to `allowed`."""

    def excess(log_count: float) -> float:
        error = scatter * math.exp(-log_count / 2)
        return stats.foldnorm.mean(np.abs(bias) / error, scale=error).sum() - allowed

    return math.inf if excess(30) >= 0 else math.exp(optimize.brentq(excess, -30, 30))


def _report(
    name: str, values: np.ndarray, errors: np.ndarray, truth: np.ndarray, run: Run, each: int
) -> None:
    """`values` and `errors` are [round][cell], from `each` trajectories a round."""
    scatter = np.sqrt(np.square(errors).mean(axis=0) * each)
    error = scatter / math.sqrt(each * _ROUNDS)
    bias = bias_of(values.mean(axis=0) - truth, error)
    needed = trajectories_needed(bias, scatter, GOAL * truth.sum())
    # The uncertainty of the bias, from repeats with made-up noise.
    repeats = bias + error * np.random.default_rng(0).standard_normal((200, len(bias)))
    doubt = np.std([np.abs(bias_of(repeat, error)).sum() for repeat in repeats]) / truth.sum()
    total = np.abs(bias).sum() / truth.sum()
    answer = "never" if total - 2 * doubt > GOAL else "perhaps never"
    if needed < math.inf:
        answer = f"{spread(needed * run.seconds / each)} s, for {needed:,.0f} trajectories"
    print(f"    {name:<20}{answer}; bias {total:.2%} ± {doubt:.2%}")


@one_core()
def time_to_one_percent() -> None:
    """the double-well preset at its end, against the Fokker–Planck equation; times are scaled from longer runs"""
    preset = fd.load_case("double-well")
    mean, variance = brownian_particles(
        lambda x: 5 * ((x / 100) ** 4 - (x / 100) ** 2), -100, 100, 40, 5, 2000
    )
    runs: dict[str, list[Run]] = {name: [] for name in _CONTENDERS}
    for changes, options, _ in _CONTENDERS.values():
        warm_up(preset.replace(changes), **options)
    for turn in range(_ROUNDS):
        for name, (changes, options, count) in _CONTENDERS.items():
            ensemble = {"ensemble.trajectories": sized(count, count // 16), "ensemble.seed": turn}
            runs[name].append(timed_run(preset.replace(changes | ensemble), **options))
    for name, (_, _, count) in _CONTENDERS.items():
        run, each = stacked(runs[name]), sized(count, count // 16)
        print(f"  {name}: {_ROUNDS} runs of {each:,} trajectories, {spread(run.seconds)} s each")
        _report("mean", run.mean, run.mean_error, mean, run, each)
        width = np.sqrt(run.variance.mean(axis=0, keepdims=True))
        _report("standard deviation", width, run.variance_error / (2 * width), np.sqrt(variance), run, each)
