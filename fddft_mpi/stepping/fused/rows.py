"""Heun's step of `independent` for free lanes in one dimension: the corrector and the update in one loop.

It takes a density to a density, and also leaves its transfers for the limiter, with the bits of the separate passes.
"""

import numpy as np

from fddft_mpi.domain.ghosts import fill_ghosts
from fddft_mpi.domain.moves import largest_bits, verdict
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load, store
from fddft_mpi.simd.struct_types import run
from fddft_mpi.simd.vectors import WIDTH, Vector, fma, minimum, splat
from fddft_mpi.stepping.fused.independent import correction
from fddft_mpi.stepping.fused.parts import Fused, step_lengths


@inline
def _keep(out: Pointer, i: int, new: Vector, lowest: Vector, largest: Vector) -> tuple[Vector, Vector]:
    store(out, i, new)
    return minimum(lowest, new), largest_bits(largest, new)


def heun(s: Fused, density: Pointer, out: Pointer, h: float, t: float) -> int:
    """Needs no list of faces: at a wall the rates are zero, or the ghost mirrors the cell."""
    grid = s.grid
    transfers, edges, before, last = s.transfers, s.stage, grid.first - WIDTH, grid.stop - WIDTH
    run(s.predict, density, transfers, h, t)
    for i in (grid.first, last):
        store(edges, i, load(transfers, i) - load(transfers, i - WIDTH))
    fill_ghosts(grid, edges, grid.held_zeros)
    scale, lost = (
        step_lengths(s.lanes, h)[0] * -s.faces.diffusion * grid.inverse_square[0],
        load(edges, grid.first),
    )
    below = fma(correction(s, before, load(edges, before), lost), scale, load(transfers, before))
    store(transfers, before, below)
    predicted, lowest, largest = load(transfers, grid.first), splat(np.inf), splat(0)
    for i in range(grid.first, last, WIDTH):
        following = load(transfers, i + WIDTH)
        above = fma(correction(s, i, lost, following - predicted), scale, predicted)
        store(transfers, i, above)
        lowest, largest = _keep(out, i, load(density, i) - (above - below), lowest, largest)
        below, lost, predicted = above, following - predicted, following
    above = fma(correction(s, last, lost, load(edges, grid.stop)), scale, predicted)
    store(transfers, last, above)
    lowest, largest = _keep(out, last, load(density, last) - (above - below), lowest, largest)
    fill_ghosts(grid, out, grid.held_density)
    store(s.lanes.reached, 0, verdict(grid, lowest, largest))
    return 0
