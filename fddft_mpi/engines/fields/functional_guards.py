"""Warnings about resolved hard cores and users' functionals, whichever step they take."""

import math

import numpy as np

from fddft_mpi.case.mixtures.views import of_each
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.functionals.weighted import WeightedDensities
from fddft_mpi.energy.terms.hard_cores import cores_of
from fddft_mpi.engines.fields.guards import ROUGH_ENERGY
from fddft_mpi.planning.models import functionals_of, resolved_cores
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import THICK_FROM

_MODES = {1: 2048, 2: 96, 3: 24}  # along an axis
_FINE = 64  # cells in a diameter, which stand for the continuum
_TOO_HIGH = 2.0  # the peak of S(k), over that of the continuum
_MANY_ABREAST = 100  # particles across the grid. Noise then shifts the layers of spheres at ρσ³ = 0.8 by 0.5%


def _softest(cores: WeightedDensities, densities: np.ndarray) -> float:
    """The least ρ/S(k) of the cores alone. Below 0, the uniform fluid is unstable."""
    grid, roots = cores.grid, np.sqrt(densities)
    waves = Waves([np.linspace(0, np.pi, _MODES[grid.axes] if cells > 1 else 1) for cells in grid.shape])
    response = cores.response(densities, waves) * np.outer(roots, roots) / cores.temperature
    return 1 + float(np.linalg.eigvalsh(np.nan_to_num(response)).min())


def coarse_cores(plan: Plan) -> str | None:
    """Cells that half resolve a core can order a uniform fluid. It judges the mean density, or a liquid to come."""
    if not (cores := resolved_cores(plan.system.terms)):
        return None
    size, widest = cores.diameter, max(plan.grid.spacing)
    densities = np.array(
        [max([one.typical_density, *(one.bulk.coexistence or ())]) for one in plan.system.models]
    )
    if widest < size / _FINE or (softest := _softest(cores, densities)) > 1 / _TOO_HIGH:
        return None
    line = Grid((_FINE,), (size / _FINE,), [], (True,), 1.0)
    fine = cores_of(plan.settings.fluid, list(of_each(plan.settings, "sigma").values()), 1.0, line)
    assert fine
    if softest * _TOO_HIGH < (right := _softest(fine, densities)):
        effect = (
            f"raise the peak of S(k) {right / softest:.2g} times"
            if softest > 0
            else "make the uniform fluid break into a pattern of the grid"
        )
        return (
            f"Coarse cores: cells of {widest / size:.2g} diameters {effect}, at the density {densities.sum():.3g}. "
            "Use more grid.cells, at least 10 in a diameter, or cells that are wider than a particle."
        )
    return None


def estimated_hops(plan: Plan) -> str | None:
    """Some terms know what one particle owes to itself only in a uniform fluid."""
    fewest = min(part.outlook.fewest_particles for part in plan.parts or [plan])
    if not (plan.has_thin_cells and plan.is_noisy and (fewest < THICK_FROM or plan.engine.all_thin)):
        return None
    for functional in functionals_of(plan.system.terms):
        if functional.smooths or functional.is_opaque:
            models = plan.system.models
            typical, boxes = np.array([one.typical_density for one in models]), [one.box for one in models]
            owed = [functional.self_energy(one, boxes, typical).own for one in range(len(models))]
            if (
                own := float(max(np.abs(one).max() for one in owed)) / plan.system.temperature
            ) > ROUGH_ENERGY:
                return (
                    f"Rough hops: through {functional.key}, a particle owes {own:.2g} T to itself, and in thin cells "
                    "that is taken to be as in the uniform fluid. Use larger cells or a larger grid.cross_section."
                )
    return None


def counted_twice(plan: Plan) -> str | None:
    """A functional of hard cores holds the fluctuations on their own scale already."""
    grid = plan.grid
    if not (cores := resolved_cores(plan.system.terms)):
        return None
    size, stacked = cores.diameter, grid.cell_volume / math.prod(grid.spacing)
    # How many particles lie side by side in the directions that the grid leaves out.
    abreast = stacked if plan.settings.fluid.model == "hard-rods" else stacked / size ** (3 - grid.axes)
    if plan.is_noisy and max(grid.spacing) < size and abreast < _MANY_ABREAST * (1 - 1e-9):
        enough = stacked * _MANY_ABREAST / abreast
        remedy = "" if grid.axes == 3 else f", a grid.cross_section of {enough:.3g} or more"
        return (
            "Fluctuations counted twice: the functional of hard cores already holds those of single particles, and "
            f'the cells are smaller than a particle. Use scheme.noise = "none"{remedy}, or cells above fluid.sigma.'
        )
    return None
