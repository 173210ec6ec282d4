"""The Lennard-Jones phase diagram, the bulk landscapes and the two-density surface."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Polynomial

from fddft_mpi.paper.condensation import SUPERSATURATIONS, barriers, model_at, nucleus_at, vapour
from fddft_mpi.paper.evidence import Evidence, Run, Verdict

if TYPE_CHECKING:
    from fddft_mpi.storage.results import Results

TITLE = "Lennard-Jones phase diagram and landscapes"
_PAPERS_DENSITY, _PAPERS_TEMPERATURE = 0.3, 1.35
_ATTRACTION = 32 * np.pi / 9  # −∫K


def runs(quick: bool) -> dict[str, Run]:
    return {}


def _exact_critical_point() -> tuple[float, float]:
    """Of Carnahan and Starling's pressure less aρ²/2. Then ∂P/∂ρ = T q(η)/(1 − η)⁴ − aρ."""
    eta = Polynomial([0, 1])
    q = 1 + 4 * eta + 4 * eta**2 - 4 * eta**3 + eta**4
    roots = (eta * (q.deriv() * (1 - eta) + 4 * q) - q * (1 - eta)).roots()
    (root,) = [root.real for root in map(complex, roots) if abs(root.imag) < 1e-12 and 0 < root.real < 1]
    return _ATTRACTION * 6 / np.pi * root * (1 - root) ** 4 / q(root), 6 / np.pi * root


def _maxwell_mismatch(ours: "Results") -> float:
    """The most by which the two pressures, and the isotherm's mean over volume, miss the coexistence pressure."""
    from scipy.integrate import quad

    def pressure(volume: float, temperature: float) -> float:
        eta = np.pi / 6 / volume
        return (
            temperature / volume * (1 + eta + eta**2 - eta**3) / (1 - eta) ** 3 - _ATTRACTION / 2 / volume**2
        )

    misses = []
    columns = ours["temperature"], 1 / ours["liquid_density"], 1 / ours["vapour_density"], ours["pressure"]
    for temperature, small, large, level in list(zip(*columns, strict=True))[:-1]:
        mean = quad(pressure, small, large, (temperature,), epsabs=1e-11, limit=200)[0] / (large - small)
        misses += [mean - level, pressure(small, temperature) - level, pressure(large, temperature) - level]
    return float(np.abs(misses).max())


def _draw(evidence: Evidence, ours: "Results", sampled: dict[float, "Results"]) -> None:
    from fddft_mpi.plots import phases
    from fddft_mpi.plots.style import COLOURS, panels

    figure, (diagram, uniform, halved, nuclei) = panels(2, 2)
    figure.set_size_inches(9.5, 7)
    phases.draw_diagram(diagram, ours, "black", "K integrated over cells")
    for colour, (spacing, results) in zip(COLOURS, sampled.items(), strict=False):
        phases.draw_diagram(diagram, results, colour, f"K at points, Δx = {spacing:g}")
    diagram.plot(
        _PAPERS_DENSITY, _PAPERS_TEMPERATURE, "*", color=COLOURS[3], markersize=10, label="the paper's"
    )
    diagram.set(title="(a) binodal (solid), spinodal (dashed), critical point", xlim=(0, 1.1))
    diagram.legend(loc="upper right")
    phases.draw_landscapes(uniform, ours)
    uniform.set_title("(b) uniform fluid")
    phases.draw_surface(halved, ours)
    halved.set_title("(c) two densities, s = 1.8")
    for s, barrier, colour in zip(SUPERSATURATIONS, barriers(), COLOURS[1:], strict=False):
        label = f"s = {s}: {barrier:.2f} T"
        nuclei.plot(model_at(s).grid.centres[0], nucleus_at(s).density, "o-", color=colour, label=label)
    nuclei.set(title="(d) critical nuclei and their barriers", xlabel="x", ylabel="density ρ")
    nuclei.legend()
    caption = (
        "(a) The phase diagram; only with K sampled at points does it depend on the spacing. (b, c) The grand "
        "potential at T = 0.8; the fluid is uniform on the dotted line. (d) The saddles of Ω in the box of study g."
    )
    evidence.save(figure, "f-phase-diagram", caption)


