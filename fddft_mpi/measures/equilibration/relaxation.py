"""The times in which a fluid forgets its start."""

import math
from dataclasses import replace

import numpy as np

from fddft_mpi.domain.forces import Force
from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.model import Model, Potential
from fddft_mpi.measures.equilibration.window import ROUNDING
from fddft_mpi.theory.variances import PROPAGATOR_CELLS, hopping_rates


def diffusion_time(model: Model, density: float) -> float:
    """Of the longest wave that the sides allow, in a uniform fluid."""
    grid, lowest, waves = model.grid, 0.0, []
    for axis, (cells, dx) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
        if open_ends := sum((axis, end) in model.reservoirs for end in (0, 1)):
            lowest += (2 / dx * math.sin(math.pi * open_ends / (4 * cells + 2 * open_ends))) ** 2
        elif cells > 1:
            waves.append((2 / dx * math.sin(math.pi * (1 + grid.periodic[axis]) / (2 * cells))) ** 2)
    diffusivity = float(model.diffusivity(max(density, model.floor)))
    diffusivity = diffusivity if diffusivity > 0 else model.diffusion
    if model.diffusion_shares is not None:  # as if the slow cells lay in layers across the way
        diffusivity /= float((1 / model.diffusion_shares[~model.solid]).mean())
    return 1 / (diffusivity * (lowest or min(waves, default=math.inf)))


def slowest_time(model: Model, rates: np.ndarray) -> float | None:
    """Of one particle that hops at `rates`. None if it is lost in rounding."""
    decays = np.sort(-np.linalg.eigvals(rates).real)[0 if model.reservoirs else 1 :]
    return 1 / decays[0] if len(decays) and decays[0] > ROUNDING * decays[-1] else None


def crossing_time(model: Model, t: float) -> float:
    """The slowest relaxation of one particle along an axis, in the potential of mean force. It sees barriers."""
    grid, times = model.grid, []
    potential = np.where(model.solid, np.inf, model.potential.at(t) / model.temperature)
    for axis, cells in enumerate(grid.shape):
        reservoirs = {(0, end): rho for (along, end), rho in model.reservoirs.items() if along == axis}
        if cells > 2 * PROPAGATOR_CELLS or (model.reservoirs and not reservoirs):
            continue
        slabs, own = np.moveaxis(potential, axis, 0).reshape(cells, -1), slice(axis, axis + 1)
        lowest = slabs.min(axis=1)
        profile = model.temperature * (lowest - np.log(np.exp(lowest[:, None] - slabs).mean(axis=1)))
        shut = np.isinf(lowest)
        line = Grid((cells,), grid.spacing[own], grid.centres[own], grid.periodic[own], grid.cell_volume)
        shares = model.diffusion_shares
        if shares is not None:
            shares = np.moveaxis(shares, axis, 0).reshape(cells, -1).mean(axis=1)
        box, force = (
            replace(model.box, grid=line, solid=shut, reservoirs=reservoirs),
            model.force.on_faces(axis),
        )
        if isinstance(force, np.ndarray):
            force = np.moveaxis(force, axis, 0).reshape(cells + 1, -1).mean(axis=1)
        reduced = replace(
            model,
            box=box,
            potential=Potential(line, shut, fixed=np.where(shut, 0.0, profile)),
            force=Force(box, (force,)),
            diffusion_shares=shares,
        )
        rates = hopping_rates(reduced, t)[0][np.ix_(~shut, ~shut)]
        times.append(slowest_time(reduced, rates) or 0.0)
    # An open box fills by the quickest way in.
    return min(times, default=0.0) if model.reservoirs else max(times, default=0.0)
