"""What the studies' figures have in common."""

from typing import Any

import numpy as np

from fddft_mpi.plots.style import COLOURS, MARKERS

PARTICLE_LOOK: dict[str, Any] = {"color": "black", "marker": "x", "label": "particles"}


def look(place: int, label: str | None = None) -> dict[str, Any]:
    """Beyond the palette, markers are hollow."""
    colour = COLOURS[place % len(COLOURS)]
    face = colour if place < len(COLOURS) else "none"
    return {"color": colour, "marker": MARKERS[place % len(MARKERS)], "markerfacecolor": face, "label": label}


def points(axes: Any, x: Any, value: Any, error: Any, **style: Any) -> None:
    """With bars of two standard errors."""
    axes.errorbar(x, value, 2 * np.asarray(error), **{"linestyle": "", "elinewidth": 0.7} | style)


def order_of(sizes: Any, values: Any) -> float:
    return float(np.polyfit(np.log(sizes), np.log(values), 1)[0])


def relative_distance(estimate: np.ndarray, truth: np.ndarray) -> float:
    """In the L¹ norm."""
    return float(np.abs(estimate - truth).sum() / np.abs(truth).sum())


def spread_of(results: Any, sample: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviation of each cell, and its error."""
    spread = np.sqrt(results["density_variance"][sample])
    return spread, results["density_variance_error"][sample] / (2 * spread)
