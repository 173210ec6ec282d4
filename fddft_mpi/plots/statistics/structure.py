"""The structure factor."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from fddft_mpi.domain.shells import Shells
from fddft_mpi.keys import AXES
from fddft_mpi.plots.lines import BANDS, Drawing, draw, finish, logarithmic, look, look_at, overlay, tint
from fddft_mpi.plots.run import MOST_POINTS, Run, samples_to_compare
from fddft_mpi.plots.statistics.maps import finite_range, paint
from fddft_mpi.plots.style import panels
from fddft_mpi.theory.prediction import STATIONARY

_PEAKED = 30  # a peak this far above the median calls for a logarithmic scale


def _draw_spectrum(panel: Any, run: Run, sample: int | None, colour: str, **style: Any) -> None:
    """At a sample, or else the stationary one."""
    shells, t = Shells(run.grid), STATIONARY if sample is None else run.times[sample]
    if sample is None:
        value, error = run.estimate("stationary_structure_factor")
        value, error = shells.average(value), shells.error(error)
    elif "structure_factor_radial" in run:
        value, error = run.estimate("structure_factor_radial", sample)
    else:
        value, error = run.estimate("structure_factor", sample, slice(1, None))
    # Every long wave is kept: that is where peaks are.
    shown = np.unique(np.geomspace(1, len(value), MOST_POINTS).round().astype(int)) - 1
    shown = shown if len(value) > MOST_POINTS else np.arange(len(value))
    k = shells.wavenumbers[shown]
    draw(panel, k, value[shown], error[shown], **style)
    theories = run.theories(t)
    overlay(
        panel, k, theories, lambda one: one.structure_factor(t), lambda s: shells.average(s)[shown], colour
    )
    panel.set(xlabel="wavenumber k", ylabel="structure factor S(k)")
    if run.is_unlike:  # which may have either sign
        return
    if value.max() > _PEAKED * np.median(value) > 0 or not panel.get_autoscaley_on():
        logarithmic(panel)


def _caption(text: str, runs: Sequence[Run]) -> str:
    if any(run.grid.axes > 1 for run in runs):
        text += ", averaged over shells of |k|"
    ideal = (
        "Independent species have S = 0." if runs[0].is_unlike else "A uniform ideal gas settles at S = ρ."
    )
    return f"{text}. {ideal} {BANDS}"


def _scaled(run: Run) -> str:
    return "x" if run.is_unlike else "xy"


def _draw_plane(panel: Any, run: Run) -> None:
    """The longest waves along the first two wide axes."""
    plane, grid = run.wide_axes[:2], run.grid
    index = tuple(slice(None) if axis in plane else 0 for axis in range(grid.axes))
    values, (rows, columns) = run.read("structure_factor", run.last, *index), (grid.shape[a] for a in plane)
    i, j = (np.arange(-(half := min(cells // 2, 256)), half + 1) for cells in (rows, columns))
    whole = values[(i[:, None] * np.where(j < 0, -1, 1)) % rows, np.abs(j)]  # S(−k) = S(k)
    whole[len(i) // 2, len(j) // 2] = np.nan
    steps = [2 * np.pi / (grid.shape[axis] * grid.spacing[axis]) for axis in plane]
    extent = [sign * step * len(n) / 2 for step, n in zip(steps, (i, j), strict=True) for sign in (-1, 1)]
    low, high = finite_range([whole])
    peaked = high > _PEAKED * np.median(whole[~np.isnan(whole)]) > 0 if np.isfinite(whole).any() else False
    scale: dict[str, Any] = (
        {"norm": LogNorm(max(low, 1e-6 * high), high)} if peaked else {"vmin": low, "vmax": high}
    )
    if run.is_unlike:
        scale = {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    panel.figure.colorbar(paint(panel, whole, extent, **scale), ax=panel, label="S(k)")
    panel.set(
        xlabel=f"$k_{AXES[plane[0]]}$", ylabel=f"$k_{AXES[plane[1]]}$", title=f"t = {run.times[-1]:.6g}"
    )


def structure_in_time(run: Run) -> Iterator[Drawing]:
    samples = list(filter(run.fluctuates, run.snapshots))
    if not (samples and run.wide_axes):
        return
    with_plane = len(run.wide_axes) > 1 and run.fluctuates(run.last)
    figure, axes = panels(1 + with_plane)
    for sample in samples:
        _draw_spectrum(axes[0], run, sample, "black", **look_at(run, sample))
    if with_plane:
        _draw_plane(axes[1], run)
    yield "structure-factor-in-time", _caption("S(k) as time goes on", [run]), finish(figure, _scaled(run))


def structure_factor(runs: Sequence[Run]) -> Iterator[Drawing]:
    samples: dict[Run, int | None] = {}
    for run, sample in zip(runs, samples_to_compare(runs), strict=True):
        if run.wide_axes and run.noisy and "stationary_structure_factor" in run:
            samples[run] = None
        elif run.wide_axes and (len(runs) > 1 or run.pair) and run.fluctuates(sample):
            samples[run] = sample
    if not samples:
        return
    figure, (panel,) = panels()
    for run, chosen in samples.items():
        when = "stationary" if chosen is None else f"t = {run.times[chosen]:.6g}"
        _draw_spectrum(panel, run, chosen, tint(run, runs), **look(run, runs, when))
    yield (
        "structure-factor",
        _caption("The structure factor", list(samples)),
        finish(figure, _scaled(runs[0])),
    )
