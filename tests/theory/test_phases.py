"""Phase diagrams against tables and exact fluids, and the nucleus against its own definition."""

import numpy as np
import pytest
from scipy import optimize

import fddft_mpi as fd
from fddft_mpi.planning.models import build_model
from fddft_mpi.theory.grand_potential import GrandPotential
from fddft_mpi.theory.landscapes import landscapes, two_density_surface
from fddft_mpi.theory.nucleus import NoNucleus, critical_nucleus
from fddft_mpi.theory.phase_diagram import critical_point, isotherms, phase_diagram
from tests.support.cases import make_case

LENNARD_JONES = {"model": "lennard-jones", "temperature": 0.8, "density": 0.05, "cells": 32}
LATTICE_GAS = {"model": "custom", "excess": "T*(1 - rho)*log(1 - rho)", "kernel": "-4*exp(-r^2)/sqrt(pi)"}
# With g = −s²/3 and ∫K = 1, f = Tρ(ln(ρ/(1 − ρ)) − 1) − ρ³/6, so T = ρ²(1 − ρ)² on the spinodal.
CUBIC = {"model": "custom", "excess": "-T*rho*log(1 - rho)", "kernel": "exp(-r^2)/sqrt(pi)", "g": "-s^2/3"}


def fluid_and_model(**keys):
    case = make_case(**{"density": 0.05} | keys)
    return case.fluid, build_model(case.settings)


def open_model(supersaturation=1.8, **keys):
    return fluid_and_model(**LENNARD_JONES | {"all": {"supersaturation": supersaturation}} | keys)[1]


def test_the_lattice_gas_has_its_exact_curves():
    diagram = phase_diagram(*fluid_and_model(**LATTICE_GAS, temperature=0.333))
    assert diagram.critical[:2] == pytest.approx((1.0, 0.5), abs=1e-8)
    assert diagram.temperature[0] == 0.333
    temperature, order = diagram.temperature[:-1], (diagram.liquid_density - diagram.vapour_density)[:-1]
    exact = [optimize.brentq(lambda m, t=t: m - np.tanh(m / t), 1e-6, 1) for t in temperature]
    np.testing.assert_allclose(order, exact, atol=1e-7)
    np.testing.assert_allclose(diagram.vapour_density + diagram.liquid_density, 1, atol=1e-7)
    np.testing.assert_allclose(diagram.vapour_spinodal[:-1], (1 - np.sqrt(1 - temperature)) / 2, atol=1e-9)
    np.testing.assert_allclose(diagram.chemical_potential, -2 - diagram.temperature, atol=1e-7)


def test_van_der_waals_coexistence_is_lekners_parametric_solution():
    """With a = 3 and b = 1/3 the critical point is T = 8/3, ρ = 1."""
    y = 1.3
    f = (y * np.cosh(y) - np.sinh(y)) / (np.sinh(y) * np.cosh(y) - y)
    g = 1 + 2 * f * np.cosh(y) + f**2
    temperature = 8 / 3 * 27 * f * (f + np.cosh(y)) / (4 * g**2)
    excess = "-T*rho*log(1 - rho/3) - 3*rho^2"
    _, model = fluid_and_model(model="custom", excess=excess, temperature=temperature)
    exact = [3 * f * (np.exp(sign * y) + f) / g for sign in (-1, 1)]
    assert model.bulk.coexistence == pytest.approx(exact, rel=1e-9)


HARD_SPHERES = "T*rho*(4*rho - 3*rho^2)/(1 - rho)^2"


@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ({"model": "custom", "excess": "-T*rho*log(1 - rho/3) - 3*rho^2"}, (8 / 3, 1, -1)),
        (CUBIC, (1 / 16, 0.5, -1)),
        (LATTICE_GAS | {"kernel": "-4*T^2*exp(-r^2)/sqrt(pi)", "temperature": 0.7}, (1, 0.5, 1)),
        ({"model": "custom", "excess": "(rho - 2)^4 + (T - 3)*(rho - 2)^2", "ideal": False}, (3, 2, -1)),
        # Lennard-Jones in terms of η, with a pole that no model announces.
        (
            {"model": "custom", "excess": f"{HARD_SPHERES} - 32/3*rho^2"},
            (1.00617283, 0.24912947 * np.pi / 6, -1),
        ),
        (
            {"model": "lennard-jones", "sigma": 3.4, "epsilon": 120.0, "cells": [4, 4], "length": 20.0},
            (120 * 1.00617283, 0.24912947 / 3.4**3, -1),
        ),
    ],
)
def test_critical_points(keys, exact):
    section, model = fluid_and_model(**keys, density=0.001)
    assert critical_point(isotherms(section, model), section.temperature) == pytest.approx(exact, rel=1e-7)


def test_a_fluid_that_separates_at_every_temperature_has_no_critical_point():
    diagram = phase_diagram(*fluid_and_model(model="custom", excess="T*((1 - rho)*log(1 - rho) - 3*rho^2)"))
    assert diagram.critical is None
    np.testing.assert_allclose(diagram.vapour_spinodal, (1 - np.sqrt(1 / 3)) / 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "does not separate"),
        ({"model": "custom", "excess": "rho^2/(1 - rho)"}, "does not separate"),
        ({"model": "gaussian-core", "epsilon": -1.0}, "collapse"),
    ],
)
def test_a_fluid_without_a_transition_is_told_so(keys, message):
    with pytest.raises(fd.InputError, match=message):
        phase_diagram(*fluid_and_model(**keys))


