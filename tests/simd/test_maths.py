import numba
import numpy as np
import pytest
from scipy import special

from fddft_mpi.simd import maths
from fddft_mpi.simd.memory import load, pointer, store


@numba.njit
def evaluate(x):
    out = np.empty((5, len(x)))
    for i in range(0, len(x), 16):
        values = load(pointer(x), i)
        results = (
            maths.log(values),
            maths.exp(values),
            maths.clipped_sqrt(values),
            *maths.bernoulli_pair(values),
        )
        for row in range(5):
            store(pointer(out), row * len(x) + i, results[row])
    return out


SIZES = np.r_[np.geomspace(1e-300, 1e300, 1600), np.geomspace(1e-3, 590, 16000)]


@pytest.mark.parametrize(
    ("row", "truth", "arguments"),
    [
        (0, np.log, np.r_[SIZES, 1 + np.linspace(-1e-9, 1e-9, 16)]),
        (1, np.exp, np.linspace(-700, 700, 16000)),
        (2, np.sqrt, SIZES),
        (3, lambda d: 1 / special.exprel(d), np.r_[SIZES[1600:], -SIZES, np.zeros(16)]),
        (4, lambda d: 1 / special.exprel(-d), np.r_[-SIZES[1600:], SIZES]),
    ],
)
def test_functions_are_right_to_rounding(row, truth, arguments):
    np.testing.assert_allclose(evaluate(arguments)[row], truth(arguments), rtol=7e-16)


def test_special_values():
    log, exp, root, forward, backward = evaluate(np.tile([0.0, -1.0, np.inf, np.nan], 4))[:, :4]
    np.testing.assert_array_equal(log, [-np.inf, np.nan, np.inf, np.nan])
    np.testing.assert_array_equal(exp[[0, 2, 3]], [1, np.inf, np.nan])
    np.testing.assert_array_equal(root[:2], [0, 0])
    assert np.isnan([forward[3], backward[3]]).all()
