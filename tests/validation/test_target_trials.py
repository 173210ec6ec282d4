"""Runs to a target error over many seeds. With -s it prints the table of docs/how-to/target-error.md."""

import numpy as np
import pytest

from tests.support.targets import EXACT, assert_covered, assert_rare, trials


@pytest.mark.parametrize("name", EXACT)
def test_targets_are_met_cheaply_and_errors_cover_the_truth(run, name):
    ratios, scores = trials(run, name, range(100, 200))
    print(
        f"\n{name}: needs {EXACT[name].needed:.0f}; met in {np.mean(ratios >= 1):.1%}; count / needed "
        f"{ratios.min():.2f}, {ratios.mean():.2f}, {ratios.max():.2f}; "
        f"within one error {np.mean(abs(scores) < 1):.1%}, two {np.mean(abs(scores) < 2):.1%}"
    )
    assert_rare(ratios < 1, 0.025)
    assert ratios.max() <= 2
    assert_covered(scores, detects=1.5)
