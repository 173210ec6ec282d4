"""Whole numbers from fractions."""

import numpy as np

from fddft_mpi.simd.compiling import kernel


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
