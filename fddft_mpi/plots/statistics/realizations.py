"""What a run has kept of single trajectories, and how its own observables are spread over them."""

from collections.abc import Iterator, Sequence

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.plots.lines import BANDS, Drawing, draw, finish, look, look_at
from fddft_mpi.plots.run import MOST_POINTS, Run, spread
from fddft_mpi.plots.statistics.maps import MOST_PIXELS, edges, finite_range, paint
from fddft_mpi.plots.style import COLOURS, literal, panels

_SHOWN = 4  # trajectories


def _first_few(run: Run) -> list[tuple[int, str]]:
    return [(row, f"trajectory {index}") for row, index in enumerate(run.read("realization", slice(_SHOWN)))]


def final_densities(run: Run) -> Iterator[Drawing]:
    if not ("final_density" in run and run.wide_axes and run.fluctuates(run.last)):
        return
    shown, plane = _first_few(run), run.wide_axes[:2]
    if len(plane) == 1:
        figure, (panel,) = panels()
        for (row, label), colour in zip(shown, COLOURS, strict=False):
            panel.plot(run.positions, run.read("final_density", row, *run.line), color=colour, label=label)
        panel.set(xlabel=AXES[run.axis], ylabel="density ρ at the end")
        finish(figure, "")
    else:
        figure, axes = panels(len(shown))
        figure.set_size_inches(1.2 + 2.4 * len(shown), 2.7)
        fields = [run.read("final_density", row, *run.through_middle(plane, MOST_PIXELS)) for row, _ in shown]
        low, high = finite_range(fields)
        for panel, values, (_, label) in zip(axes, fields, shown, strict=True):
            image = paint(panel, values, edges(run, plane), vmin=low, vmax=high)
            title = ", ".join(filter(None, [label, run.place(plane)]))
            panel.set(xlabel=AXES[plane[0]], ylabel=AXES[plane[1]], title=title)
        figure.colorbar(image, ax=axes, label="density ρ at the end", pad=0.02, aspect=14)
    yield "final", "Where the first trajectories ended.", figure


def kept_values(run: Run) -> Iterator[Drawing]:
    for name in (name for name in run.settings.observables if f"{name}_values" in run):
        (figure, (panel,)), samples = panels(), spread(len(run.times), MOST_POINTS)
        for (row, label), colour in zip(_first_few(run), COLOURS, strict=False):
            values = run.read(f"{name}_values", row, samples)
            panel.plot(run.times[samples], values, color=colour, label=label, linewidth=0.9)
        panel.set(xlabel="time t", ylabel=literal(name))
        yield f"values-{name}", f"The observable {name} in the first trajectories.", finish(figure, "")


def histograms(run: Run) -> Iterator[Drawing]:
    for name, keys in run.settings.observables.items():
        if not keys.histogram:
            continue
        (figure, (panel,)), missed = panels(), 0.0
        for sample in [one for one in run.snapshots if run.fluctuates(one)] or [run.last]:
            shares = run.read(f"{name}_histogram", sample) / run.counts[sample]
            error = np.sqrt(shares * (1 - shares) / run.counts[sample])
            draw(panel, keys.histogram.centres, shares, error, **look_at(run, sample))
            missed = max(missed, 1 - float(shares.sum()))
        panel.set(xlabel=literal(name), ylabel="share of the trajectories in a bin")
        beyond = f" Up to {100 * missed:.3g}% of them lie beyond the bins." * (missed > 1e-12)
        yield (
            f"histogram-{name}",
            f"How {name} is spread over the trajectories.{beyond} {BANDS}",
            finish(figure, ""),
        )


def density_distribution(run: Run) -> Iterator[Drawing]:
    if "density_distribution" not in run:
        return
    figure, (panel,) = panels()
    for sample in run.snapshots[1:] or run.snapshots:  # a uniform start would dwarf the rest
        draw(panel, run.read("rho"), *run.estimate("density_distribution", sample), **look_at(run, sample))
    panel.set(xlabel="density ρ", ylabel="share of the cells in a bin")
    caption = "How the density is spread over the cells. Phases that coexist give two peaks."
    yield "distribution", f"{caption} {BANDS}", finish(figure, "")


def own_correlations(runs: Sequence[Run]) -> Iterator[Drawing]:
    for name in sorted({name for run in runs for name in run.settings.observables}):
        variable = f"{name}_correlation"
        having = [
            run for run in runs if variable in run and run.noisy and np.isfinite(run.read(variable)).any()
        ]
        if not having:
            continue
        figure, (panel,) = panels()
        for run in having:
            draw(panel, run.read("lag"), *run.estimate(variable), **look(run, runs))
        subject = f"the current of {name}" if having[0].settings.observables[name].through else name
        panel.set(xlabel="lag", ylabel=f"covariance of {literal(subject)}")
        yield (
            f"correlation-{name}",
            f"The covariance of {subject} with itself, a lag later. {BANDS}",
            finish(figure, ""),
        )
