"""Users' own observables: numbers, fields on the grid, and other arrays."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from fddft_mpi.keys import AXES
from fddft_mpi.plots.lines import BANDS, Drawing, draw, finish, look, look_at
from fddft_mpi.plots.run import Run, thinned
from fddft_mpi.plots.statistics.histories import draw_history
from fddft_mpi.plots.statistics.maps import Layer, field_map
from fddft_mpi.plots.style import literal, panels
from fddft_mpi.storage.variables import VARIABLES


def _shapes(run: Run) -> dict[str, tuple[int, ...]]:
    names = [name.removesuffix("_mean") for name in run.results if name.endswith("_mean")]
    own = [name for name in names if f"{name}_mean" not in VARIABLES and f"{name}_variance" in run]
    if "kinetic_energy" in own:  # the momenta lie on faces, and the figures of the currents show their means
        own = [name for name in own if name not in [f"momentum_{axis}" for axis in AXES]]
    return {name: run.shape(f"{name}_mean")[1:] for name in own}


def _moments(runs: Sequence[Run]) -> list[str]:
    differ = any(run.fluctuates(sample) for run in runs for sample in run.snapshots)
    return ["mean", "variance"][: 1 + differ]


def scalar_observables(runs: Sequence[Run]) -> Iterator[Drawing]:
    scalars = {run: {n: s for n, s in _shapes(run).items() if math.prod(s) == 1} for run in runs}
    for name in sorted({name for shapes in scalars.values() for name in shapes}):
        having = [run for run in runs if name in scalars[run]]
        figure, axes = panels(len(_moments(having)))
        for panel, moment in zip(axes, _moments(having), strict=True):
            for run in having:
                draw_history(
                    panel, run, f"{name}_{moment}", *[0] * len(scalars[run][name]), **look(run, runs)
                )
            panel.set_ylabel(f"{moment} of {literal(name)}")
        yield f"observable-{name}", f"The observable {name}. {BANDS}", finish(figure)


def array_observables(run: Run) -> Iterator[Drawing]:
    moments = _moments([run])
    for name, shape in _shapes(run).items():
        if math.prod(shape) == 1:
            continue
        layers = [
            Layer(f"mean of {literal(name)}", f"{name}_mean"),
            Layer(f"standard deviation of {literal(name)}", f"{name}_variance", "magma"),
        ]
        if shape == run.grid.shape and (figure := field_map(run, layers[: len(moments)])):
            yield f"observable-{name}", f"The observable {name}, drawn as the density is.", figure
            continue
        (figure, axes), shown = panels(len(moments)), thinned(math.prod(shape))
        for panel, moment in zip(axes, moments, strict=True):
            for sample in run.snapshots:
                value, error = (part.ravel()[shown] for part in run.estimate(f"{name}_{moment}", sample))
                draw(panel, np.arange(math.prod(shape))[shown], value, error, **look_at(run, sample))
            panel.set_xlabel("index, in C order" if len(shape) > 1 else "index")
            panel.set_ylabel(f"{moment} of {literal(name)}")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        yield f"observable-{name}", f"The observable {name}. {BANDS}", finish(figure)
