"""Every term in the registry: its kernels against its NumPy forms, and those against each other."""

import numpy as np
import pytest

from fddft_mpi.energy.terms import TERMS
from fddft_mpi.errors import InputError
from tests.support.cases import make_case
from tests.support.energies import Energies

GRIDS = {
    "periodic": {"cells": 9},
    "mixed": {"cells": 9, "x_low": "no-flux", "x_high": {"density": 0.3}},
    "2d": {"cells": [4, 5], "length": [4.8, 4.0], "y": {"density": 0.2}},
    "3d": {"cells": [3, 2, 3], "x": "no-flux", "z_low": {"density": 0.2}, "z_high": {"density": 0.4}},
}
TEMPERATURE = 1.3
every_example = pytest.mark.parametrize(
    ("kind", "keys"),
    [
        pytest.param(kind, keys, id=f"{kind.__name__}-{n}")
        for kind in TERMS
        for n, keys in enumerate(kind.examples)
    ],
)


def build(kind, keys, **grid):
    case = make_case(density=0.3, temperature=TEMPERATURE, potential="sin(x)", step=1e-3, **grid)
    energies = Energies(case.replace({f"fluid.{key}": value for key, value in keys.items()}))
    (term,) = (term for term in energies.model.terms if type(term) is kind)
    return energies, term, np.random.default_rng(0).uniform(0.1, 0.6, energies.model.grid.shape)


def is_on_a_line(keys):
    return keys.get("model") == "hard-rods"


def slope(function, at, towards):
    return (function(at + 1e-5 * towards) - function(at - 1e-5 * towards)) / 2e-5


@pytest.mark.parametrize("kind", [kind for kind in TERMS if not kind.is_opaque])
def test_each_has_an_example(kind):
    assert kind.examples


@every_example
@pytest.mark.parametrize("grid", GRIDS)
def test_the_kernels_equal_numpy_and_the_potential_is_the_energys_gradient(kind, keys, grid):
    if is_on_a_line(keys) and grid in ("2d", "3d"):
        with pytest.raises(InputError, match="one axis"):
            build(kind, keys, **GRIDS[grid])
        return
    energies, term, rho = build(kind, keys, **GRIDS[grid])
    model, box = energies.model, energies.model.box
    potential = model.potential.at(0.0) + model.excess_potential(rho)
    np.testing.assert_allclose(energies.excess_potential(rho), potential, rtol=1e-11, atol=1e-12)
    assert energies.free_energy(rho) == pytest.approx(model.free_energy(rho, 0), rel=1e-12)
    units = np.eye(rho.size).reshape(-1, *rho.shape)
    gradient = [slope(lambda density: term.energy(density, box).sum(), rho, unit) for unit in units]
    assert np.abs(gradient).max() > 1e-3
    np.testing.assert_allclose(term.potential(rho, box).ravel(), gradient, rtol=1e-7, atol=1e-7)


@every_example
def test_the_bulk_and_its_response_are_those_of_a_uniform_grid(kind, keys):
    energies, term, _ = build(kind, keys, cells=12)
    box, uniform = energies.model.box, np.full(12, 0.3)
    np.testing.assert_allclose(term.energy(uniform, box), term.bulk_energy(0.3), rtol=1e-11)
    np.testing.assert_allclose(term.potential(uniform, box), term.bulk_potential(0.3), rtol=1e-11)
    assert term.response(0.3, None) == pytest.approx(slope(term.bulk_potential, 0.3, 1), rel=1e-7)
    measured = np.fft.rfft(slope(lambda density: term.potential(density, box), uniform, np.eye(12)[0])).real
    modes = box.grid.modes()
    for waves in (modes, type(modes)(modes.phases)):
        np.testing.assert_allclose(
            measured, np.broadcast_to(term.response(0.3, waves), 7), rtol=1e-6, atol=1e-7
        )


@every_example
def test_a_hop_costs_the_difference_of_the_energies(kind, keys):
    """Exactly, or to second order in the one particle. Its own share is of the first."""
    grid = {"cells": 9} if is_on_a_line(keys) else {"cells": [4, 5]}
    energies, _, rho = build(kind, keys, **grid, cross_section=300.0, positivity="whole-particles")
    model, rho = energies.model, rho if kind.has_exact_hops else np.full(rho.shape, 0.3)
    insertion, removal, *shared = energies.hop_energies(rho)

    def excess(density):
        return model.free_energy(density, 0) - TEMPERATURE * 300 * (density * (np.log(density) - 1)).sum()

    source = (1,) * rho.ndim
    for axis, target in enumerate(map(tuple, 1 + np.eye(rho.ndim, dtype=int))):
        moved = rho.copy()
        moved[source] -= 1 / 300
        moved[target] += 1 / 300
        exact, potential = excess(moved) - excess(rho), energies.excess_potential(rho)
        own_share = exact - (potential[target] - potential[source])
        cost = insertion[target] - removal[source] - shared[axis][source]
        assert cost == pytest.approx(exact, abs=0.02 * abs(own_share))
