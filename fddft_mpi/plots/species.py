"""Draws the figures of a single fluid for a mixture, through views of its species and of their pairs."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from fddft_mpi.case.mixtures.faults import is_reciprocal
from fddft_mpi.plots.lines import Drawing
from fddft_mpi.plots.run import Run

OfOne = Callable[[Run], Iterator[Drawing]]
OfSeveral = Callable[[Sequence[Run]], Iterator[Drawing]]
Views = Callable[[Run], list[Run]]

_MOST_PAIRED = 4  # species; more would bury the report in pairs


def species(run: Run) -> list[Run]:
    return run.by_species


def pairs(run: Run) -> list[Run]:
    """Each species, and then each two."""
    paired = range(len(run.species) if len(run.species) <= _MOST_PAIRED else 0)
    return run.by_species + [run.view(*pair) for pair in itertools.combinations(paired, 2)]


def _orders_differ(view: Run, reverse: Run) -> bool:
    """They cannot in equilibrium."""
    if "time_correlation" not in view:
        return False
    (one, error), (other, other_error) = (run.estimate("time_correlation") for run in (view, reverse))
    return not is_reciprocal(view.settings) or bool(
        (np.abs(one - other) > 3 * np.hypot(error, other_error)).any()
    )


def ordered_pairs(run: Run) -> list[Run]:
    """With the reverse of a pair too, where it matters which species is taken later."""
    views = []
    for view in pairs(run):
        views.append(view)
        if view.pair and view.is_unlike and _orders_differ(view, reverse := run.view(*view.pair[::-1])):
            views.append(reverse)
    return views


def _titled(drawings: Iterable[Drawing], view: Run) -> Iterator[Drawing]:
    for name, caption, figure in drawings:
        if view.pair and isinstance(figure, Figure):
            figure.suptitle(view.title, fontsize=10)
        yield "-".join([name, *view.names]), f"{view.title}. {caption}" if view.pair else caption, figure


def each(views: Views, figures: OfOne) -> OfOne:
    """A figure for each view."""

    def of_run(run: Run) -> Iterator[Drawing]:
        for view in views(run):
            yield from _titled(figures(view), view)

    return of_run


def _side_by_side(views: list[Run], figures: OfSeveral) -> Iterator[Drawing]:
    """Of one mixture. What is between species may be small or negative, so it has axes of its own."""
    for number, view in enumerate(views):
        view.number, view.label = number, "–".join(view.names)
    yield from figures([view for view in views if not view.is_unlike])
    if unlike := [view for view in views if view.is_unlike]:
        for name, caption, figure in figures(unlike):
            yield f"{name}-between", f"Between species. {caption}", figure


def together(views: Views, figures: OfSeveral) -> OfSeveral:
    """The views of one run share a figure. Several runs share one for each view."""

    def of_runs(runs: Sequence[Run]) -> Iterator[Drawing]:
        if not any(run.species for run in runs):
            yield from figures(runs)
        elif len(runs) == 1:
            yield from _side_by_side(views(runs[0]), figures)
        else:
            yield from _compared(runs, views, figures)

    return of_runs


def _compared(runs: Sequence[Run], views: Views, figures: OfSeveral) -> Iterator[Drawing]:
    """Species are matched by name, since files may list them in another order. A single fluid joins each."""
    wanted: dict[tuple[str, ...], Run] = {}
    for run in runs:
        own = {view.names: view for view in views(run) if view.pair}
        wanted |= {
            names: view for names, view in own.items() if names[::-1] not in wanted or names[::-1] in own
        }
    for names, view in wanted.items():
        having = [
            run.view(*map(run.species.index, names)) if run.species else run
            for run in runs
            if set(names) <= set(run.species) or not (run.species or view.is_unlike)
        ]
        yield from _titled(figures(having), view)
