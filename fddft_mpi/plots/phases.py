"""The figures of a phase-diagram file."""

import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fddft_mpi.keys import AXES
from fddft_mpi.plots.style import COLOURS, panels
from fddft_mpi.storage.results import Results


def _temperature(results: Results) -> float:
    return float(tomllib.loads(results.attrs["case"])["fluid"]["temperature"])


def draw_diagram(axes: Any, results: Results, colour: str = COLOURS[0], label: str | None = None) -> None:
    """With a `label`, only the binodal is named, so that several diagrams can share the axes."""
    temperature = results["temperature"]
    for curve, style, name in (
        ("density", "-", label or "binodal"),
        ("spinodal", "--", None if label else "spinodal"),
    ):
        axes.plot(results[f"vapour_{curve}"], temperature, style, color=colour, label=name)
        axes.plot(results[f"liquid_{curve}"], temperature, style, color=colour)
    density, critical = results.attrs["critical_density"], results.attrs["critical_temperature"]
    if np.isfinite(critical):
        name = None if label else f"critical point: T = {critical:.4g}, ρ = {density:.4g}"
        axes.plot(density, critical, "o", color=colour, markersize=5, label=name)
    axes.set(xlabel="density ρ", ylabel="temperature T")


def draw_landscapes(axes: Any, results: Results) -> None:
    for s, landscape in zip(results["supersaturation"], results["grand_potential"], strict=True):
        axes.plot(results["density"], landscape, label=f"s = {s:.4g}")
    lowest, highest = results["grand_potential"].min(), results["grand_potential"].max()
    first = results["grand_potential"][results["supersaturation"] >= 1][0]
    hump = first[: len(first) // 2].max()
    axes.set_ylim(lowest - 0.05 * (hump - lowest), min(highest, hump + 0.4 * (hump - lowest)))
    axes.set(xlabel="density ρ", ylabel="grand potential per volume, f − μρ")
    axes.legend(ncols=2, loc="lower left", columnspacing=0.8, handlelength=1.2)


def draw_surface(axes: Any, results: Results) -> None:
    first, second, surface = (
        results[name] for name in ("density_1", "density_2", "two_density_grand_potential")
    )
    levels = np.linspace(surface.min(), np.quantile(surface, 0.95), 21)
    filled = axes.contourf(first, second, surface.T, levels, extend="max")
    axes.plot(first, second, ":", color="black")
    axes.figure.colorbar(filled, ax=axes, label="grand potential per volume", format="%.2g")
    axes.set(xlabel="density ρ₁ of one half", ylabel="density ρ₂ of the other")


def _nucleus(results: Results) -> Figure:
    density, metastable = results["nucleus_density"], results["metastable_density"]
    peak = np.unravel_index(np.abs(density - metastable).argmax(), density.shape)
    figure, axes = panels(min(density.ndim, 2))
    line = (slice(None), *peak[1:])
    axes[0].plot(results["x"], density[line], "o-", label="critical nucleus")
    axes[0].plot(results["x"], metastable[line], label="metastable state")
    axes[0].set(xlabel="x", ylabel="density ρ")
    axes[0].legend()
    if density.ndim > 1:
        plane = density[(slice(None), slice(None), *peak[2:])]
        mesh = axes[1].pcolormesh(results["x"], results["y"], plane.T, shading="nearest")
        figure.colorbar(mesh, ax=axes[1], label="density ρ")
        axes[1].set(xlabel=AXES[0], ylabel=AXES[1], aspect="equal")
    return figure


def figures(results: Results) -> Iterator[tuple[str, str, Figure]]:
    """Name, caption and figure. Call it within `styled()`."""
    temperature = _temperature(results)
    figure, (axes,) = panels()
    draw_diagram(axes, results)
    axes.axhline(temperature, color=COLOURS[-1], linestyle=":", label="the case's temperature")
    figure.legend(loc="outside upper center", ncols=2)
    caption = "The uniform fluid is metastable between the binodal and the spinodal, and unstable within."
    yield "phase-diagram", caption, figure
    if "grand_potential" in results:
        figure, (uniform, halved) = panels(2)
        draw_landscapes(uniform, results)
        draw_surface(halved, results)
        caption = (
            f"The grand potential at T = {temperature:g}. Left: of the uniform fluid, for supersaturations s up to "
            f"the spinodal. Right: with a density for each half of the box, at "
            f"μ = {results['two_density_chemical_potential']:.5g}; the fluid is uniform on the dotted line."
        )
        yield "landscapes", caption, figure
    if "nucleus_density" in results:
        barrier = results["nucleation_barrier"]
        caption = f"A cut through the critical nucleus. Its barrier is {barrier:.4g}, or {barrier / temperature:.3g} T."
        yield "nucleus", caption, _nucleus(results)
