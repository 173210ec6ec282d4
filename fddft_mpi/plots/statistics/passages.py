"""How long trajectories wait for their first passage."""

from collections.abc import Iterator, Sequence

import numpy as np

from fddft_mpi.plots.lines import BANDS, Drawing, finish, look, tint
from fddft_mpi.plots.run import MOST_POINTS, Run, spread
from fddft_mpi.plots.style import THEORY, panels


def _steps(arrivals: np.ndarray, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the share that is still waiting from each on."""
    passed = np.sort(arrivals[~np.isnan(arrivals)])
    until = passed[-1] if len(passed) == len(arrivals) else end
    times = np.r_[0.0, passed[spread(len(passed), MOST_POINTS)], until]
    return times, 1 - np.asarray(np.searchsorted(passed, times, "right")) / len(arrivals)


def survival(runs: Sequence[Run]) -> Iterator[Drawing]:
    waits = {run: run.read("first_passage_time") for run in runs if "first_passage_time" in run}
    if not waits:
        return
    any_passed = any(np.isfinite(arrivals).any() for arrivals in waits.values())
    (figure, axes), fewest = panels(1 + any_passed), 1.0
    for run, arrivals in waits.items():
        times, waiting = _steps(arrivals, run.settings.time.end)
        fewest = min(fewest, max(waiting[-1], 1 / len(arrivals)))
        error = np.sqrt(waiting * (1 - waiting) / len(arrivals))
        low, high = (waiting - 2 * error).clip(0), (waiting + 2 * error).clip(max=1)
        style = look(run, runs, f"{np.count_nonzero(~np.isnan(arrivals))} of {len(arrivals)} passed")
        mean, smooth = float(run.read("mean_first_passage_time")), np.linspace(0, times[-1], 100)
        for panel in axes:
            panel.step(times, waiting, where="post", markevery=0.2, **style)
            panel.fill_between(times, low, high, step="post", color=run.colour, alpha=0.25, linewidth=0)
            if mean > 0:
                dashed = THEORY | {"color": tint(run, runs), "gid": "theory"}
                panel.plot(smooth, np.exp(-smooth / mean), label="exponential with the same mean", **dashed)
            panel.set(xlabel="time t", ylabel="share still waiting")
    axes[0].set_ylim(0, 1.05)
    caption = "Survival until the first passage."
    if any_passed:
        axes[1].set(ylim=(min(fewest / 2, 0.09), 1.2), yscale="log")
        caption += " The wait for a rare event is exponential: a straight line on the right."
    yield "survival", f"{caption} {BANDS}", finish(figure)