def _critical_verdicts(ours: "Results", sampled: dict[float, "Results"]) -> Iterator[Verdict]:
    def point(results: "Results") -> tuple[float, float]:
        return results.attrs["critical_temperature"], results.attrs["critical_density"]

    def is_papers(results: "Results") -> bool:
        """To the figures that the paper gives, and a little more."""
        return bool(np.allclose(point(results), (_PAPERS_TEMPERATURE, _PAPERS_DENSITY), rtol=0, atol=0.055))

    claim, miss = "T_c ≈ 1.35, ρ_c ≈ 0.3", np.abs(np.subtract(point(ours), _exact_critical_point())).max()
    measured = "T_c = {:.6f}, ρ_c = {:.6f}".format(*point(ours)) + f", within {miss:.0e} of the closed form"
    yield Verdict("Critical point", measured, bool(miss < 1e-6), claim, is_papers(ours))
    for spacing, results in sampled.items():
        measured = "T_c = {:.3f}, ρ_c = {:.3f}".format(*point(results))
        yield Verdict(
            f"Critical point, K at points {spacing:g}σ apart", measured, None, claim, is_papers(results)
        )
    miss = _maxwell_mismatch(ours)
    yield Verdict("Binodal", f"obeys Maxwell's equal areas to {miss:.0e} in the pressure", miss < 1e-6)


def _landscape_verdicts(ours: "Results") -> Iterator[Verdict]:
    landscapes, heights = ours["grand_potential"], ours["bulk_barrier"]
    basins = [row[1:-1][(row[1:-1] < row[:-2]) & (row[1:-1] < row[2:])] for row in landscapes]
    step = np.ptp(basins[0])
    as_claimed = (
        [len(depths) for depths in basins] == [2] * (len(basins) - 1) + [1]
        and step < 1e-3 * heights[0]
        and all(depths[1] < depths[0] for depths in basins[1:-1])
        and (np.diff(heights) < 0).all()
    )
    listed = ", ".join(
        f"{h:.2g} (s = {s:.3g})" for s, h in zip(ours["supersaturation"], heights, strict=True)
    )
    yield Verdict(
        "Uniform landscapes",
        f"the basins differ by {step:.0e} at s = 1; barriers per volume {listed}",
        claim="equal basins at s = 1; the barrier falls with s, and one basin is left at the spinodal",
        paper=bool(as_claimed),
    )
    density, mu = ours["density_1"], ours["two_density_chemical_potential"]
    uniform = model_at(1.8).bulk.free_energy(density) - mu * density
    miss = np.abs(ours["two_density_grand_potential"].diagonal() - uniform).max()
    measured, claim = f"its diagonal is f − μρ to {miss:.0e}", "equal densities give the bulk free energy"
    yield Verdict("Two-density surface", measured, bool(miss < 1e-10), claim, bool(miss < 1e-10))


def examine(evidence: Evidence) -> Iterator[Verdict]:
    from fddft_mpi.storage.results import Results
    from fddft_mpi.workflows.phases.file import write_phase_diagram

    with contextlib.ExitStack() as files:

        def diagram(name: str, changes: dict[str, object]) -> Results:
            path = evidence.runs_folder / f"phases-{name}.h5"
            write_phase_diagram(vapour(1.8, changes), path)
            return files.enter_context(Results(path))

        ours = diagram("cell", {})
        at_points = {"fluid.kernel_sampling": "point", "boundary.all": "periodic", "initial.density": 0.05}
        sampled = {
            spacing: diagram(f"point-{spacing:g}", at_points | {"grid.cells": round(32 / spacing)})
            for spacing in ((4.0,) if evidence.quick else (1.0, 2.0, 4.0))
        }
        _draw(evidence, ours, sampled)
        yield from _critical_verdicts(ours, sampled)
        yield from _landscape_verdicts(ours)
