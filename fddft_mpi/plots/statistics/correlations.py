"""Correlations in the stationary state."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.plots.lines import BANDS, SETTLED, Drawing, draw, finish, look, overlay, tint
from fddft_mpi.plots.run import MOST_POINTS, Run
from fddft_mpi.plots.style import COLOURS, MARKERS, panels


def _along_axis(run: Run, index: Any) -> tuple[Any, ...]:
    return tuple(index if axis == run.axis else 0 for axis in range(run.grid.axes))


def _in_space(panel: Any, run: Run, runs: Sequence[Run]) -> None:
    cells = run.grid.shape[run.axis]
    count = min(cells // 2 + 1 if run.grid.periodic[run.axis] else cells, MOST_POINTS)
    line, separations = _along_axis(run, slice(count)), run.grid.spacing[run.axis] * np.arange(count)
    draw(panel, separations, *run.estimate("spatial_correlation", *line), **look(run, runs))
    theories, colour = run.theories(), tint(run, runs)
    overlay(
        panel, separations, theories, lambda one: one.spatial_correlation(), lambda cells: cells[line], colour
    )
    names = " or ".join(sorted({AXES[run.axis] for run in runs}))
    panel.set(xlabel=f"separation along {names}", ylabel="covariance of the density")


def _in_time(panel: Any, run: Run, runs: Sequence[Run]) -> None:
    lags = run.read("lag")
    draw(panel, lags, *run.estimate("time_correlation"), **look(run, runs))
    overlay(panel, lags, run.theories(), lambda theory: theory.time_correlation(lags), tint=tint(run, runs))
    panel.set(xlabel="lag", ylabel="time correlation")


def _has_lags(run: Run) -> bool:
    return (
        run.noisy and "time_correlation" in run and bool(np.isfinite(run.read("time_correlation")[1:]).any())
    )


def _has_separations(run: Run, runs: Sequence[Run]) -> bool:
    """Both orders of two species have the same, so the first stands for them."""
    earlier = (one.names for one in runs[: runs.index(run)] if one.results is run.results)
    return (
        bool(run.noisy and run.wide_axes and "spatial_correlation" in run) and run.names[::-1] not in earlier
    )


def _order(run: Run) -> str:
    return " The first species of a pair is taken a lag later than the second." * run.is_unlike


def correlations(runs: Sequence[Run]) -> Iterator[Drawing]:
    kinds = {
        _in_space: [run for run in runs if _has_separations(run, runs)],
        _in_time: list(filter(_has_lags, runs)),
    }
    kinds = {drawer: chosen for drawer, chosen in kinds.items() if chosen}
    if not kinds:
        return
    figure, axes = panels(len(kinds))
    for panel, (drawer, chosen) in zip(axes, kinds.items(), strict=True):
        for run in chosen:
            drawer(panel, run, runs)
    yield (
        "correlations",
        f"Stationary correlations, averaged over the cells.{_order(runs[0])} {BANDS} {SETTLED}",
        finish(figure, "x" if runs[0].is_unlike else "xy"),
    )


def mode_relaxation(run: Run) -> Iterator[Drawing]:
    if not (run.wide_axes and _has_lags(run)):
        return
    (figure, (panel,)), lags = panels(), run.read("lag")

    def draw_mode(mode: int, colour: str, marker: str) -> None:
        index, k = _along_axis(run, mode), abs(run.grid.wavenumbers()[run.axis][mode])
        value, error = run.estimate("intermediate_scattering", slice(None), *index)
        size = value[0]
        if run.pair and run.is_unlike:
            size = np.sqrt(
                np.prod([run.view(one).read("intermediate_scattering", 0, *index) for one in run.pair])
            )
        draw(panel, lags, value / size, error / size, color=colour, marker=marker, label=f"k = {k:.3g}")
        overlay(
            panel,
            lags,
            run.theories(),
            lambda one: [None if (c := one.mode_correlation(lag)) is None else c[index] for lag in lags],
        )

    modes = [mode for mode in (1, 2, 4, 8) if mode <= run.grid.shape[run.axis] // 2]
    for mode, colour, marker in zip(modes, COLOURS, MARKERS, strict=False):
        draw_mode(mode, colour, marker)
    panel.set(xlabel="lag", ylabel="F(k, lag) / " + ("√(S(k) S′(k))" if run.is_unlike else "S(k)"))
    caption = f"The intermediate scattering function of long waves along {AXES[run.axis]}.{_order(run)}"
    caption += " S and S′ are their own structure factors." * run.is_unlike
    yield (
        "scattering",
        f"{caption} Bands are two standard errors of F.",
        finish(figure, "x" if run.is_unlike else "xy"),
    )
