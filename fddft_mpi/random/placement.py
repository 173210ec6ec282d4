"""Between cells and particles: whole numbers from fractions, and a potential between the cell centres."""

import numpy as np

from fddft_mpi.engines.particles.swarm import Swarm, filled
from fddft_mpi.simd.compiling import kernel
from fddft_mpi.simd.memory import Pointer


@kernel
def round_at_random(fractions: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Zeros and ones whose means are `fractions`, and whose every running sum is within one of theirs.

    Pivotal sampling: each cell in turn plays the one that is still undecided for their joint fraction.
    """
    ones, holder, held = np.zeros(len(fractions), np.int64), 0, 0.0
    for cell in range(len(fractions)):
        joint = held + fractions[cell]
        if joint < 1:
            if chances[cell] * joint < fractions[cell]:
                holder = cell
            held = joint
        else:
            if chances[cell] * (2 - joint) < 1 - fractions[cell]:
                ones[holder], holder = 1, cell
            else:
                ones[cell] = 1
            held = joint - 1
    if held > 1 - 1e-7 or held > max(chances[-1], 1e-7):  # a whole total stays whole, despite rounding
        ones[holder] = 1
    return ones


def interpolate(s: Swarm, x: Pointer, out: Pointer, h: float, t: float) -> int:
    """V and −∇V, linear along each axis between the entries of the table."""
    row = s.capacity
    nx, ny, nz = s.shape[0], s.shape[1] if s.axes > 1 else 0, s.shape[2] if s.axes > 2 else 0
    kx, ky, kz = nx / s.length[0], ny / s.length[1] if ny else 0.0, nz / s.length[2] if nz else 0.0
    # An axis that the grid lacks has the stride 0, so nothing varies along it.
    sz, sy = 1 if nz else 0, (nz + 2 if nz else 1) if ny else 0
    sx = (ny + 2) * sy if ny else 1
    for i in range(filled(s)):
        u, v, w = (
            x[i] * kx + 0.5,
            x[row + i] * ky + 0.5 if ny else 0.0,
            x[2 * row + i] * kz + 0.5 if nz else 0.0,
        )
        corner = int(u) * sx + int(v) * sy + int(w) * sz
        u, v, w = u - int(u), v - int(v), w - int(w)
        value = along_x = along_y = along_z = 0.0
        for b in range(2 if ny else 1):
            for c in range(2 if nz else 1):
                low = s.table[corner + b * sy + c * sz]
                rise = s.table[corner + b * sy + c * sz + sx] - low
                on_edge, weight_y, weight_z = low + u * rise, v if b else 1 - v, w if c else 1 - w
                value += weight_y * weight_z * on_edge
                along_x += weight_y * weight_z * rise
                along_y += (2 * b - 1) * weight_z * on_edge
                along_z += (2 * c - 1) * weight_y * on_edge
        out[i], out[row + i] = value, -kx * along_x
        if ny:
            out[2 * row + i] = -ky * along_y
        if nz:
            out[3 * row + i] = -kz * along_z
    return 0
