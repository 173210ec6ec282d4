"""Calls the passes of a mixture's terms from Python."""

import numpy as np

from fddft_mpi.planning.mixtures.models import build_mixture


def mixture_of(case):
    return build_mixture(case.settings)


def apply_pass(bound, layout, densities, t=0.0):
    """What it writes for each species, in the last lane. The other lanes and the ghosts hold other numbers."""
    count = len(densities)
    source, target = layout.field(count), layout.field(count)
    source[:] = 7.0
    source.reshape(count, -1, layout.lanes)[:, layout.cell_slots, -1] = densities.reshape(count, -1)
    bound(source, target, 0.0, t)
    return np.reshape(target.reshape(count, -1, layout.lanes)[:, layout.cell_slots, -1], densities.shape)
