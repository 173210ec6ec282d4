"""Single numbers against time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fddft_mpi.case.dynamics import is_signed
from fddft_mpi.case.fields import parse_temperature
from fddft_mpi.case.validation import has_reservoirs
from fddft_mpi.plots.lines import BANDS, Drawing, draw, finish, look, overlay, tint
from fddft_mpi.plots.run import MOST_POINTS, Run, spread
from fddft_mpi.plots.style import panels
from fddft_mpi.theory.prediction import Prediction

_MOST_VALUES = 2**24  # read for one average over cells


def draw_history(panel: Any, run: Run, name: str, *index: int, **style: Any) -> None:
    samples = spread(len(run.times), MOST_POINTS)
    value = run.read(name, samples, *index)
    error = run.read(f"{name}_error", samples, *index) if f"{name}_error" in run else 0.0
    draw(panel, run.times[samples], value, error, **style)
    panel.set_xlabel("time t")


def _total_varies(run: Run) -> bool:
    """A conserved total has a variance of rounding errors."""
    mean, variance = (run.read(f"particles_{moment}", run.snapshots) for moment in ("mean", "variance"))
    return bool((variance > (1e-10 * mean) ** 2).any())


def _theory(panel: Any, run: Run, runs: Sequence[Run], quantity: str) -> None:
    def at(theory: Prediction, t: float) -> float | None:
        if quantity == "particles_variance":
            return theory.particles_variance(t)
        if quantity == "cell_variance":
            return None if (cells := theory.variance(t)) is None else cells.mean()
        return None if (cells := theory.mean(t)) is None else cells.sum() * run.grid.cell_volume

    theories, times = run.mean_theories() if quantity == "particles" else run.theories(), run.theory_times
    overlay(panel, times, theories, lambda theory: [at(theory, t) for t in times], tint=tint(run, runs))


def _is_open(run: Run) -> bool:
    return bool(run.settings.reactions) or has_reservoirs(run.settings)


def particle_number(runs: Sequence[Run]) -> Iterator[Drawing]:
    if all(is_signed(run.settings) and not _is_open(run) for run in runs):
        return  # the total may be 0, and its rounding would fill the figure
    varying = [run for run in runs if _total_varies(run)]
    figure, axes = panels(1 + bool(varying))
    for run in runs:
        draw_history(axes[0], run, "particles_mean", **look(run, runs))
        if _is_open(run):
            _theory(axes[0], run, runs, "particles")
    for run in varying:
        draw_history(axes[1], run, "particles_variance", **look(run, runs))
        _theory(axes[1], run, runs, "particles_variance")
    for panel, label in zip(axes, ["mean number of particles", "variance of the number"], strict=False):
        panel.set_ylabel(label)
    yield "particles", f"The number of particles in the box. {BANDS}", finish(figure)


def cell_variance(runs: Sequence[Run]) -> Iterator[Drawing]:
    fluctuating = [run for run in runs if run.wide_axes and any(map(run.fluctuates, run.snapshots))]
    if not fluctuating:
        return
    figure, (panel,) = panels()
    for run in fluctuating:
        samples = spread(len(run.times), int(np.clip(_MOST_VALUES // run.grid.cells, 4, 200)))
        averages = np.array([run.read("density_variance", sample).mean() for sample in samples])
        draw(panel, run.times[samples], averages, **look(run, runs))
        _theory(panel, run, runs, "cell_variance")
    panel.set(xlabel="time t", ylabel="variance of a cell's density")
    caption = "The variance, averaged over the cells. It should level off before time.equilibrate."
    yield "variance", caption, finish(figure)


def free_energy(runs: Sequence[Run]) -> Iterator[Drawing]:
    having = [run for run in runs if "free_energy_mean" in run]  # a pair that acts one way has none
    if not having:
        return
    differ = any(run.fluctuates(sample) for run in having for sample in run.snapshots)
    figure, axes = panels(1 + differ)
    labels = {"free_energy_mean": "mean free energy ⟨E[ρ]⟩", "free_energy_of_mean": "free energy E[⟨ρ⟩]"}
    for panel, name in zip(axes, labels, strict=False):
        for run in having:
            draw_history(panel, run, name, **look(run, runs))
        panel.set_ylabel(labels[name])
    caption = "The mean of the trajectories' free energies"
    if differ:
        caption += ", and that of their mean density"
    yield "free-energy", f"{caption}. {BANDS}", finish(figure)


def temperature(runs: Sequence[Run]) -> Iterator[Drawing]:
    given = {run: parse_temperature(run.settings.fluid.temperature) for run in runs}
    if not any(formula.uses("t") for formula in given.values()):
        return
    figure, (panel,) = panels()
    for run, formula in given.items():
        times = np.linspace(0, run.times[-1], MOST_POINTS)
        panel.plot(times, np.broadcast_to(formula(t=times), times.shape), **look(run, runs) | {"marker": ""})
    panel.set(xlabel="time t", ylabel="temperature T")
    yield "temperature", "The temperature, as the case sets it.", finish(figure, "")
