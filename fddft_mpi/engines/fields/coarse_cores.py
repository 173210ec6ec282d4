"""Cells that half resolve a hard core can order a fluid that should be uniform."""

import numpy as np

from fddft_mpi.case.mixtures.views import of_each
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.functionals.weighted import WeightedDensities
from fddft_mpi.energy.terms.hard_cores import cores_of
from fddft_mpi.planning.models import functionals_of
from fddft_mpi.planning.plan import Plan

_MODES = {1: 2048, 2: 96, 3: 24}  # along an axis
_FINE = 64  # cells in a diameter, which stand for the continuum
_TOO_HIGH = 2.0  # the peak of S(k), over that of the continuum


def _softest(cores: WeightedDensities, densities: np.ndarray) -> float:
    """The least ρ/S(k) of the cores alone. Below 0, the uniform fluid is unstable."""
    grid, roots = cores.grid, np.sqrt(densities)
    waves = Waves([np.linspace(0, np.pi, _MODES[grid.axes] if cells > 1 else 1) for cells in grid.shape])
    response = cores.response(densities, waves) * np.outer(roots, roots) / cores.temperature
    return 1 + float(np.linalg.eigvalsh(np.nan_to_num(response)).min())


def coarse_cores(plan: Plan) -> str | None:
    """It judges by the mean densities, or by the liquid if one can form."""
    for cores in (one for one in functionals_of(plan.system.terms) if isinstance(one, WeightedDensities)):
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
