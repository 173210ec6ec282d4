"""What `rare` found: the passages, sample paths, the top of the barrier, and times against barriers."""

from collections.abc import Iterator, Sequence

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.plots.lines import BANDS, Drawing, draw, finish
from fddft_mpi.plots.run import Run, thinned
from fddft_mpi.plots.style import THEORY, panels

_BARS = "Bars are two standard errors."
_MOST_LINES = 16
_FAINT = {"color": "0.7", "linewidth": 0.6}


def _mean_time(run: Run) -> tuple[float, float]:
    name = "mean_first_passage_time"
    mean, error = run.estimate(name) if name in run else (np.nan, np.nan)
    return float(mean), float(error)


def passage_probability(run: Run) -> Iterator[Drawing]:
    shown = thinned(len(run.times))
    times, (passed, error) = run.times[shown], run.estimate("passage_probability", shown)
    if not passed.any():
        return
    figure, (panel,) = panels()
    for number, own in enumerate(run.read("repeat_passage_probability", slice(_MOST_LINES), shown)):
        panel.plot(times, own, label="single repeats" if number == 0 else "_nolegend_", **_FAINT)
    draw(panel, times, passed, error, color=run.colour, label="mean")
    if np.isfinite(rate := float(run.read("passage_rate"))):
        late = times >= run.results.attrs["rate_from"]
        since = -np.expm1(-rate * (times[late] - times[late][:1]))
        steady = passed[late][:1] + (1 - passed[late][:1]) * since
        panel.plot(times[late], steady, label="steady rate", gid="theory", **THEORY)
    panel.set(xlabel="time t", ylabel="chance of a passage so far")
    caption = f"Passages in time. The dashed line spans the times that give the rate, and should fit. {BANDS}"
    yield "passage-probability", caption, finish(figure, scaled="")


def paths(run: Run) -> Iterator[Drawing]:
    if "path" not in run:
        return
    figure, (lines, picture) = panels(2)
    first = slice(_MOST_LINES)
    departures, arrivals = run.read("path_departure", first), run.read("path_arrival", first)
    for number, progress in enumerate(run.read("path_progress", first)):
        way = run.times >= departures[number]
        style = _FAINT if number else {"color": run.colour, "zorder": 3}
        lines.plot(run.times[way] - arrivals[number], progress[way], **style)
    lines.set(xlabel="time from the passage", ylabel=run.results.attrs["progress_variable"])
    start, stop = np.searchsorted(run.times, [departures[0], arrivals[0]])
    way = slice(start, stop + 1, thinned(stop + 1 - start).step)
    density = run.read("path_density", 0, way, *run.line)
    mesh = picture.pcolormesh(run.times[way] - arrivals[0], run.positions, density.T, shading="nearest")
    figure.colorbar(mesh, label="density ρ")
    picture.set(xlabel="time from the passage", ylabel=AXES[run.axis], title=run.place([run.axis]))
    yield (
        "paths",
        "Sample paths from when they last left the basin, and the density along the coloured one.",
        figure,
    )


def barrier_top(run: Run) -> Iterator[Drawing]:
    if "committor" not in run:
        return
    figure, (chance, *others) = panels(1 + ("barrier_density" in run))
    committor, error = run.estimate("committor")
    chance.errorbar(run.read("level"), committor, 2 * error, color=run.colour, marker="o")
    chance.axhline(0.5, **_FAINT)
    chance.set(xlabel=run.results.attrs["progress_variable"], ylabel="committor", ylim=(-0.05, 1.05))
    caption = "The share of fresh runs from the sample paths that arrive before they fall back."
    for profile in others:
        chance.axvline(float(run.read("barrier_level")), **_FAINT)
        density, error = run.estimate("barrier_density", *run.line)
        draw(
            profile, run.positions, density, error, color=run.colour, marker="o", label="mean at committor ½"
        )
        if "nucleus_density" in run:
            saddle = run.read("nucleus_density", *run.line)
            profile.plot(run.positions, saddle, label="critical nucleus", gid="theory", **THEORY)
        profile.set(xlabel=AXES[run.axis], ylabel="density ρ", title=run.place([run.axis]))
        caption += " On the right, the mean density where that share is one half."
    yield "barrier-top", f"{caption} Bars and bands are two standard errors.", finish(figure, scaled="")


def compared_times(runs: Sequence[Run]) -> Iterator[Drawing]:
    timed = [run for run in runs if _mean_time(run)[0] > 0]
    if len(timed) < 2:
        return
    figure, (panel,) = panels()
    figure.set_figwidth(5.6)
    means, errors = np.transpose([_mean_time(run) for run in timed])
    for row, run in enumerate(timed):
        panel.errorbar(means[row], row, xerr=2 * errors[row], color=run.colour, marker=run.marker)
    panel.set_yticks(range(len(timed)), [run.label for run in timed])
    panel.set(xlabel="mean first-passage time", ylim=(len(timed) - 0.5, -0.5))
    panel.set_xscale("log" if means.max() > 10 * means.min() else "linear")
    yield "mean-times", f"Mean first-passage times. {_BARS}", figure


def time_against_barrier(runs: Sequence[Run]) -> Iterator[Drawing]:
    timed = [run for run in runs if "nucleation_barrier" in run and min(_mean_time(run)) > 0]
    heights = np.array(
        [run.read("nucleation_barrier") / float(run.settings.fluid.temperature) for run in timed]
    )
    if len(timed) < 2 or np.ptp(heights) < 1:
        return
    means, errors = np.transpose([_mean_time(run) for run in timed])
    logs, spreads = np.log(means), errors / means
    (slope, offset), covariance = np.polyfit(heights, logs, 1, w=1 / spreads, cov="unscaled")
    figure, (whole, prefactor) = panels(2)
    fit, ends = (
        f"slope {slope:.3f} ± {np.sqrt(covariance[0, 0]):.2g}",
        np.array([heights.min(), heights.max()]),
    )
    for panel, less, label in [(whole, 0, "ln(mean time)"), (prefactor, 1, "ln(mean time) − barrier / T")]:
        panel.errorbar(heights, logs - less * heights, 2 * spreads, marker="o", linestyle="")
        panel.plot(ends, offset + (slope - less) * ends, label=fit, gid="theory", **THEORY)
        panel.set(xlabel="barrier / T", ylabel=label)
    caption = f"Arrhenius's law gives a slope of one, which would be level on the right. {_BARS}"
    yield "time-against-barrier", caption, finish(figure, scaled="")
