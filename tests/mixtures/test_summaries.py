"""What `check`, `info`, `merge` and a notebook say of a mixture."""

import json
from pathlib import Path

import numpy as np
import pytest

import fddft_mpi as fd
from tests.support.cases import make_case
from tests.support.mixtures import BUSY, GAUSSIAN

ONE_WAY = {
    "species": {"a": {"density": 500.0}, "big_b": {"density": 200.0, "diffusion": 0.5}},
    "pair": {"a": {"big_b": GAUSSIAN | {"epsilon": 1e-4, "reciprocal": False}}},
    "step": 0.05,
}


def test_info_has_the_figures_of_each_species(fddft):
    Path("busy.toml").write_text(make_case(**BUSY).to_toml())
    status, *printed = fddft("busy.toml", "-o", "busy.h5")
    assert status == 0
    assert "species c" in "".join(printed)
    summary, results = json.loads(fddft("info", "busy.h5", "--json")[1]), fd.open_results("busy.h5")
    assert list(summary["species"]) == ["a", "b", "c"]
    assert summary["figures"]["free_energy"]["value"] == results["free_energy_mean"][-1]
    for index, own in enumerate(summary["species"].values()):
        assert own["particles"]["value"] == pytest.approx(results["density_mean"][-1, index].sum())
        assert own["cell_variance"]["value"] == pytest.approx(results["density_variance"][-1, index].mean())
        pooled = results["stationary_variance"][index].mean()
        assert own["stationary_cell_variance"]["value"] == pytest.approx(pooled)
    assert "3: a, b, c" in results._repr_html_()


def test_merge_shows_no_free_energy_for_a_pair_that_acts_one_way(fddft):
    for first in (0, 16):
        fd.run(make_case(**ONE_WAY, first=first), f"{first}.h5", quiet=True)
    status, *printed = fddft("merge", "0.h5", "16.h5", "-o", "both.h5")
    text = "".join(printed)
    assert status == 0
    assert "free energy" not in text
    assert np.all([word in text for word in ("32 of 32", "species big_b", "4000", "1600")])


def test_check_has_a_row_for_each_species():
    case = make_case(**ONE_WAY)
    found = fd.check(case)
    assert "N_c = 500 particles per cell; L²/D = 64 " in found.rows["species a"]
    assert "N_c = 200 particles per cell; L²/D = 128 " in found.rows["species big_b"]
    assert "species big_b" in found._repr_html_()
    assert "big_b" in case._repr_html_()


def test_phase_diagram_refuses_a_mixture(fddft):
    Path("two.toml").write_text(make_case(**ONE_WAY).to_toml())
    status, _, error = fddft("phase-diagram", "two.toml")
    assert status == 2
    assert "[species]" in error
    assert not Path("phase-diagram.h5").exists()
