"""The measures of the nucleation study, on histories whose answers are known."""

import numpy as np
import pytest

from fddft_mpi.paper import condensation
from fddft_mpi.paper.condensation import Estimate

TIMES = np.linspace(0, 1e4, 1001)


def ramps(waits, rate):
    return np.clip(0.05 + rate * (TIMES - np.array(waits)[:, None]), 0.05, 0.6)


def test_one_trajectorys_growth_rate_leaves_out_the_wait_and_the_unfinished():
    assert condensation.growth_rate(TIMES, ramps([10, 3000, 9500, 2e4], 4e-4)).value == pytest.approx(4e-4)
    assert np.isnan(condensation.growth_rate(TIMES, ramps([10, 2e4], 4e-4)).value)


def test_the_ensembles_growth_rate_is_set_by_the_waits_when_they_are_long():
    rate = condensation.ensemble_growth_rate(TIMES, ramps(np.linspace(0, 8000, 201), 1.0))
    assert rate.value == pytest.approx(0.55 / 8000, rel=0.02)
    # Some 58 waits fall between the two levels, out of 201.
    assert rate.error / rate.value == pytest.approx(np.sqrt((1 - 58 / 201) / 58), rel=0.2)


@pytest.mark.parametrize("slope", [-1.0, -0.3])
def test_the_arrhenius_slope(slope):
    heights = condensation.barriers()
    found = condensation.arrhenius_slope([Estimate(rate, 0.1 * rate) for rate in 7 * np.exp(slope * heights)])
    assert found == pytest.approx((slope, 0.1 / np.sqrt(3 * heights.var())))
