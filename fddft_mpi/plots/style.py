"""The look that all figures share. Figures are made without pyplot, so they need no screen and leave no state."""

import contextlib
import textwrap
from collections.abc import Iterator
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
MARKERS = "os^vD<>"
THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0, "marker": ""}

_SETTINGS: dict[Any, Any] = {
    "axes.formatter.limits": (-4, 4),
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "image.cmap": "viridis",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "savefig.dpi": 110,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw and save within this. The user's own matplotlibrc plays no part."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


def panels(columns: int = 1, rows: int = 1, **shared: Any) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(0.6 + 3.7 * columns, 3.1 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def band(axes: Any, x: Any, value: Any, error: Any, **line: Any) -> None:
    """A line, with two standard errors shaded on each side."""
    (drawn,) = axes.plot(x, value, **line)
    axes.fill_between(
        x, value - 2 * error, value + 2 * error, color=drawn.get_color(), alpha=0.25, linewidth=0
    )


def literal(text: str) -> str:
    """A user's text, which matplotlib will neither read as mathematics nor leave out of a legend."""
    shown = "".join(letter if letter.isprintable() else "\N{REPLACEMENT CHARACTER}" for letter in text)
    shown = "\n".join(textwrap.wrap(shown, 48)).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{shown}" if shown.startswith("_") else shown
