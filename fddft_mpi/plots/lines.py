"""Draws estimates and theories as lines, and the legend below them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fddft_mpi.plots.run import Run
from fddft_mpi.plots.style import MARKERS, THEORY, band
from fddft_mpi.theory.prediction import Prediction

Drawing = tuple[str, str, Figure | bytes]  # name, caption, and a figure or a GIF
BANDS = "Bands are two standard errors."
SETTLED = "Any theory is that of the settled state, which a run may not have reached."
_VISIBLE = 0.003  # a second theory is drawn if it differs from the first by this share
_FAR_APART = 30


def look(run: Run, runs: Sequence[Run], detail: str = "") -> dict[str, Any]:
    """The colour, marker and label of a run's line."""
    label = ", ".join(filter(None, [run.label if len(runs) > 1 or run.pair else "", detail]))
    return {"color": run.colour, "marker": run.marker, "label": label or "simulated"}


def look_at(run: Run, sample: int) -> dict[str, Any]:
    """The same for one of a run's snapshots, from light to dark."""
    order = run.snapshots.index(sample)
    shade = matplotlib.colormaps["viridis"](0.25 * (len(run.snapshots) - 1 - order) + 0.08)
    return {"color": shade, "marker": MARKERS[order], "label": f"t = {run.times[sample]:.6g}"}


def draw(axes: Any, x: np.ndarray, value: np.ndarray, error: Any = 0.0, **style: Any) -> None:
    error = np.nan_to_num(error)
    if len(x) == 1:  # a band would have no width
        axes.vlines(x, value - 2 * error, value + 2 * error, color=style["color"], alpha=0.4, linewidth=4)
    band(axes, x, value, error, markevery=1 if len(x) <= 48 else len(x) // 12, markersize=3, **style)


def overlay(
    axes: Any,
    x: np.ndarray,
    theories: Iterable[Prediction],
    ask: Callable[[Prediction], Any],
    part: Callable[[np.ndarray], np.ndarray] = np.asarray,
    tint: Any = "black",
    suffix: str = "",
) -> bool:
    """Draws `part` of each answer that the theories have, and says whether there was one."""
    drawn: list[np.ndarray] = []
    for theory in theories:
        answer = ask(theory)
        if answer is None or (isinstance(answer, list) and any(item is None for item in answer)):
            continue
        values = part(np.asarray(answer))
        if not drawn or np.abs(values - drawn[0]).max() > _VISIBLE * np.abs(drawn[0]).max():
            style = THEORY | {
                "color": 0.5 * np.array(to_rgb(tint)),
                "linestyle": ":" if drawn else "--",
                "marker": "_" if len(x) == 1 else "",
            }
            axes.plot(x, values, label=theory.label + suffix, gid="theory", markersize=14, zorder=3, **style)
            drawn.append(values)
    return bool(drawn)


def tint(run: Run, runs: Sequence[Run]) -> str:
    return run.colour if len(runs) > 1 else "black"


def _values(axes: Any, name: str) -> list[np.ndarray]:
    """The finite x or y of each line."""
    lines = [np.asarray(getattr(line, f"get_{name}data")(), float) for line in axes.lines]
    return [values[np.isfinite(values)] for values in lines]


def logarithmic(axes: Any, name: str = "y") -> None:
    """Down to the lines' lowest value that is more than rounding. Linear near zero, if that must be shown."""
    lines = _values(axes, name)
    values = np.concatenate(lines)
    reaches = [np.abs(line).max() for line in lines if line.any()]
    shown = values[values > 1e-9 * max(reaches)]
    if values.min() < -1e-9 * max(reaches) or (name == "x" and len(shown) < len(values)):
        getattr(axes, f"set_{name}scale")("symlog", linthresh=10 ** math.floor(math.log10(min(reaches) / 3)))
    else:
        getattr(axes, f"set_{name}lim")(shown.min() / 1.5, shown.max() * 1.5)
        getattr(axes, f"set_{name}scale")("log", nonpositive="clip")


def _fit_scales(axes: Any, names: str) -> None:
    """Logarithmic where lines differ widely in reach; and no zooming in on rounding errors."""
    low, high = axes.dataLim.intervaly
    if axes.get_autoscaley_on() and math.isfinite(low) and high and high - low < 1e-9 * abs(high):
        axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))
    for name in names if axes.get_autoscaley_on() else names.replace("y", ""):
        reaches = [np.abs(values).max() for values in _values(axes, name) if values.any()]
        if reaches and max(reaches) > _FAR_APART * min(reaches) > 1e-9 * max(reaches):
            logarithmic(axes, name)


def finish(figure: Figure, scaled: str = "xy") -> Figure:
    """Fits the `scaled` axes, and puts one legend for all panels below them, where it hides nothing."""
    estimates, theories = {}, {}
    for axes in figure.axes:
        if axes.lines:
            _fit_scales(axes, scaled)
        for line in axes.lines:
            label = str(line.get_label())
            if line.get_gid() == "theory":
                theories[label] = Line2D([], [], color="black", linewidth=1, linestyle=line.get_linestyle())
            elif not label.startswith("_"):
                estimates[label] = line
    figure.set_figwidth(max(figure.get_figwidth(), 5.0))
    entries, (width, height) = estimates | theories, figure.get_size_inches()
    if entries and list(entries) != ["simulated"]:
        inches = [0.6 + 0.06 * max(map(len, label.split("\n"))) for label in entries]
        columns = len(entries) if sum(inches) < width else max(1, int(width / max(inches)))
        rows = math.ceil(len(entries) / columns) * max(label.count("\n") + 1 for label in entries)
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
        figure.set_size_inches(width, height + 0.18 * rows)
    return figure
