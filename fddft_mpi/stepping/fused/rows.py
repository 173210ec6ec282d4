"""Heun's step of `independent` for free lanes in one dimension: the corrector and the update in one loop.

It is a `sweep` that also leaves its transfers for the limiter, with the bits of the separate passes.
"""

import numpy as np

from fddft_mpi.domain.geometry import Batch, step_lengths
from fddft_mpi.domain.ghosts import fill_ghosts, largest_bits, verdict
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, minimum, splat
from fddft_mpi.stepping.fused.independent import correction


@inline
def _keep(out: Pointer, i: int, new: Vector, lowest: Vector, largest: Vector) -> tuple[Vector, Vector]:
    store(out, i, new)
    return minimum(lowest, new), largest_bits(largest, new)


def heun(b: Batch, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Needs no list of faces: at a wall the rates are zero, or the ghost mirrors the cell."""
    transfers, edges, before, last = b.transfers, b.stage, b.first - WIDTH, b.stop - WIDTH
    b.predict(b, density, transfers, h, t)
    for i in (b.first, last):
        store(edges, i, load(transfers, i) - load(transfers, i - WIDTH))
    fill_ghosts(b, edges, b.held_zeros)
    scale, lost = step_lengths(b, h)[0] * -b.temperature * b.inverse_square[0], load(edges, b.first)
    below = fma(correction(b, before, load(edges, before), lost), scale, load(transfers, before))
    store(transfers, before, below)
    predicted, lowest, largest = load(transfers, b.first), splat(np.inf), splat(0)
    for i in range(b.first, last, WIDTH):
        following = load(transfers, i + WIDTH)
        above = fma(correction(b, i, lost, following - predicted), scale, predicted)
        store(transfers, i, above)
        lowest, largest = _keep(out, i, load(density, i) - (above - below), lowest, largest)
        below, lost, predicted = above, following - predicted, following
    above = fma(correction(b, last, lost, load(edges, b.stop)), scale, predicted)
    store(transfers, last, above)
    lowest, largest = _keep(out, last, load(density, last) - (above - below), lowest, largest)
    fill_ghosts(b, out, b.held_density)
    store(b.measured, 0, verdict(b, lowest, largest))
    return 0
