"""The figures of the nucleation study."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fddft_mpi.paper.condensation import GROWN, SUPERSATURATIONS, Estimate, barriers, model_at
from fddft_mpi.plots.style import COLOURS, MARKERS, THEORY, band, panels
from fddft_mpi.storage.results import Results

Series = list[Results]  # a run for each supersaturation


def _typical(results: Results) -> np.ndarray:
    """The kept trajectory with the median wait among those that nucleated, or else the first."""
    densities = results["trajectory_density"]
    waits = results["first_passage_time"][: len(densities)]
    return densities[np.argsort(waits)[np.count_nonzero(np.isfinite(waits)) // 2]]


def _span(row: tuple[Results, ...]) -> float:
    """A little beyond the time at which the last of these boxes has filled."""
    times = row[0]["time"]
    filled = max(times[np.argmax(_typical(results).mean(axis=1) > GROWN)] for results in row)
    return min(1.4 * filled or times[-1], times[-1])


def trajectories(columns: dict[str, Series]) -> Figure:
    figure, axes = panels(len(columns), len(SUPERSATURATIONS), sharey=True)
    figure.set_figheight(6.6)
    spans = [_span(row) for row in zip(*columns.values(), strict=True)]
    for column, (name, series) in enumerate(columns.items()):
        for row, (s, results) in enumerate(zip(SUPERSATURATIONS, series, strict=True)):
            panel = axes[row * len(columns) + column]
            box = 0, results["time"][-1] / 1000, 0, results["x"][0] + results["x"][-1]
            image = panel.imshow(
                _typical(results).T,
                extent=box,
                origin="lower",
                aspect="auto",
                vmin=0,
                vmax=0.75,
                cmap="magma",
            )
            panel.set(title=f"{name}, s = {s}", xlabel="time / 1000", ylabel="" if column else "x")
            panel.set_xlim(0, spans[row] / 1000)
    figure.colorbar(image, ax=axes, label="density ρ", shrink=0.6)
    return figure


def _histories(density: Any, in_time: Any, by_density: Any, series: Series) -> None:
    for s, results, colour in zip(SUPERSATURATIONS, series, COLOURS, strict=False):
        model, times = model_at(s), results["time"]
        volume, mu = (
            model.grid.cells * model.grid.cell_volume,
            model.bulk.chemical_potential(model.initial[0]),
        )
        mean, error = results["particles_mean"] / volume, results["particles_mean_error"] / volume
        band(density, times[1:], mean[1:], error[1:], color=colour, label=f"s = {s}")
        density.axhline(model.bulk.density_at(mu, dense=True), color=colour, linestyle="--", linewidth=0.8)
        omega = (results["free_energy_mean"] - mu * results["particles_mean"]) / model.temperature
        in_time.plot(times[1:], omega[1:] - omega[0], color=colour)
        by_density.plot(mean, omega - omega[0], color=colour)
    density.set(xscale="log", xlabel="time", ylabel="mean density")
    in_time.set(xscale="log", xlabel="time", ylabel="(⟨Ω⟩ − Ω at the start) / T")
    by_density.set(xlabel="mean density", ylabel="(⟨Ω⟩ − Ω at the start) / T")
    density.legend(loc="center left")


def _arrhenius(axes: Any, rates: dict[str, list[Estimate]]) -> None:
    heights = barriers()
    for (name, estimates), marker, colour in zip(rates.items(), MARKERS, COLOURS[3:], strict=False):
        values, errors = np.array(estimates).T
        axes.errorbar(heights, values, errors, marker=marker, color=colour, label=name)
    axes.plot(heights, 3e-3 * np.exp(-heights), **THEORY, label="∝ exp(−ΔΩ/T)")
    axes.set(yscale="log", xlabel="barrier ΔΩ / T", ylabel="rate")
    axes.legend(loc="lower left")


def kinetics(rows: dict[str, tuple[Series, dict[str, list[Estimate]]]]) -> Figure:
    figure, axes = panels(4, len(rows), sharex="col", sharey="col")
    figure.set_figwidth(13.5)
    for row, (name, (series, rates)) in enumerate(rows.items()):
        density, in_time, by_density, arrhenius = own = axes[4 * row : 4 * row + 4]
        _histories(density, in_time, by_density, series)
        _arrhenius(arrhenius, rates)
        for panel, subject in zip(own, ("density", "free energy", "free energy", "rates"), strict=True):
            panel.set_title(f"{name}: {subject}")
    return figure


def waiting_times(waits: dict[str, Estimate]) -> Figure:
    figure, (axes,) = panels()
    figure.set_size_inches(7, 1.2 + 0.28 * len(waits))
    values, errors = np.array(list(waits.values())).T
    ends = values * np.exp(np.outer([-2, 2], errors / values))
    axes.errorbar(values, range(len(waits)), xerr=np.abs(ends - values), fmt="o", capsize=2)
    axes.axvline(values[0], **THEORY)
    axes.set_yticks(range(len(waits)), list(waits))
    axes.set(xlabel="mean waiting time", xscale="log", ylim=(len(waits) - 0.5, -0.5))
    return figure
