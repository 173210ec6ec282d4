"""Several phase diagrams on the same axes."""

import itertools
from collections.abc import Iterator, Mapping

from fddft_mpi.plots.lines import Drawing
from fddft_mpi.plots.phases import draw_diagram
from fddft_mpi.plots.style import COLOURS, literal, panels
from fddft_mpi.storage.results import Results


def figures(diagrams: Mapping[str, Results]) -> Iterator[Drawing]:
    figure, (panel,) = panels()
    figure.set_figwidth(6.4)
    for (name, results), colour in zip(diagrams.items(), itertools.cycle(COLOURS)):
        draw_diagram(panel, results, colour, literal(name))
    figure.legend(loc="outside right upper")
    yield "phase-diagrams", "Binodals (solid), spinodals (dashed) and critical points.", figure
