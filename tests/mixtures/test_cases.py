"""The keys of a mixture: what is refused, and what makes two cases the same."""

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.case.case import differences, fields_from_files
from tests.support.cases import make_case, plan_of
from tests.support.mixtures import BUSY, GAUSSIAN

TWO = {"species": {"a": {"density": 5.0}, "b": {"density": 2.0}}}
ONE_WAY = {"pair.a.b": GAUSSIAN | {"reciprocal": False}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pair.a.bb": GAUSSIAN}, "pair.a.bb names 'bb', which is not in [species]. Did you mean b?"),
        ({"pair.a": GAUSSIAN}, 'pair.a.model is "gaussian-core". It must be a table'),
        ({"pair.a.b": {}}, 'pair.a.b needs model = "gaussian-core", a kernel or a pair_potential'),
        ({"pair.a.b": {"kernel": "exp(-q)"}}, "pair.a.b.kernel: the name q is not allowed"),
        ({"pair.a.b": {"kernel": "exp(-r)", "sigma": 2}}, "pair.a.b.sigma has no effect"),
        ({"pair.a.b": {"kernel": "exp(-r)", "g": "s^2"}}, "pair.a.b.g has no effect"),
        ({"pair.a.b": GAUSSIAN, "pair.b.a": GAUSSIAN}, "pair.a.b acts both ways, and pair.b.a is given too"),
        ({"pair.a.a": GAUSSIAN | {"reciprocal": False}}, "a species acts on itself both ways"),
        *(
            ({f"species.{name}.density": 1.0}, f"cannot be named '{name}'")
            for name in ("x", "T", "rho", "exp", "e", "if", "2a")
        ),
        ({"species.c": {"diffusion": 1.0}}, "species.c.density is missing"),
        ({"species.a.densty": 1.0}, "Did you mean species.a.density?"),
        ({"species.b.density": "-x"}, "species.b.density is -0.5 at x = 0.5. It cannot be negative"),
        ({"species.b.potential": "q"}, "species.b.potential: the name q is not allowed"),
        ({"species.b.potential": lambda x, t: x * t}, "species.b.potential is a Python function of time"),
        ({"species.b.force": [1.0, 2.0]}, "species.b.force has 2 entries, but the grid has 1"),
        ({"initial.density": 1.0}, "A case with [species] has no initial.density"),
        ({"fluid.model": "lennard-jones"}, "is for one species"),
        (
            {"fluid.model": "custom", "fluid.kernel": "r"},
            "fluid.kernel is for one species. Put it in a table",
        ),
        ({"fluid.model": "custom", "fluid.excess": "a*c"}, "fluid.excess: the name c is not allowed"),
        (
            {"fluid.model": "custom", "fluid.excess": "T*a*b", "fluid.temperature": "1 + t"},
            "fluid.excess depends on T",
        ),
        ({"boundary.all": {"density": {"a": 1.0}}}, "boundary.all.density has no entry for b"),
        ({"boundary.all": {"density": {"a": 1.0, "b": -1.0}}}, "boundary.all.density is"),
        ({"boundary.all": {"density": {"a": 1.0, "b": np.inf}}}, "boundary.all.density.b is inf"),
        ({"boundary.all": {"chemical_potential": 1.0}}, "needs densities in a mixture"),
        ({"scheme.integrator": "euler"}, "scheme.integrator cannot be changed in a mixture"),
        ({"scheme.noise": "linear"}, "is for one species"),
        ({"observables.q": {"through": {"x": 1.0}, "species": "c"}}, "observables.q.species names 'c'"),
        (
            {"statistics.first_passage": {"observable": "max_density", "threshold": 1}},
            "does not say of which species",
        ),
        (
            ONE_WAY | {"statistics.first_passage": {"observable": "free_energy", "threshold": 1}},
            "reciprocal = false has none",
        ),
        (
            ONE_WAY | {"ensemble.target_error": {"statistic": "free_energy_mean"}},
            "reciprocal = false has none",
        ),
        ({"species": None, "initial.density": 1.0, "pair.a.b": GAUSSIAN}, "[pair] needs species"),
    ],
)
def test_bad_input_is_named(run, changes, message):
    with pytest.raises(fd.InputError) as caught:
        run(make_case(**TWO).replace(changes))
    assert message in str(caught.value)


def test_fields_of_a_species_come_from_files_arrays_and_functions(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.arange(8.0))
    np.savetxt(tmp_path / "u.txt", np.transpose([r := np.linspace(0, 6, 200), np.exp(-(r**2))]))
    species = {
        "a": {"density": {"file": str(tmp_path / "a.txt")}},
        "b": {"density": np.arange(8.0), "potential": lambda x: 2 * x},
    }
    case = make_case(
        species=species, potential="x", pair={"a": {"b": {"kernel": {"file": str(tmp_path / "u.txt")}}}}
    )
    assert fields_from_files(case.settings).keys() == {"species.a.density", "pair.a.b.kernel"}
    (tmp_path / "stored.toml").write_text(case.to_toml())
    (tmp_path / "a.txt").unlink()
    stored = fd.load_case(tmp_path / "stored.toml")
    mixture = plan_of(stored).mixture
    np.testing.assert_array_equal(mixture.initial, [np.arange(8.0)] * 2)
    np.testing.assert_allclose(
        [one.potential.at(0)[1] for one in mixture.models], [1.5, 3.0]
    )  # its own, or the common one
    assert differences(case.settings, stored.settings) == []


def test_the_order_of_the_species_and_each_of_their_keys_belong_to_the_case():
    case = make_case(**TWO)
    swapped = make_case(species=dict(reversed(TWO["species"].items())))
    assert differences(case.settings, swapped.settings) == ['species: ["a","b"], not ["b","a"]']
    assert differences(case.settings, case.replace({"species.b.density": 3.0}).settings) == [
        "species.b.density: 2.0, not 3.0"
    ]


def test_every_term_has_the_gradient_of_its_energy_as_its_potential():
    mixture, random = plan_of(make_case(**BUSY)).mixture, np.random.default_rng(1)
    densities, nudge = 5 + random.random((2, *mixture.initial.shape))
    assert len(mixture.terms) == 2
    for term in mixture.terms:
        above, below = (term.energy(densities + sign * 1e-5 * nudge, 0.0).sum() for sign in (1, -1))
        assert (above - below) / 2e-5 == pytest.approx(
            (term.potential(densities, 0.0) * nudge).sum(), rel=1e-7
        )
