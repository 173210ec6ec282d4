"""Fields as colours: against space and time, on planes through the box, and between cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from fddft_mpi.keys import AXES
from fddft_mpi.plots.lines import Drawing
from fddft_mpi.plots.run import Run, spread, thinned
from fddft_mpi.plots.style import panels

MOST_PIXELS = 512
_MOST_TIMES = 256


@dataclass(frozen=True)
class Layer:
    """A variable with the axes time and space."""

    label: str
    variable: str
    colours: str = "viridis"
    lead: tuple[int, ...] = ()

    def read(self, run: Run, *index: Any) -> np.ndarray:
        values = run.read(self.variable, *self.lead, *index)
        return np.sqrt(values) if self.variable.endswith("_variance") else values


def kept_layer(run: Run) -> Layer | None:
    if "trajectory_density" not in run:
        return None
    return Layer(f"ρ of trajectory {run.read('trajectory', 0)}", "trajectory_density", lead=(0,))


def _layers(run: Run) -> list[Layer]:
    layers = [Layer("mean density ⟨ρ⟩", "density_mean")]
    if any(map(run.fluctuates, run.snapshots)):
        layers += [
            Layer("standard deviation of ρ", "density_variance", "magma"),
            *filter(None, [kept_layer(run)]),
        ]
    return layers


def finite_range(arrays: Sequence[np.ndarray]) -> tuple[float, float]:
    """Limits for a colour scale, which do not magnify rounding errors."""
    values = np.concatenate([array[np.isfinite(array)] for array in arrays])
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if high - low > 1e-9 * abs(high):
        return low, high
    return (low - 0.05 * abs(low), high + 0.05 * abs(high)) if high else (0.0, 1.0)


def edges(run: Run, axes: Sequence[int]) -> list[float]:
    grid = run.grid
    return [grid.centres[axis][-end] + (end - 0.5) * grid.spacing[axis] for axis in axes for end in (0, 1)]


def paint(panel: Any, values: np.ndarray, extent: Sequence[float], **scale: Any) -> Any:
    """The first index runs across. Lengths are to scale, unless that would leave a sliver."""
    ratio = (extent[3] - extent[2]) / (extent[1] - extent[0])
    aspect = "equal" if 0.25 <= ratio <= 4 else "auto"
    return panel.imshow(
        values.T, origin="lower", extent=extent, aspect=aspect, interpolation="nearest", **scale
    )


def _space_time(run: Run, layers: Sequence[Layer]) -> Figure:
    figure, axes = panels(len(layers))
    samples, line = spread(len(run.times), _MOST_TIMES), run.through_middle([run.axis], MOST_PIXELS)
    times = run.times[samples]
    between = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
    for panel, layer in zip(axes, layers, strict=True):
        values = layer.read(run, samples, *line)
        (low, high), (left, right) = finite_range([values]), edges(run, [run.axis])
        x = np.linspace(left, right, values.shape[1] + 1)
        mesh = panel.pcolormesh(x, between, values, cmap=layer.colours, vmin=low, vmax=high)
        figure.colorbar(mesh, ax=panel, label=layer.label)
        panel.set(xlabel=AXES[run.axis], ylabel="time t")
    return figure


def _slices(run: Run, layers: Sequence[Layer]) -> Figure:
    """A row for each layer. The columns are times in 2D, and the three planes at the last time in 3D."""
    if len(run.wide_axes) == 2:
        cuts = [(sample, run.wide_axes) for sample in run.snapshots]
    else:
        cuts = [(run.last, plane) for plane in ([0, 1], [0, 2], [1, 2])]
    figure, axes = panels(len(cuts), len(layers))
    tallest = max(np.divide(*np.diff(edges(run, plane))[::-2]) for _, plane in cuts)
    figure.set_size_inches(1.2 + 2.4 * len(cuts), (0.7 + 1.9 * np.clip(tallest, 0.5, 1.3)) * len(layers))
    for row, layer in enumerate(layers):
        in_row = axes[row * len(cuts) :][: len(cuts)]
        fields = [layer.read(run, sample, *run.through_middle(plane, MOST_PIXELS)) for sample, plane in cuts]
        low, high = finite_range(fields)
        for panel, values, (sample, plane) in zip(in_row, fields, cuts, strict=True):
            image = paint(panel, values, edges(run, plane), cmap=layer.colours, vmin=low, vmax=high)
            title = ", ".join(filter(None, [f"t = {run.times[sample]:.6g}", run.place(plane)]))
            panel.set(xlabel=AXES[plane[0]], ylabel=AXES[plane[1]], title=title if row == 0 else "")
        figure.colorbar(image, ax=in_row, label=layer.label, pad=0.02, aspect=14)
    return figure


def field_map(run: Run, layers: Sequence[Layer]) -> Figure | None:
    if len(run.wide_axes) > 1:
        return _slices(run, layers)
    return _space_time(run, layers) if run.wide_axes and run.last else None


def density_maps(run: Run) -> Iterator[Drawing]:
    if figure := field_map(run, _layers(run)):
        name, caption = [
            ("space-time", "The density against position and time."),
            ("slices", "The density as time goes on. Each row has one colour scale."),
            ("slices", "The density at the last sample, on the three planes through the middle of the box."),
        ][len(run.wide_axes) - 1]
        yield name, caption, figure


def covariance(run: Run) -> Iterator[Drawing]:
    sample = int(np.count_nonzero(run.counts > 1)) - 1
    if not ("density_covariance" in run and run.wide_axes and run.fluctuates(sample)):
        return
    cells = thinned(run.grid.cells, MOST_PIXELS)
    values = run.read("density_covariance", sample, cells, cells)
    np.fill_diagonal(values, np.nan)
    figure, (panel,) = panels()
    reach = max(map(abs, finite_range([values])))
    colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.6")
    in_line = len(run.wide_axes) == 1
    extent = edges(run, [run.axis]) if in_line else [-0.5, run.grid.cells - 0.5]
    image = paint(panel, values, extent * 2, cmap=colours, vmin=-reach, vmax=reach)
    figure.colorbar(image, ax=panel, label="covariance of the density")
    name = AXES[run.axis] if in_line else "cell"
    panel.set(xlabel=name, ylabel=f"{name}′", title=f"t = {run.times[sample]:.6g}")
    caption = "The covariance of two cells. The variances (grey) would swamp the scale."
    if run.is_unlike:
        caption = f"The covariance of {run.names[0]} at {name} with {run.names[1]} at {name}′."
        caption += " That within a cell is left out (grey)."
    yield "covariance", caption, figure
