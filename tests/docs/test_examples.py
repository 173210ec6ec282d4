"""The cases and the code of the pages on other models run as they stand."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.checks import assert_within_bias

HOW_TO = Path(__file__).parents[2] / "docs/how-to"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (HOW_TO / f"{page}.md").read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", ["mobility", "square-gradient"])
def test_the_first_case_of_a_page_needs_no_warning(page):
    assert not fd.check(tomllib.loads(blocks(page, "toml")[0])).warnings


def test_the_functional_of_the_manual_gives_its_structure_factor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("own-functional", "python")[0], names := {})
    results = names["results"]
    found, error, k = (
        results[name][..., 4:] for name in ("structure_factor", "structure_factor_error", "kx")
    )
    exact = 1 / (1 + 0.4 * np.cos(k / 2))
    assert_within_bias(found[-1], error[-1], exact, 0.02, detects=0.4)
    # One mode alone is too noisy to show a noise that is 10% too strong.
    pooled_error = np.linalg.norm(error[-1] / exact) / len(k)
    assert_within_bias(np.mean(found[-1] / exact), pooled_error, 1.0, 0.02, detects=0.21)
