"""The mean current: along a line through the box, and as arrows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.plots.lines import BANDS, Drawing, draw, finish, look, look_at
from fddft_mpi.plots.run import Run, samples_to_compare, thinned
from fddft_mpi.plots.statistics.maps import MOST_PIXELS, edges, finite_range, paint
from fddft_mpi.plots.style import panels

_MOST_ARROWS = 20  # along a side
_MOST_SAMPLES = 64  # in their average


def _has_currents(run: Run) -> bool:
    return "current_x_mean" in run and run.last > 0


def _draw_component(panel: Any, run: Run, component: int, sample: int, **style: Any) -> None:
    """Along the run's own axis. A component across it is taken on the faces nearest the middle."""
    line, name, positions = list(run.line), AXES[component], run.positions
    if component == run.axis:
        line[component] = thinned(run.grid.shape[component] + 1)
        positions = run.read(f"{name}_face", line[component])
    draw(panel, positions, *run.estimate(f"current_{name}_mean", sample, *line), **style)
    panel.set(xlabel=AXES[run.axis], ylabel=f"mean current along {name}")


def current_profiles(run: Run) -> Iterator[Drawing]:
    if not _has_currents(run):
        return
    figure, axes = panels(run.grid.axes)
    for component, panel in enumerate(axes):
        for sample in filter(None, run.snapshots):
            _draw_component(panel, run, component, sample, **look_at(run, sample))
    caption = "Particles for each area and time, averaged since the sample before"
    yield "currents", f"{caption}, along a line through the box. {BANDS}", finish(figure, "")


def compared_currents(runs: Sequence[Run]) -> Iterator[Drawing]:
    having = list(filter(_has_currents, runs))
    if len(having) < 2:
        return
    figure, (panel,) = panels()
    for run, sample in zip(having, samples_to_compare(having), strict=True):
        _draw_component(panel, run, run.axis, sample, **look(run, runs, f"t = {run.times[sample]:.6g}"))
    yield "currents", f"The mean current, averaged since the sample before. {BANDS}", finish(figure, "")


def _in_blocks(values: np.ndarray) -> np.ndarray:
    """The means over as many blocks as there are arrows."""
    for axis, size in enumerate(values.shape):
        starts = np.arange(size)[thinned(size, _MOST_ARROWS)]
        widths = np.diff(starts, append=size).reshape(-1, *[1] * (values.ndim - axis - 1))
        values = np.add.reduceat(values, starts, axis) / widths
    return values


def current_arrows(run: Run) -> Iterator[Drawing]:
    if not (_has_currents(run) and len(run.wide_axes) > 1):
        return
    plane, first = run.wide_axes[:2], max(run.last // 2 + 1, run.last + 1 - _MOST_SAMPLES)
    cut, weights = run.through_middle(plane, max(run.grid.shape)), np.diff(run.times[first - 1 :])
    arrows = []
    for place, axis in enumerate(plane):
        index = [slice(None) if one == axis else part for one, part in enumerate(cut)]
        pieces = (
            run.read(f"current_{AXES[axis]}_mean", sample, *index) for sample in range(first, run.last + 1)
        )
        faces = np.moveaxis(sum(map(np.multiply, pieces, weights / weights.sum()), np.zeros(())), place, 0)
        arrows.append(_in_blocks(np.moveaxis(faces[1:] + faces[:-1], 0, place) / 2).T)
    figure, (panel,) = panels()
    density = run.read("density_mean", run.last, *run.through_middle(plane, MOST_PIXELS))
    low, high = finite_range([density])
    image = paint(panel, density, edges(run, plane), cmap="Blues", vmin=low, vmax=high + 0.4 * (high - low))
    figure.colorbar(image, ax=panel, label="mean density ⟨ρ⟩ at the end")
    if longest := float(np.hypot(*arrows).max()):
        centres = (_in_blocks(run.grid.centres[axis]) for axis in plane)
        panel.quiver(
            *centres, *arrows, pivot="middle", scale=longest * max(arrows[0].shape), scale_units="width"
        )
    panel.set(xlabel=AXES[plane[0]], ylabel=AXES[plane[1]], title=run.place(plane))
    caption = f"The mean current from t = {run.times[first - 1]:.6g} on. The longest arrow stands for {longest:.3g}."
    yield "current-arrows", caption, figure