def test_landscapes_run_from_equal_basins_to_no_barrier():
    found = landscapes(open_model(1.5))
    assert found.supersaturation == pytest.approx([1, 1.4, 1.5, 1.8, 2.2, 2.6, 0.11534462 / 0.03994135])
    rises = [(row - np.minimum.accumulate(row))[found.density < 0.46].max() for row in found.grand_potential]
    np.testing.assert_allclose(found.bulk_barrier, rises, atol=1e-5)
    vapour, liquid = np.array_split(found.grand_potential[0], 2)
    assert vapour.min() == pytest.approx(liquid.min(), abs=1e-5)


@pytest.mark.parametrize("keys", [LENNARD_JONES | {"cells": [7, 4]}, CUBIC])
def test_the_two_density_surface_is_the_energy_of_a_halved_box(keys):
    model = fluid_and_model(**keys)[1]
    halves = np.full(model.grid.shape, 0.6)
    halves[: len(halves) // 2] = 0.1
    exact = GrandPotential(model, -2.0)(halves) / model.grid.cells
    assert two_density_surface(model, np.array([0.1, 0.6]), -2.0)[0, 1] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(("supersaturation", "barrier"), [(1.4, 0.181), (1.8, 0.0607), (2.2, 0.0153)])
def test_barriers_of_the_lennard_jones_slab(supersaturation, barrier):
    nucleus = critical_nucleus(open_model(supersaturation, cross_section=50.0))
    assert nucleus.barrier == pytest.approx(50 * barrier, rel=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {"cells": 12, "length": 48.0},
        {"cells": 16, "length": 32.0},
        {"cells": 14, "all": {"density": 0.55}},
        {"cells": 12, "supersaturation": 1.3, "x_low": "no-flux", "potential": "-exp(-x)"},
        {"cells": 12, "supersaturation": 1.2, "temperature": 0.05} | CUBIC,
        {"cells": [6, 5], "length": [15.0, 12.5], "supersaturation": 2.2, "cutoff": 4.0},
    ],
    ids=["pinned", "barely pinned", "bubble", "wall", "nonlinear", "disc"],
)
def test_the_nucleus_is_a_saddle_of_the_energy_with_one_way_down(keys):
    """By differences of the model's energy, which share nothing with the search's slope and curvature."""
    model = open_model(**keys)
    nucleus = critical_nucleus(model)
    omega = GrandPotential(model, model.bulk.chemical_potential(model.reservoirs[0, 1]))
    step, centre = 1e-3, nucleus.density
    moves = step * np.sqrt(centre) * np.eye(centre.size).reshape(-1, *centre.shape)
    up, down = (np.array([omega(centre + sign * move) for move in moves]) for sign in (1, -1))
    assert np.abs(up - down).max() / (2 * step * model.grid.cell_volume) < 1e-4
    hessian = np.zeros((centre.size, centre.size))
    for i, j in zip(*np.tril_indices(centre.size), strict=True):
        both = omega(centre + moves[i] + moves[j]) + omega(centre - moves[i] - moves[j])
        hessian[i, j] = (both - up[i] - up[j] - down[i] - down[j] + 2 * omega(centre)) / (2 * step**2)
    lowest = np.linalg.eigvalsh(hessian)[:2] / model.grid.cell_volume
    assert lowest[0] < -1e-3 < -1e-4 < lowest[1]
    np.testing.assert_allclose(nucleus.curvatures, lowest, atol=1e-4)
    assert nucleus.barrier == pytest.approx(omega(centre) - omega(nucleus.metastable))


def test_a_drop_in_three_dimensions_obeys_the_nucleation_theorem():
    """d(barrier)/dμ = −(excess particles), but for the little that the reservoirs' own density adds."""
    models = [open_model(s, cells=[7, 7, 7], length=21.0, cutoff=3.0, temperature=0.75) for s in (2.1, 2.12)]
    one, other = map(critical_nucleus, models)
    change = np.diff([model.bulk.chemical_potential(model.reservoirs[0, 0]) for model in models])[0]
    excess = (one.excess_particles + other.excess_particles) / 2
    assert (one.barrier - other.barrier) / change == pytest.approx(excess, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"all": "periodic"}, "no reservoir"),
        ({"x_low": {"density": 0.01}}, "reservoirs differ"),
        ({"force": 0.1}, "fluid.force"),
        ({"supersaturation": 0.9}, "is stable"),
        ({"all": {"density": 0.3}}, "inside the spinodal"),
        ({"all": {"density": 0.1}, "temperature": 1.2}, "no two phases"),
        ({"supersaturation": 1.1, "cells": 3}, "Enlarge"),
        ({"potential": -0.5, "cells": 12}, "without a barrier"),
        ({"square_gradient": 1.0}, "local terms and pairs only"),
    ],
)
def test_where_there_is_no_nucleus_it_says_why(keys, reason):
    with pytest.raises(NoNucleus, match=reason):
        critical_nucleus(open_model(**keys))


@pytest.mark.parametrize(
    ("gradient", "reason"), [(0.0, "costs nothing"), (1.0, "local terms and pairs only")]
)
def test_a_square_gradient_gives_an_interface_a_cost_without_pairs(gradient, reason):
    keys = {"model": "custom", "excess": "rho^3 - 3*rho^2", "all": {"supersaturation": 1.2}, "density": 0.1}
    with pytest.raises(NoNucleus, match=reason):
        critical_nucleus(fluid_and_model(**keys, square_gradient=gradient)[1])
