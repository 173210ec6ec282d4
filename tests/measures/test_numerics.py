"""What stands in for a library, against that library."""

import numpy as np
import pytest
from scipy.special import betainc, betaincc

from fddft_mpi.measures import estimators
from fddft_mpi.measures.equilibration.variance_ratio import tail
from fddft_mpi.reduction import vector_fft
from tests.support.cases import make_case
from tests.support.checks import assert_same_bits


@pytest.mark.parametrize(
    "shape", [(32, 32), (100, 100), (31, 62), (128, 8), (27, 27, 27), (13, 11, 9), (17, 1, 93), (1, 40, 40)]
)
def test_the_vector_fft_is_numpys_whatever_the_batch(shape):
    assert vector_fft.suits(shape)
    fields = np.random.default_rng(1).normal(size=(3, *shape))
    ours, theirs = vector_fft.rfftn(fields, shape), np.fft.rfftn(fields, axes=range(1, fields.ndim))
    np.testing.assert_allclose(ours, theirs.reshape(3, -1), rtol=0, atol=4e-15 * np.abs(theirs).max())
    assert vector_fft.rfftn(fields[1], shape).tobytes() == ours[1].tobytes()


@pytest.mark.parametrize("shape", [(4096,), (256, 7), (15, 128), (64, 37), (16, 16)])
def test_other_grids_are_left_to_the_libraries(shape):
    assert not vector_fft.suits(shape)


def test_estimates_have_the_same_bits_in_pieces_of_any_size(run, monkeypatch):
    whole = run(make_case(cells=[4, 3]))
    monkeypatch.setattr(estimators, "_PIECE", 7)
    assert_same_bits(run(make_case(cells=[4, 3])), whole)


def test_the_tail_of_a_ratio_of_variances_is_scipys():
    freedoms = np.array([0.3, 1, 2, 7.5, 60, 4095, 1e6])
    ratios = np.array([0, 1e-9, 0.1, 0.9, 0.999, 1, 1.01, 1.3, 4, 15, 1e3, 1e12, np.inf, np.nan])
    ratio, above, below = np.meshgrid(ratios, freedoms, [*freedoms, np.nan])
    with np.errstate(invalid="ignore"):
        x, rest = below / (below + above * ratio), above * ratio / (below + above * ratio)
    # Not `fdtrc`, which in SciPy 1.13 loses 1 − x to rounding: by 6e-4 at a ratio of 1e-9.
    exact = np.where(rest < 0.5, betaincc(above / 2, below / 2, rest), betainc(below / 2, above / 2, x))
    np.testing.assert_allclose(tail(ratio, above, below), exact, rtol=1e-7, atol=1e-200)
