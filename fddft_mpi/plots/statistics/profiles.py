"""Moments of the density along a line through the box."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.plots.lines import BANDS, SETTLED, Drawing, draw, finish, look, look_at, overlay, tint
from fddft_mpi.plots.run import Run, samples_to_compare
from fddft_mpi.plots.style import panels
from fddft_mpi.theory.prediction import STATIONARY

_LABELS = {"mean": "mean density ⟨ρ⟩", "variance": "variance of the density"}


def position_label(runs: Sequence[Run]) -> str:
    names = {AXES[run.axis] + (f"  (at {place})" if (place := run.place([run.axis])) else "") for run in runs}
    return names.pop() if len(names) == 1 else " or ".join(sorted({AXES[run.axis] for run in runs}))


def line_caption(text: str, runs: Sequence[Run]) -> str:
    if any(len(run.wide_axes) > 1 for run in runs):
        text += ", along a line through the middle of the box"
    return f"{text}."


def _moment_panels(runs: Sequence[Run], with_variance: bool) -> tuple[Any, dict[str, Any]]:
    figure, axes = panels(1 + with_variance)
    by_moment = dict(zip(_LABELS, axes, strict=False))
    for moment, panel in by_moment.items():
        panel.set(xlabel=position_label(runs), ylabel=_LABELS[moment])
    return figure, by_moment


def _theory(panel: Any, run: Run, moment: str, t: float, **style: Any) -> bool:
    theories = run.mean_theories(t) if moment == "mean" else run.theories(t)
    return overlay(
        panel,
        run.positions,
        theories,
        lambda one: getattr(one, moment)(t),
        lambda cells: cells[run.line],
        **style,
    )


def profiles_in_time(run: Run) -> Iterator[Drawing]:
    if not run.wide_axes:
        return
    figure, axes = _moment_panels([run], any(map(run.fluctuates, run.snapshots)))
    for moment, panel in axes.items():
        known = False
        for sample in run.snapshots:
            if moment == "mean" or run.fluctuates(sample):
                estimate = run.estimate(f"density_{moment}", sample, *run.line)
                draw(panel, run.positions, *estimate, **look_at(run, sample))
                known = _theory(panel, run, moment, run.times[sample])
        if not known:
            _theory(panel, run, moment, STATIONARY, suffix=", in the long run")
    yield "profiles", f"{line_caption('The density as time goes on', [run])} {BANDS}", finish(figure, "y")


def compared_profiles(runs: Sequence[Run]) -> Iterator[Drawing]:
    if len(runs) < 2:
        return
    samples = samples_to_compare(runs)
    figure, axes = _moment_panels(runs, any(map(Run.fluctuates, runs, samples)))
    for moment, panel in axes.items():
        for run, sample in zip(runs, samples, strict=True):
            if moment == "mean" or run.fluctuates(sample):
                t, estimate = run.times[sample], run.estimate(f"density_{moment}", sample, *run.line)
                draw(panel, run.positions, *estimate, **look(run, runs, f"t = {t:.6g}"))
                _theory(panel, run, moment, t, tint=run.colour)
    when = "the latest time that the runs share, or else at the last of each"
    if runs[0].results is runs[-1].results:  # the species of one run
        when = "the last sample"
    caption = line_caption(f"The density at {when}", runs)
    yield "profiles", f"{caption} {BANDS}", finish(figure, "y")


def stationary_profiles(runs: Sequence[Run]) -> Iterator[Drawing]:
    pooled = [run for run in runs if "stationary_mean" in run]
    if not pooled:
        return
    figure, axes = _moment_panels(pooled, any(run.noisy for run in pooled))
    for moment, panel in axes.items():
        for run in (run for run in pooled if run.noisy or moment == "mean"):
            draw(panel, run.positions, *run.estimate(f"stationary_{moment}", *run.line), **look(run, runs))
            _theory(panel, run, moment, STATIONARY, tint=tint(run, runs))
    caption = line_caption("The density, pooled over the samples from time.equilibrate on", pooled)
    yield "stationary", f"{caption} {BANDS} {SETTLED}", finish(figure, "y")


def _gaussian_ranges(n: float) -> list[tuple[float, float]]:
    """The mean and the standard deviation of the skewness and of the excess kurtosis of n Gaussian values."""
    of_kurtosis = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    return [(0.0, np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))), (-6 / (n + 1), np.sqrt(of_kurtosis))]


def higher_moments(runs: Sequence[Run]) -> Iterator[Drawing]:
    chosen = zip(runs, samples_to_compare(runs), strict=True)
    samples = {run: sample for run, sample in chosen if run.fluctuates(sample) and run.counts[sample] >= 4}
    if not samples:
        return
    (figure, axes), count = panels(2), min(run.counts[sample] for run, sample in samples.items())
    names = {"density_skewness": "skewness", "density_kurtosis": "excess kurtosis"}
    for panel, name, (centre, width) in zip(axes, names, _gaussian_ranges(float(count)), strict=True):
        panel.axhspan(centre - 2 * width, centre + 2 * width, color="0.9", linewidth=0)
        for run, sample in samples.items():
            style = look(run, runs, f"t = {run.times[sample]:.6g}")
            draw(panel, run.positions, run.read(name, sample, *run.line), **style)
        if np.abs(panel.dataLim.intervaly).max() > 10:  # as in nearly empty cells, which would hide the rest
            panel.set_yscale("symlog", linthresh=1)
        panel.use_sticky_edges = False
        panel.set(xlabel=position_label(list(samples)), ylabel=f"{names[name]} of the density")
    caption = line_caption("How far the density is from Gaussian", list(samples))
    grey = f"Grey: two standard deviations about what {count} Gaussian values would give."
    yield "skewness-kurtosis", f"{caption} {grey}", finish(figure, "")
