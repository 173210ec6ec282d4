"""The keys of [electrostatics]: what is refused, what is doubted, and what is read."""

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.case.case import differences, fields_from_files
from tests.support.cases import make_case
from tests.support.charges import salt
from tests.support.passes import mixture_of

WALLS, LOW = {"boundary.x": "no-flux"}, "electrostatics.x_low"
FRACTIONS = {"species.plus.density": 0.3, "species.minus.density": 0.3}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"electrostatics": None}, "species.plus.charge needs the section [electrostatics]"),
        ({"species.plus.charge": 0, "species.minus.charge": 0}, "no species has a charge"),
        ({"electrostatics.bjerrum_length": None}, "electrostatics.bjerrum_length is missing"),
        ({LOW: {"potential": 1.0}}, "x_low is set, but that axis is periodic"),
        ({"electrostatics.y_low": {"potential": 1.0}}, "the grid has no y axis"),
        (WALLS | {LOW: {}}, "exactly one of potential and surface_charge"),
        (WALLS | {LOW: 2.0}, "It must be a table with keys from potential, surface_charge"),
        (WALLS | {LOW: {"potential": "x"}}, "electrostatics.x_low.potential: the name x is not allowed"),
        (WALLS | {LOW: {"potential": "1/t"}}, "electrostatics.x_low.potential is inf at t = 0"),
        ({"boundary.x": {"density": 20.0}, LOW: {"surface_charge": 1.0}}, "is a reservoir"),
        ({"electrostatics.field": [1.0, 0.0]}, "electrostatics.field needs one entry for each axis"),
        ({"electrostatics.field": "x"}, "electrostatics.field: the name x is not allowed"),
        ({"electrostatics.field": "t", "fluid.force": np.ones(8)}, "cannot be added to a force from a file"),
        ({"electrostatics.fixed_charge": "log(x - 1)"}, "electrostatics.fixed_charge is nan at x = 0.5"),
        ({"species.plus.density": 20.5}, "must be neutral, but this one holds the charge 4"),
        (WALLS | {LOW: {"surface_charge": -2.0}}, "holds the charge -2"),
        ({"initial.sample": "poisson"}, 'Use "multinomial"'),
        (FRACTIONS, "species.plus.density gives 2.4 particles, which would be rounded at random"),
        (
            {
                "species.plus.density": 20.05,
                "electrostatics.fixed_charge": -0.05,
                "initial.sample": "multinomial",
            },
            "holds the charge -0.4",
        ),
        (
            {"reactions": [{"equation": "plus -> minus", "rate": 1.0}]},
            "'plus -> minus' changes the charge by -2",
        ),
        ({"fluid.temperature": "1 + t"}, "[electrostatics] depends on T"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(fd.InputError) as caught:
        mixture_of(make_case(**salt(20.0, 0.5)).replace(changes))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        (FRACTIONS | {"initial.sample": "multinomial"}, None),
        (WALLS | {LOW: {"potential": 9.0}, "species.plus.density": 21.0, "initial.sample": "poisson"}, None),
        (WALLS | {LOW: {"potential": 1.0}, "electrostatics.x_high": {"potential": -1.0}}, None),
        ({"boundary.x": {"density": 20.0}}, None),
        ({"boundary.x": {"density": 20.0}, "grid.cross_section": 0.01}, "less dense than in the reservoir"),
        ({"grid.length": 20.0}, "The Debye length is 2, and cells are 2.5 wide"),
        (WALLS | {"boundary.x_high": {"density": 20.0}, LOW: {"potential": "6*t"}}, "within about 0.2"),
        (WALLS | {"electrostatics.x_high": {"potential": 0.0}, LOW: {"surface_charge": 640.0}}, "about 0.5 "),
    ],
)
def test_cells_that_are_too_large_or_too_small_are_doubted(changes, doubt):
    doubts = mixture_of(make_case(**salt(20.0, 0.5)).replace(changes)).doubts
    assert [doubt in one for one in doubts] == [True] * bool(doubt)


def test_the_fixed_charge_comes_from_a_file_an_array_or_a_function(tmp_path):
    np.savetxt(path := tmp_path / "q.txt", values := np.arange(8.0) - 3.5)
    case = make_case(**salt(20.0, 0.5, fixed_charge={"file": str(path)}))
    assert fields_from_files(case.settings).keys() == {"electrostatics.fixed_charge"}
    (tmp_path / "stored.toml").write_text(case.to_toml())
    path.unlink()
    others = [case.replace({"electrostatics.fixed_charge": one}) for one in (values, lambda x: x - 4)]
    for other in (fd.load_case(tmp_path / "stored.toml"), case.replace({"fluid.diffusion": None}), *others):
        np.testing.assert_array_equal(mixture_of(other).charges.fixed, values)
        assert differences(case.settings, other.settings) == []
    assert differences(case.settings, case.replace({"electrostatics.fixed_charge": -values}).settings)
